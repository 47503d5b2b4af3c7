"""The motor's gain and time constant, and from them its constant K and resistance R.

With the wheel as the only load, its speed w obeys tau w' = gain u - w past the deadband, where
gain = 1 / (i K) and tau = J R / (i K)^2.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy.ndimage import uniform_filter1d

from sigi_logs.series import typical_step
from sigi_model.arrays import Array, Mask
from sigi_model.robot import Robot
from sigi_synthesis.identification import result
from sigi_synthesis.identification.deadband import swept_deadband
from sigi_synthesis.identification.fitting import (
    Estimate,
    Interval,
    Unknown,
    Values,
    mean_of,
    refine,
    regress,
)
from sigi_synthesis.identification.gearbox import past_deadband, spin_wheel, substep_voltage
from sigi_synthesis.identification.result import Identification, Method, Trace
from sigi_synthesis.identification.runs import MotorRun

_DECISIVE_FIT = 90.0  # %
_AVERAGING = 0.05  # s
_MAX_JITTER = 0.1  # of a step
_MAX_MISMATCH = 1.5  # ratio between the two motors
_REMEDY = "let the wheel turn freely, and check the signs with sigi doctor"


class Timing(StrEnum):
    """When a row's voltage acts."""

    AUTO = "auto"
    HELD = "held"
    """From its row to the next, after a fitted delay."""
    CENTRED = "centred"
    """From half a sample before its row to half a sample after, as if interpolated."""


@dataclass(frozen=True)
class _Fit:
    estimate: Estimate
    model: Callable[[Values], Values]
    """From the estimate's values to gain, time_constant, deadband, and perhaps more."""
    trace: Trace

    def interval(self, name: str) -> Interval:
        return self.estimate.interval(lambda values: self.model(values)[name])


def _simulate(run: MotorRun, starts: Mask, values: Values) -> Array:
    acting = past_deadband(run.voltage, values["deadband"])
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


def _least_squares(run: MotorRun, sweep: Interval | None) -> _Fit:
    """Fit the paper's forward Euler step, w+ - w = (gain u - w) Ts / tau."""
    steps, usable = np.diff(run.t), ~result.stretch_starts(run.t)[1:]
    acting = past_deadband(run.voltage, sweep.value if sweep else 0.0)[:-1]
    columns = {"drive": acting, "decay": -run.speed[:-1]}
    if sweep is None:
        columns["loss"] = -np.sign(acting)

    def fit(rows: Mask) -> Estimate:
        chosen = {name: (column * steps)[rows] for name, column in columns.items()}
        return regress(chosen, np.diff(run.speed)[rows])

    def model(values: Values) -> Values:
        with np.errstate(all="ignore"):
            gain, lag = values["drive"] / values["decay"], 1 / values["decay"]
            deadband = sweep.value if sweep else values["loss"] / values["drive"]
        return {"gain": gain, "time_constant": lag, "deadband": deadband}

    seen = fit(usable & ~result.held_out_rows(len(run.t))[1:])
    return _Fit(fit(usable), model, _trace(run, model(seen.values)))


def _output_error(run: MotorRun, sweep: Interval | None, timing: Timing) -> _Fit:
    """Fit a free run of the continuous model, which neither Euler's step nor noise biases."""
    step, starts, volts = typical_step(run.t), result.stretch_starts(run.t), np.abs(run.voltage)
    rough = _least_squares(run, sweep)
    first = rough.model(rough.estimate.values)
    if not (np.isfinite(list(first.values())).all() and first["deadband"] < volts.max()):
        first = {"gain": np.std(run.speed) / np.std(run.voltage), "deadband": 0, "time_constant": 0}
    lag = float(np.clip(first["time_constant"], step, np.ptp(run.t)))
    unknowns = {
        "gain": Unknown(first["gain"], np.ptp(run.speed) / np.ptp(run.voltage)),
        "time_constant": Unknown(lag, lag, step / 100),
        "deadband": Unknown(first["deadband"], volts.max()),
    }
    fixed = {"delay": -step / 2} if timing is Timing.CENTRED else {}
    if not fixed:
        unknowns["delay"] = Unknown(step / 3, step, -step, max(3 * step, 0.05))
    if run.from_encoder:
        unknowns["backlash"] = Unknown(0.02, 0.02, 0.0, 0.3)

    def error(values: Values) -> Array:
        return _averaged(run, _simulate(run, starts, {**values, **fixed}) - run.speed)

    training = ~result.held_out_rows(len(run.t))
    seen = refine(lambda values: error(values)[training], unknowns).values
    return _Fit(refine(error, unknowns, seen), dict, _trace(run, {**seen, **fixed}))


