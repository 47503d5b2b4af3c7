"""The motor experiment and the body experiment."""

import math
from dataclasses import replace

import numpy as np

from sigi_commissioning.identification import recordings, signals
from sigi_commissioning.identification.bench import COLUMNS, Bench
from sigi_commissioning.identification.deadband import swept_deadband
from sigi_commissioning.identification.result import refuse
from sigi_commissioning.identification.runs import BodyRun, MotorRun
from sigi_common.arrays import Array
from sigi_driver.topics import HINDSIGHT
from sigi_estimator.estimator import Estimate
from sigi_model.robot.settings import Robot

AMPLITUDE = 0.1  # rad; the paper's 0.044 is hardly more than the backlash
_MAX_PITCH = 0.6  # rad, at which the supervisor ends the body experiment
_BANDWIDTH = 20.0  # rad/s, of the stabilised body
_DAMPING_RATIO = 0.8


def _named(rows: Array) -> dict[str, Array]:
    return dict(zip(COLUMNS, rows.T, strict=True)) | {"t": rows[:, 0] - rows[0, 0]}


def _voltage_cap(robot: Robot) -> float:
    return min(robot.limits.terminal_voltage, robot.safety.bench_voltage)


def motor_experiment(bench: Bench, periods: int = signals.MOTOR_PERIODS) -> list[MotorRun]:
    """Sweep through the deadbands, then play the PRBS on top of each motor's own."""
    wheels = bench.rig.tick.wheels
    # A predicted angle overshoots each change of speed, which the fit would take for a low R.
    predicted, wheels.predicts = wheels.predicts, False
    try:
        runs = _sweep_and_play(bench, periods)
    finally:
        wheels.predicts = predicted
    if not (predicted and (rate := wheels.figures["rate"])):
        return runs
    note = f"the delay includes {HINDSIGHT * 1e3:g} ms of waiting for the joints' readings"
    return [replace(run, notes=(*run.notes, note), reading_period=1 / rate) for run in runs]


def _sweep_and_play(bench: Bench, periods: int) -> list[MotorRun]:
    source, robot = "the motor experiment", bench.rig.robot
    step, cap = robot.sample_time, _voltage_cap(robot)
    sweep = signals.sweep_voltage(min(robot.motor.deadband + 1.0, cap), step).tolist()
    swept = bench.run("deadband sweep", lambda tick, _: (sweep[tick], sweep[tick]), len(sweep))
    deadbands = []
    for run in recordings.motor_runs(source, _named(swept)):
        if (deadband := swept_deadband(run)) is None:
            reason = f"poor excitation: the {run.name} does not follow the sweep"
            refuse(source, reason, "switch the motor power on, free the wheel, or run sigi doctor")
        deadbands.append(deadband.value)
    past = signals.motor_voltage(periods, step)
    past *= min(1.0, (cap - max(deadbands)) / past.max())
    volts = [(value + deadbands[0], value + deadbands[1]) for value in past.tolist()]
    played = bench.run("motor experiment", lambda tick, _: volts[tick], len(volts))
    return recordings.motor_runs(source, _named(np.vstack([swept, played])))


def stabilising_gains(robot: Robot) -> tuple[float, float]:
    """Return the volts per rad and per rad/s that place the poles of the body on clamped wheels."""
    body, geared = robot.body, robot.motor.gear_ratio * robot.motor.constant
    inertia = body.inertia + body.mass * body.cog_height**2
    torque = 2 * geared / robot.motor.resistance  # N m/V
    stiffness = inertia * _BANDWIDTH**2 + body.mass * body.gravity * body.cog_height
    return stiffness / torque, 2 * _DAMPING_RATIO * _BANDWIDTH * inertia / torque - geared


def body_experiment(
    bench: Bench, periods: int = signals.BODY_PERIODS, amplitude: float = AMPLITUDE
) -> BodyRun:
    """Make the body track the filtered PRBS under state feedback, on clamped wheels."""
    robot, cap = bench.rig.robot, _voltage_cap(bench.rig.robot)
    settling = np.zeros(round(recordings.RELEASE_TIME / robot.sample_time))
    wave = signals.body_reference(periods, amplitude, robot.sample_time)
    reference = np.concatenate([settling, wave]).tolist()
    stiffness, damping = stabilising_gains(robot)

    def drive(tick: int, estimate: Estimate) -> tuple[float, float]:
        past = stiffness * (estimate.pitch - reference[tick]) + damping * estimate.pitch_rate
        volts = math.copysign(min(abs(past) + robot.motor.deadband, cap), past)
        return volts, volts

    rows = bench.run("body experiment", drive, len(reference), _MAX_PITCH)
    return recordings.body_run("the body experiment", _named(rows))
