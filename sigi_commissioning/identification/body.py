"""The body's inertia, the height of its centre of gravity and its balance point.

On clamped wheels, with J = Jp + m l^2 and the lean a = pitch - offset:

    a'' = tipping sin(a) - damping (u / (i K) + a')

where tipping = m g l / J and damping = 2 (i K)^2 / (R J). K and R are taken from the robot.

The body is unstable, so the output error's simulation starts again from the measured state every
0.25 s. Its pitch comes from the raw IMU, smoothed without lag, so the estimator's errors do not
enter. The first 3 s of driving are left out, as a hand may still be on the robot. The paper's least
squares gets one more term, for the balance point.
"""

from collections.abc import Callable

import numpy as np

from sigi_commissioning.identification import result
from sigi_commissioning.identification.fitting import (
    FittedValue,
    Interval,
    Unknown,
    Values,
    refine,
    regress,
)
from sigi_commissioning.identification.gearbox import past_deadband, substep_voltage, swing_body
from sigi_commissioning.identification.result import Identification, Method, Trace
from sigi_commissioning.identification.runs import BodyRun
from sigi_common.arrays import Array, Mask
from sigi_logs.series import typical_step
from sigi_model.robot.settings import Motor, Robot, Uncertainty

# The body is unstable, so a free run would leave any measurement. The model is started from
# the measured state this often, which is about twice the time in which an error grows e-fold.
_HORIZON = 0.25  # s
_REMEDY = "clamp both wheels, leave the body free, and identify the motors first"
_UNITS = {
    "body_inertia": "kg m^2",
    "cog_height": "m",
    "cog_offset": "rad",
    "deadband": "V",
    "backlash": "rad",
    "delay": "s",
}


def _geared(motor: Motor) -> float:
    return motor.gear_ratio * motor.constant


