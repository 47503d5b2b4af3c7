"""The motor's gain and time constant, and from them its constant K and resistance R.

With the wheel as the only load, its speed w obeys tau w' = gain u - w past the deadband, where
gain = 1 / (i K) and tau = J R / (i K)^2.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sigi_commissioning.identification import result
from sigi_commissioning.identification.deadband import hides_deadband, swept_deadband
from sigi_commissioning.identification.fitting import (
    Interval,
    Values,
    mean_of,
)
from sigi_commissioning.identification.motor_fit import MotorFit, Timing, fit_motor
from sigi_commissioning.identification.result import Identification, Method
from sigi_commissioning.identification.runs import MotorRun
from sigi_commissioning.identification.step_fit import find_steps, fit_steps, shows_deadband
from sigi_logs.series import typical_step
from sigi_model.robot.settings import Limits, Robot

_MAX_JITTER = 0.1  # of a step
_MAX_MISMATCH = 1.5  # ratio between the two motors
_ROUGH_SHARE = 0.75
_REMEDY = "let the wheel turn freely, and check the signs with sigi doctor"


def _parameters(run: MotorRun, fit: MotorFit, robot: Robot) -> dict[str, Interval]:
    found = {name: fit.interval(name) for name in fit.model(fit.estimate.values)}
    result.require_fit(run.source, fit.trace, _REMEDY)
    result.require_known(run.source, "the gain", found["gain"], _REMEDY)
    # A step's rise may last a few rows only. A rough figure is still of use, outside robot.yaml.
    rough = run.wheel_scale is None and not fit.trace.tested_on_end
    limit = _ROUGH_SHARE if rough else result.MAX_SHARE
    result.require_known(run.source, "the time constant", found["time_constant"], _REMEDY, limit)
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


def _changes(found: dict[str, Interval], limits: Limits, source: str) -> dict[str, float]:
    if "motor_constant" not in found:
        return {}
    changes = {}
    for name in ("constant", "resistance"):
        value = found[f"motor_{name}"]
        changes[f"motor.{name}"] = value.value
        changes[f"uncertainty.motor_{name}"] = value.share + result.ALLOWANCE
    if "deadband" in found:
        changes["motor.deadband"] = max(found["deadband"].value, 0.0)
        if found["deadband"].value >= limits.terminal_voltage:
            reason = "unphysical result: the deadband is above limits.terminal_voltage"
            result.refuse(source, reason, "check the unit of the voltage")
    return changes


def _identify_one(
    run: MotorRun, robot: Robot, method: Method, timing: Timing
) -> tuple[dict[str, Interval], result.Trace, list[str]]:
    steps, sweep, notes = find_steps(run), None, []
    if steps and method is Method.PAPER:
        if len(run.t) < result.MIN_ROWS or not result.held_out_rows(len(run.t))[steps.rows[-1]]:
            cause = "the voltage is constant" if steps.from_rest else "the steps are too few"
            reason = f"poor excitation: {cause} for the paper's method"
            result.refuse(run.source, reason, "leave out --method, to fit a step response")
        steps = None
    if not steps:
        result.require_excitation(run.source, run.voltage, run.speed, f"the {run.name}")
        sweep = swept_deadband(run)
    if not shows_deadband(steps) if steps else sweep is None and hides_deadband(run):
        assumed = robot.motor.deadband if run.wheel_scale else 0.0
        run = replace(run, assumed_deadband=assumed)
        if assumed:
            notes.append(f"one voltage cannot show the deadband, so {assumed:g} V is assumed")
    fit, more = fit_steps(run, steps, timing) if steps else fit_motor(run, sweep, method, timing)
    found = _parameters(run, fit, robot)
    if (share := found["time_constant"].share) > result.MAX_SHARE:
        more.append(f"the time constant is known only to +-{100 * share:.0f} %; sample faster")
    if sweep is None:
        for name in ("deadband", "offset"):  # only a line's intercept, far from the data
            found.pop(name, None)
    elif method is Method.PAPER:
        found["deadband"] = sweep
    return found, fit.trace, notes + more


def identify_motor(
    runs: Sequence[MotorRun],
    robot: Robot,
    method: Method = Method.OUTPUT_ERROR,
    timing: Timing = Timing.AUTO,
) -> Identification:
    """Fit each motor's run, and return their mean; or raise ``RefusalError`` with the reason."""
    motors, traces, notes, source = [], [], [], runs[0].source
    for run in runs:
        found, trace, remarks = _identify_one(run, robot, method, timing)
        motors.append(found)
        traces.append(trace)
        notes += [*remarks, *run.notes]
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
    changes = _changes(parameters, robot.limits, source)
    if changes:  # interpolation smooths the speed, by about this share of the time constant
        blur = (runs[0].reading_period / parameters["time_constant"].value) ** 2 / 12
        changes["uncertainty.motor_resistance"] += blur
    steps = np.diff(runs[0].t)[~result.stretch_starts(runs[0].t)[1:]]
    if runs[0].from_encoder and steps.std() > _MAX_JITTER * steps.mean():
        notes.append(
            f"the rows' spacing varies by {1000 * steps.std():.1f} ms; if a busy computer caused "
            "this, the time constant and the resistance are too high, so repeat the run when idle"
        )
    gaps = result.gap_notes(runs[0].t) if traces[0].tested_on_end else ()  # steps span a gap
    told = (*gaps, *dict.fromkeys(notes))
    return Identification("motor", method, parameters, units, tuple(traces), changes, told)