def _fit(
    run: MotorRun, sweep: Interval | None, method: Method, timing: Timing
) -> tuple[_Fit, str | None]:
    if method is Method.PAPER:
        return _least_squares(run, sweep), None
    if timing is not Timing.AUTO or run.wheel_scale is not None:
        return _output_error(run, sweep, timing), None
    # A plain log, from which nothing goes into robot.yaml, is read as scipy's and python-control's
    # simulators read it, so that the figures compare with theirs. Only a held voltage that
    # explains nearly everything overrules this, and the other reading is always reported.
    held = _output_error(run, sweep, Timing.HELD)
    if held.trace.fit >= _DECISIVE_FIT:
        return held, None
    centred, other = _output_error(run, sweep, Timing.CENTRED), held.estimate.values
    return centred, (
        "the result depends on when a row's voltage acts: here it is centred on its row, with a "
        f"fit of {centred.trace.fit:.0f} %; --timing held gives gain {other['gain']:.4g} and time "
        f"constant {other['time_constant']:.4g} s after a delay of {other['delay']:.2g} s, with a "
        f"fit of {held.trace.fit:.0f} %"
    )


def _parameters(run: MotorRun, fit: _Fit, robot: Robot) -> dict[str, Interval]:
    found = {name: fit.interval(name) for name in fit.model(fit.estimate.values)}
    result.require_fit(run.source, fit.trace, _REMEDY)
    for name in ("gain", "time_constant"):
        result.require_known(run.source, f"the {name.replace('_', ' ')}", found[name], _REMEDY)
    if found["time_constant"].value < typical_step(run.t) / 2:
        reason = "poor excitation: the motor settles in less than one sample"
        result.refuse(run.source, reason, "sample faster, or check that the wheel is mounted")
    if (scale := run.wheel_scale) is not None:

        def geared(values: Values) -> float:
            return 1 / (fit.model(values)["gain"] * scale)

        def resistance(values: Values) -> float:
            return fit.model(values)["time_constant"] * geared(values) ** 2 / robot.wheel.inertia

        ratio = robot.motor.gear_ratio
        found["motor_constant"] = fit.estimate.interval(lambda values: geared(values) / ratio)
        found["motor_resistance"] = fit.estimate.interval(resistance)
    return found


def _changes(found: dict[str, Interval], robot: Robot, source: str) -> dict[str, float]:
    if "motor_constant" not in found:
        return {}
    changes = {}
    for name in ("constant", "resistance"):
        value = found[f"motor_{name}"]
        changes[f"motor.{name}"] = value.value
        changes[f"uncertainty.motor_{name}"] = value.share + result.ALLOWANCE
    if "deadband" in found:
        changes["motor.deadband"] = max(found["deadband"].value, 0.0)
        if found["deadband"].value >= robot.limits.terminal_voltage:
            reason = "unphysical result: the deadband is above limits.terminal_voltage"
            result.refuse(source, reason, "check the unit of the voltage")
    return changes


def identify_motor(
    runs: Sequence[MotorRun],
    robot: Robot,
    method: Method = Method.OUTPUT_ERROR,
    timing: Timing = Timing.AUTO,
) -> Identification:
    """Fit each motor's run, and return their mean; or raise ``RefusalError`` with the reason."""
    motors, traces, notes, source = [], [], [], runs[0].source
    for run in runs:
        result.require_excitation(source, run.voltage, run.speed, f"the {run.name}")
        sweep = swept_deadband(run)
        fit, note = _fit(run, sweep, method, timing)
        found = _parameters(run, fit, robot)
        if sweep is None:
            del found["deadband"]  # only the intercept of a line through one operating point
        elif method is Method.PAPER:
            found["deadband"] = sweep
        motors.append(found)
        traces.append(fit.trace)
        notes += [note] if note else []
    shared = [name for name in motors[0] if all(name in motor for motor in motors)]
    parameters = {name: mean_of([motor[name] for motor in motors]) for name in shared}
    for name in ("gain", "time_constant"):
        values = [motor[name].value for motor in motors]
        if max(values) > _MAX_MISMATCH * min(values):
            both = " and ".join(f"{value:.3g}" for value in values)
            reason = f"unphysical result: the motors' {name.replace('_', ' ')}s are {both}"
            result.refuse(source, reason, "check that neither wheel rubs or slips on its shaft")
    if len(motors) == 2 and "deadband" in parameters:
        parameters["deadband_left"], parameters["deadband_right"] = (m["deadband"] for m in motors)
    speed = runs[0].unit or "log units"
    units = dict.fromkeys(("time_constant", "delay"), "s") | {
        "gain": f"({speed})/V",
        "backlash": "rad",
        "motor_constant": "N m/A",
        "motor_resistance": "ohm",
        **dict.fromkeys(("deadband", "deadband_left", "deadband_right"), "V"),
    }
    changes = _changes(parameters, robot, source)
    steps = np.diff(runs[0].t)[~result.stretch_starts(runs[0].t)[1:]]
    if runs[0].from_encoder and steps.std() > _MAX_JITTER * steps.mean():
        notes.append(
            f"the rows' spacing varies by {1000 * steps.std():.1f} ms; if a busy computer caused "
            "this, the time constant and the resistance are too high, so repeat the run when idle"
        )
    remarks = (*result.gap_notes(runs[0].t), *notes)
    return Identification("motor", method, parameters, units, tuple(traces), changes, remarks)