def _restarts(t: Array) -> Mask:
    return result.stretch_starts(t) | (np.diff((t - t[0]) // _HORIZON, prepend=0) > 0)


def _simulate(run: BodyRun, robot: Robot, restarts: Mask, values: Values) -> Array:
    deadband, spread = values.get("deadband", robot.motor.deadband), values.get("spread", 0.0)
    left = past_deadband(run.voltage[:, 0], deadband + spread)
    right = past_deadband(run.voltage[:, -1], deadband - spread)
    delayed = [substep_voltage(run.t, motor, values.get("delay", 0.0)) for motor in (left, right)]
    return swing_body(
        run.t,
        np.array(delayed) / _geared(robot.motor),
        values["damping"],
        values["tipping"],
        values.get("backlash", 0.0),
        run.pitch - values["cog_offset"],
        run.pitch_rate,
        restarts,
    )


def _least_squares(run: BodyRun, motor: Motor, rows: Mask) -> FittedValue:
    """Fit the paper's forward Euler step of the linear model, with a constant for the offset."""
    rows = (rows & ~result.stretch_starts(run.t))[1:]
    acting = past_deadband(run.voltage, motor.deadband).mean(axis=1)
    columns = {
        "damping": -acting / _geared(motor) - run.pitch_rate,
        "tipping": run.pitch,
        "bias": -np.ones(len(run.t)),
    }
    chosen = {name: (column[:-1] * np.diff(run.t))[rows] for name, column in columns.items()}
    found = regress(chosen, np.diff(run.pitch_rate)[rows])

    def with_offset(values: Values) -> dict[str, float]:
        return {**values, "cog_offset": values["bias"] / (values["tipping"] or np.inf)}

    return FittedValue(with_offset(found.values), [with_offset(each) for each in found.left_out])


def _output_error(run: BodyRun, robot: Robot, training: Mask) -> tuple[Values, FittedValue]:
    """Fit simulated swings, with the deadband, backlash and delay among the unknowns."""
    rough, restarts = _least_squares(run, robot.motor, training).values, _restarts(run.t)
    step = typical_step(run.t)
    unknowns = {
        "damping": Unknown(rough["damping"], 3.0, -1 / step, 1 / step),
        "tipping": Unknown(rough["tipping"], 100.0, -1e4, 1e4),
        "cog_offset": Unknown(float(np.mean(run.pitch)), 0.05),
        "deadband": Unknown(robot.motor.deadband, 0.5, 0.0),
        "spread": Unknown(0.03, 0.05, -0.3, 0.3),  # V, of each motor's deadband from the mean
        "backlash": Unknown(0.02, 0.02, 0.0, 0.3),
        "delay": Unknown(step / 3, step, -step, max(3 * step, 0.05)),
    }

    def error(values: Values) -> Array:
        return _simulate(run, robot, restarts, values) - run.pitch_rate

    seen = refine(lambda values: error(values)[training], unknowns).values
    return seen, refine(error, unknowns, seen)


def _physical(robot: Robot) -> dict[str, Callable[[Values], float]]:
    mass = robot.body.mass

    def about_axle(values: Values) -> float:
        return 2 * _geared(robot.motor) ** 2 / robot.motor.resistance / values["damping"]

    def height(values: Values) -> float:
        return values["tipping"] * about_axle(values) / (mass * robot.body.gravity)

    return {
        "body_inertia": lambda values: about_axle(values) - mass * height(values) ** 2,
        "cog_height": height,
    }


def _changes(found: dict[str, Interval], known: Uncertainty) -> dict[str, float]:
    # Both results are proportional to the torque per volt, K / R, and inherit its error.
    inherited = np.hypot(known.motor_constant, known.motor_resistance)
    changes = {"body.cog_offset": found["cog_offset"].value}
    for name, field in (("body_inertia", "inertia"), ("cog_height", "cog_height")):
        changes[f"body.{field}"] = found[name].value
        share = np.hypot(found[name].share + result.ALLOWANCE, inherited)
        changes[f"uncertainty.{name}"] = min(float(share), 0.99)
    return changes


def identify_body(
    run: BodyRun, robot: Robot, method: Method = Method.OUTPUT_ERROR
) -> Identification:
    """Fit a run on clamped wheels, or raise ``RefusalError`` with the reason."""
    source, held_out = run.source, result.held_out_rows(len(run.t))
    result.require_excitation(source, run.voltage, run.pitch_rate, "the pitch rate")
    if typical_step(run.t) > _HORIZON / 5:
        reason = "poor excitation: the rows are too far apart to follow the body"
        result.refuse(source, reason, f"record at {5 / _HORIZON:.0f} Hz or more")
    seen: Values
    if method is Method.PAPER:
        seen = _least_squares(run, robot.motor, ~held_out).values
        estimate = _least_squares(run, robot.motor, np.ones_like(held_out))
    else:
        seen, estimate = _output_error(run, robot, ~held_out)
    model = _simulate(run, robot, _restarts(run.t), seen)
    volts = run.voltage.mean(axis=1)
    trace = Trace("pitch rate", "rad/s", run.t, volts, run.pitch_rate, model, held_out)
    if method is Method.OUTPUT_ERROR:
        result.require_fit(source, trace, _REMEDY)
    remedy = "use the default method" if method is Method.PAPER else _REMEDY
    signs = "check the signs of the motors and the gyro with sigi doctor"
    result.require_known(source, "the motors' effect", estimate.interval("damping"), signs)
    found = {name: estimate.interval(of) for name, of in _physical(robot).items()}
    result.require_known(source, "the CoG height", found["cog_height"], remedy)
    result.require_known(source, "the inertia", found["body_inertia"], f"check body.mass, {remedy}")
    found |= {name: estimate.interval(name) for name in _UNITS if name in estimate.values}
    offset = found["cog_offset"]
    if abs(offset.value - np.mean(run.pitch)) > np.ptp(run.pitch) or abs(offset.value) >= 1:
        reason = f"unphysical result: a balance point of {offset.value:.3g} rad, far from the run"
        result.refuse(source, reason, remedy)
    changes, notes = _changes(found, robot.uncertainty), (*result.gap_notes(run.t), *run.notes)
    return Identification("body", method, found, _UNITS, (trace,), changes, notes)
