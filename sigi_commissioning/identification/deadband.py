"""The deadband, from the slow sweep within a run."""

import numpy as np
from scipy import ndimage

from sigi_commissioning.identification.fitting import Interval, regress
from sigi_commissioning.identification.runs import MotorRun
from sigi_logs.series import typical_step

_WINDOW = 0.3  # s, over which the voltage must be all but steady
_SAME_LEVEL = 0.02  # of the run's range of voltages
_STEADY = 0.06  # likewise


def swept_deadband(run: MotorRun) -> Interval | None:
    """Return the voltage at which the line of steady speeds reaches zero.

    None unless the run creeps through the deadband: the motor must be seen standing under a
    voltage, and turning at many others.
    """
    size = min(max(3, round(_WINDOW / typical_step(run.t))), len(run.t))
    swing = ndimage.maximum_filter1d(run.voltage, size) - ndimage.minimum_filter1d(
        run.voltage, size
    )
    steady = swing <= _STEADY * np.ptp(run.voltage)
    smooth = np.abs(ndimage.uniform_filter1d(run.speed, size))
    standing = steady & (smooth < 0.02 * smooth.max()) & (run.voltage != 0)
    turning = steady & (smooth > 0.1 * smooth.max())
    volts = run.voltage[turning]
    if not standing.any() or len(volts) < 40 or len(np.unique(np.abs(volts))) < 5:
        return None
    line = regress({"slope": volts, "loss": -np.sign(volts)}, run.speed[turning])
    return line.interval(lambda values: values["loss"] / values["slope"])


def hides_deadband(run: MotorRun) -> bool:
    """Tell whether the voltage has too few levels to separate the deadband from the gain."""
    levels = np.unique(np.round(run.voltage / np.ptp(run.voltage) / _SAME_LEVEL))
    if run.wheel_scale is None and len(levels) <= 2:
        return True  # the speed of a plain log may have an offset as well
    sizes = np.abs(run.voltage[run.voltage != 0])
    return bool(np.ptp(sizes) <= _SAME_LEVEL * np.ptp(run.voltage))
