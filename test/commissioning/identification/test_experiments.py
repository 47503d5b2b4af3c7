"""The experiments, through the drivers and the supervisor, on simulated robots."""

import math

import numpy as np
import pytest

from sigi_commissioning.identification.bench import Bench, posed_simulation
from sigi_commissioning.identification.body import identify_body
from sigi_commissioning.identification.experiments import body_experiment, motor_experiment
from sigi_commissioning.identification.motor import identify_motor
from sigi_commissioning.identification.runs import MotorRun
from sigi_common.errors import RefusalError
from sigi_runtime.supervisor import Mode

FIELDS = {
    "motor_constant": "motor.constant",
    "motor_resistance": "motor.resistance",
    "body_inertia": "body.inertia",
    "cog_height": "body.cog_height",
}


def bench(experiment, robot, seed=0, on_record=None):
    made = Bench(posed_simulation(experiment, robot, seed), on_record=on_record)
    made.calibrate()
    return made


@pytest.mark.parametrize(
    ("seed", "factors"),
    [(1, (1.3, 0.7, 0.7, 1.3)), (2, (0.7, 1.3, 1.3, 1.3)), (3, (0.7, 0.7, 1.3, 0.7))],
)
def test_hidden_parameters_come_back_with_backlash_on(robot, seed, factors):
    actual = {
        field: factor * getattr(robot.physics, name)
        for (name, field), factor in zip(FIELDS.items(), factors, strict=True)
    }
    actual |= {"body.cog_offset": -0.16 + 0.04 * seed, "motor.deadband": 0.4 + 0.12 * seed}
    robot = robot.changed({"simulator.actual": actual})
    assert robot.simulator.backlash == pytest.approx(math.radians(1.5))

    motors = identify_motor(motor_experiment(bench("motor", robot, seed), periods=1), robot)
    robot = robot.changed(motors.changes)
    clamped = bench("body", robot, seed)
    robot = robot.changed(identify_body(body_experiment(clamped, periods=1), robot).changes)

    simulator = clamped.rig.simulator
    for name, field in FIELDS.items():
        found = getattr(robot.physics, name)
        assert found == pytest.approx(actual[field], rel=0.03 if "motor" in name else 0.1)
        assert abs(actual[field] / found - 1) < getattr(robot.uncertainty, name) < 0.06
    assert robot.body.cog_offset == pytest.approx(simulator.cog_offset, abs=math.radians(0.2))
    deadbands = [motors.parameters[f"deadband_{side}"].value for side in ("left", "right")]
    assert deadbands == pytest.approx(simulator.deadbands, abs=0.0125)
    assert clamped.rig.tick.motors.applied == (0, 0)


def test_motors_are_driven_only_in_the_bench_state_and_within_its_voltage(robot):
    robot, records = robot.changed({"safety.bench_voltage": 2.0}), []
    runs = motor_experiment(bench("motor", robot, on_record=records.append), periods=1)
    assert {record.mode for record in records if record.command.left} == {Mode.BENCH}
    assert max(np.abs(run.voltage).max() for run in runs) <= 2.0
    found = identify_motor(runs, robot).parameters["motor_resistance"]
    assert found.value == pytest.approx(robot.motor.resistance, rel=0.03)


def test_the_motor_fit_survives_a_millisecond_of_jitter_in_the_time_stamps(robot):
    run = motor_experiment(bench("motor", robot), periods=1)[0]
    angle = np.cumsum(run.speed) * robot.sample_time
    stamps = run.t - np.random.default_rng(0).exponential(0.001, len(run.t)).clip(max=0.006)
    found = identify_motor([MotorRun.from_angle("log", "speed", stamps, run.voltage, angle)], robot)
    for name in ("motor_constant", "motor_resistance"):
        assert found.parameters[name].value == pytest.approx(getattr(robot.physics, name), rel=0.03)
    assert found.fit > 70
    assert "spacing varies" in found.notes[0]


def test_the_supervisor_refuses_an_experiment_longer_than_its_bench_time(robot):
    with pytest.raises(RefusalError, match=r"cannot start: safety\.bench_time"):
        body_experiment(bench("body", robot.changed({"safety.bench_time": 30})))


def test_a_body_that_the_motors_cannot_hold_stops_the_experiment(robot):
    clamped = bench("body", robot.changed({"simulator.actual": {"motor.resistance": 500}}))
    with pytest.raises(RefusalError, match="was stopped after"):
        body_experiment(clamped)
    assert clamped.rig.tick.motors.applied == (0, 0)


def test_an_interrupt_leaves_the_motors_at_zero(robot):
    def interrupt(record):
        if record.command.left > 1:
            raise KeyboardInterrupt

    lifted = bench("motor", robot, on_record=interrupt)
    with pytest.raises(KeyboardInterrupt):
        motor_experiment(lifted)
    lifted.rig.simulator.advance(0.02)
    assert lifted.rig.simulator.voltages == (0, 0)
    assert lifted.rig.tick.control.mode is not Mode.BENCH


def test_dead_motors_are_refused_after_the_sweep(robot):
    dead = robot.changed({"simulator.actual": {"motor.deadband": 2.5}})
    with pytest.raises(RefusalError, match="does not follow the sweep"):
        motor_experiment(bench("motor", dead))


def test_a_robot_that_is_held_the_wrong_way_is_refused(robot):
    with pytest.raises(RefusalError, match="the body moves"):
        motor_experiment(bench("body", robot))
    loose = bench("body", robot)
    loose.rig.simulator.hold()
    with pytest.raises(RefusalError, match=r"wheel turns|was stopped"):
        body_experiment(loose, periods=1)
