"""Simulation of motors that drive a load through a deadband, a delay and backlash.

The models are those of ``sigi_model.robot``, in the lumped parameters that a fit can tell apart.
"""

import math

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_common.compiling import allow_in_compiled, compiled
from sigi_model.robot.gearmotor import take_up_backlash
from sigi_model.robot.physics import forces

SUBSTEPS = 10
_PENDULUM = np.dtype(
    [(name, float) for name in ("body_mass", "cog_height", "wheel_radius", "gravity")]
)

allow_in_compiled(take_up_backlash, forces)


def past_deadband(voltage: Array, deadband: float) -> Array:
    """Return the volts that act. A negative deadband is an offset that helps the motor."""
    return np.sign(voltage) * np.maximum(np.abs(voltage) - deadband, 0)


def substep_voltage(t: Array, voltage: Array, delay: float) -> Array:
    """Return the mean of a held and delayed voltage over each substep, a row per interval."""
    steps = np.diff(t)
    reach = abs(delay) + steps[-1]  # the first and the last voltage last beyond the log
    knots = np.concatenate([[t[0] - reach], t, [t[-1] + reach]])
    area = np.concatenate([[0], np.cumsum(np.append(voltage[0], voltage) * np.diff(knots))])
    edges = t[:-1, None] + steps[:, None] * np.linspace(0, 1, SUBSTEPS + 1)
    return np.diff(np.interp(edges - delay, knots, area), axis=1) / (steps[:, None] / SUBSTEPS)


@compiled
def spin_wheel(
    t: Array, no_load: Array, time_constant: float, backlash: float, speed: Array, restart: Mask
) -> Array:
    """Return the wheel's speed at each row, and the encoder's mean speed since the row before.

    ``no_load`` is the gain times ``substep_voltage``. Rows marked ``restart`` take ``speed``.
    """
    result = np.empty((2, len(t)))
    wheel = play = 0.0
    for row in range(len(t)):
        if restart[row]:
            wheel = result[0, row] = result[1, row] = speed[row]
            continue
        step = (t[row] - t[row - 1]) / SUBSTEPS
        pull = -math.expm1(-step / time_constant)
        turned = -play
        for substep in range(SUBSTEPS):
            play, slip = take_up_backlash(
                play, (no_load[row - 1, substep] - wheel) * step, backlash
            )
            change = pull * slip / step
            turned += (wheel + change * (1 / pull - time_constant / step)) * step
            wheel += change
        result[0, row] = wheel
        result[1, row] = (turned + play) / (step * SUBSTEPS)
    return result


@compiled
def swing_body(
    t: Array,
    no_load: Array,
    damping: float,
    tipping: float,
    backlash: float,
    lean: Array,
    rate: Array,
    restart: Mask,
) -> Array:
    """Return the pitch rate at each row of lean'' = tipping sin(lean) - damping (no_load + lean').

    ``no_load`` has one layer per motor. Rows marked ``restart`` take ``lean`` and ``rate``.
    """
    # With torques per unit of inertia, the body is a unit pendulum under gravity ``tipping``.
    body = np.empty(1, _PENDULUM)[0]
    body["body_mass"] = body["cog_height"] = body["wheel_radius"] = 1.0
    body["gravity"] = tipping
    motors = no_load.shape[0]
    result = np.empty(len(t))
    play = np.zeros(motors)
    angle = speed = change = 0.0
    for row in range(len(t)):
        if row:
            step = (t[row] - t[row - 1]) / SUBSTEPS
            for substep in range(SUBSTEPS):
                middle, slipped = speed + change / 2, 0.0
                for motor in range(motors):
                    closing = (no_load[motor, row - 1, substep] + middle) * step
                    play[motor], slip = take_up_backlash(play[motor], closing, backlash)
                    slipped += slip
                state = (0.0, 0.0, angle + speed * step / 2, middle)
                change = step * forces(body, state, damping / motors * slipped / step, math.sin)[1]
                angle += (speed + change / 2) * step
                speed += change
        if restart[row]:
            angle, speed = lean[row], rate[row]
        result[row] = speed
    return result
