"""Fitting tau w' = gain u - w to one motor's run, by least squares or by output error.

The output error simulates the wheel through the whole run, and compares its encoder speed over 50
ms. The deadband is reported only if the log creeps through it. If the voltage has one size only,
the configured deadband is assumed for K and R, and none for a plain log.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy.ndimage import uniform_filter1d

from sigi_commissioning.identification import result
from sigi_commissioning.identification.fitting import (
    FittedValue,
    Interval,
    Unknown,
    Values,
    refine,
    regress,
)
from sigi_commissioning.identification.gearbox import past_deadband, spin_wheel, substep_voltage
from sigi_commissioning.identification.result import Method, Trace
from sigi_commissioning.identification.runs import MotorRun
from sigi_common.arrays import Array, Mask
from sigi_logs.series import typical_step

_DECISIVE_FIT = 90.0  # %
_AVERAGING = 0.05  # s


class Timing(StrEnum):
    """When a row's voltage acts."""

    AUTO = "auto"
    HELD = "held"
    """From its row to the next, after a fitted delay."""
    CENTRED = "centred"
    """From half a sample before its row to half a sample after, as if interpolated."""


@dataclass(frozen=True)
class MotorFit:
    """One motor's fitted model, and its test on the held-out rows."""

    estimate: FittedValue
    model: Callable[[Values], Values]
    """From the estimate's values to gain, time_constant, deadband, and perhaps more."""
    trace: Trace

    def interval(self, name: str) -> Interval:
        """Return one of the model's parameters."""
        return self.estimate.interval(lambda values: self.model(values)[name])


def _simulate(run: MotorRun, starts: Mask, values: Values) -> Array:
    acting = past_deadband(run.voltage, values["deadband"]) - values.get("offset", 0.0)
    no_load = values["gain"] * substep_voltage(run.t, acting, values.get("delay", 0.0))
    lag, play = max(values["time_constant"], 1e-9), values.get("backlash", 0.0)
    return spin_wheel(run.t, no_load, lag, play, run.speed, starts)[int(run.from_encoder)]


def _averaged(run: MotorRun, speed: Array) -> Array:
    """Average an encoder's speed over a few rows, which its steps and timing jitter dominate."""
    if not run.from_encoder:
        return speed
    step = typical_step(run.t)
    steps = np.where(result.stretch_starts(run.t), step, np.diff(run.t, prepend=0))
    rows = min(max(1, round(_AVERAGING / step)), len(speed))
    return uniform_filter1d(speed * steps, rows) / uniform_filter1d(steps, rows)


def _trace(run: MotorRun, values: Values) -> Trace:
    model = _averaged(run, _simulate(run, result.stretch_starts(run.t), values))
    measured = _averaged(run, run.speed)
    held_out = result.held_out_rows(len(run.t))
    return Trace(run.name, run.unit, run.t, run.voltage, measured, model, held_out)


def _least_squares(run: MotorRun, sweep: Interval | None) -> MotorFit:
    """Fit the paper's forward Euler step, w+ - w = (gain u - w) Ts / tau."""
    steps, usable = np.diff(run.t), ~result.stretch_starts(run.t)[1:]
    assumed = run.assumed_deadband
    acting = past_deadband(run.voltage, sweep.value if sweep else assumed or 0.0)[:-1]
    columns = {"drive": acting, "decay": -run.speed[:-1]}
    if sweep is None:
        columns["loss"] = -np.sign(acting) if assumed is None else -np.ones_like(acting)

    def fit(rows: Mask) -> FittedValue:
        chosen = {name: (column * steps)[rows] for name, column in columns.items()}
        return regress(chosen, np.diff(run.speed)[rows])

    def model(values: Values) -> Values:
        with np.errstate(all="ignore"):
            gain, lag = values["drive"] / values["decay"], 1 / values["decay"]
            loss = sweep.value if sweep else values["loss"] / values["drive"]
        losses = {"deadband": loss} if assumed is None else {"deadband": assumed, "offset": loss}
        return {"gain": gain, "time_constant": lag, **losses}

    seen = fit(usable & ~result.held_out_rows(len(run.t))[1:])
    return MotorFit(fit(usable), model, _trace(run, model(seen.values)))


def _output_error(run: MotorRun, sweep: Interval | None, timing: Timing) -> MotorFit:
    """Fit a free run of the continuous model, which neither Euler's step nor noise biases."""
    step, starts, volts = typical_step(run.t), result.stretch_starts(run.t), np.abs(run.voltage)
    rough = _least_squares(run, sweep)
    first = rough.model(rough.estimate.values)
    if not (np.isfinite(list(first.values())).all() and first["deadband"] < volts.max()):
        gain = float(np.std(run.speed) / np.std(run.voltage))
        first = {"gain": gain, "deadband": 0, "time_constant": 0}
    lag = float(np.clip(first["time_constant"], step, np.ptp(run.t)))
    unknowns = {
        "gain": Unknown(first["gain"], float(np.ptp(run.speed) / np.ptp(run.voltage))),
        "time_constant": Unknown(lag, lag, step / 100),
        "deadband": Unknown(first["deadband"], volts.max()),
    }
    fixed = {"delay": -step / 2} if timing is Timing.CENTRED else {}
    if not fixed:
        unknowns["delay"] = Unknown(step / 3, step, -step, max(3 * step, 0.05))
    if run.assumed_deadband is not None:
        del unknowns["deadband"]
        fixed["deadband"] = run.assumed_deadband
        unknowns["offset"] = Unknown(first.get("offset", 0.0), volts.max())
    if run.from_encoder:
        unknowns["backlash"] = Unknown(0.02, 0.02, 0.0, 0.3)

    def error(values: Values) -> Array:
        return _averaged(run, _simulate(run, starts, {**values, **fixed}) - run.speed)

    training = ~result.held_out_rows(len(run.t))
    seen = refine(lambda values: error(values)[training], unknowns).values
    return MotorFit(refine(error, unknowns, seen), dict, _trace(run, {**seen, **fixed}))


def fit_motor(
    run: MotorRun, sweep: Interval | None, method: Method, timing: Timing
) -> tuple[MotorFit, list[str]]:
    """Fit one run; also return a note if another timing would change the result."""
    if method is Method.PAPER:
        return _least_squares(run, sweep), []
    if timing is not Timing.AUTO or run.wheel_scale is not None:
        return _output_error(run, sweep, timing), []
    # A plain log, from which nothing goes into robot.yaml, is read as scipy's and python-control's
    # simulators read it, so that the figures compare with theirs. Only a held voltage that
    # explains nearly everything overrules this, and the other reading is always reported.
    held = _output_error(run, sweep, Timing.HELD)
    if held.trace.fit >= _DECISIVE_FIT:
        return held, []
    centred, other = _output_error(run, sweep, Timing.CENTRED), held.estimate.values
    return centred, [
        "the result depends on when a row's voltage acts: here it is centred on its row, with a "
        f"fit of {centred.trace.fit:.0f} %; --timing held gives gain {other['gain']:.4g} and time "
        f"constant {other['time_constant']:.4g} s after a delay of {other['delay']:.2g} s, with a "
        f"fit of {held.trace.fit:.0f} %"
    ]
