import math

import numpy as np
import pytest

from sigi_control.laws import load_law
from sigi_estimator.estimator import Estimate
from sigi_estimator.observer import StateObserver
from sigi_model.robot.closed_loop import MEASURED, estimation, predictor
from sigi_model.robot.observer_design import design_observer
from sigi_runtime.supervisor import Mode
from sigi_sim.rig import SimulatedRig

TICK = 10_000_000  # ns


def terminal(robot, voltage):
    return (voltage + math.copysign(robot.motor.deadband, voltage),) * 2


def test_the_running_observer_is_the_described_linear_system(robot):
    design, random = design_observer(robot), np.random.default_rng(0)
    linear, observer = estimation(robot.physics, design), StateObserver(robot)
    state = np.array([0.3, 0.01, 0.02, 0.1])
    memory, measured = linear.start @ state, state.copy()
    for tick in range(60):
        found = observer.step(Estimate(tick * TICK, *measured, 0.0, 0.0))
        seen = np.r_[memory, measured[MEASURED]]
        np.testing.assert_allclose(found.state, linear.estimate @ seen, atol=1e-12)
        voltage, rate = random.uniform(-1, 1), random.uniform(-0.3, 0.3)
        observer.apply(*terminal(robot, voltage))
        memory = linear.update @ np.r_[seen, voltage]
        pitch = measured[2] + robot.sample_time * (measured[3] + rate) / 2
        measured = np.array([0.3 + random.uniform(-1e-3, 1e-3), 99.0, pitch, rate])
    assert observer.recoveries == 0


def test_it_predicts_the_nominal_robot_to_when_the_input_acts(robot):
    design = design_observer(robot)
    linear, (ahead, onward) = estimation(robot.physics, design), predictor(robot.physics, 0.004)
    state, previous = np.array([0.3, 0.1, -0.02, 1.0]), 0.0
    memory = linear.start @ state
    for voltage in np.random.default_rng(0).uniform(-2, 2, 20):
        seen, acting = np.r_[memory, state[MEASURED]], ahead @ np.r_[state, previous]
        np.testing.assert_allclose(linear.estimate @ seen, acting, atol=1e-12)
        memory, previous = linear.update @ np.r_[seen, voltage], voltage
        state = onward @ np.r_[acting, voltage]


def test_the_pitch_follows_the_attitude_filter_slowly_and_never_leaves_it(robot):
    design, observer = design_observer(robot), StateObserver(robot.changed({"estimator.delay": 0}))
    observer.step(Estimate(0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
    small = observer.step(Estimate(TICK, 0.0, 0.0, 0.005, 0.0, 0.0, 0.0))
    large = observer.step(Estimate(2 * TICK, 0.0, 0.0, 0.1, 0.0, 0.0, 0.0))
    assert small.pitch == pytest.approx(design.slew * robot.sample_time)
    assert large.pitch == pytest.approx(0.1 - design.leash)


def test_a_robot_without_the_setting_gets_its_estimate_back_untouched(robot):
    document = robot.model_dump()
    del document["estimator"]["observer"], document["estimator"]["delay"], document["error_bounds"]
    estimate = Estimate(0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)
    assert StateObserver(type(robot)(**document)).step(estimate) is estimate


@pytest.mark.parametrize("pause", [5 * TICK, 0, -TICK])
def test_it_starts_again_after_a_pause_or_a_step_of_the_clock(robot, pause):
    used, later = StateObserver(robot), Estimate(TICK + pause, 1.0, 0.1, 0.05, 0.0, 0.0, 0.0)
    used.step(Estimate(TICK, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
    used.apply(2.0, 2.0)
    used.step(Estimate(2 * TICK, math.nan, 0.0, 0.0, 0.0, 0.0, 0.0))
    assert used.step(later) == StateObserver(robot).step(later)


def test_uneven_samples_do_not_bias_the_velocity(robot):
    observer, stamp = StateObserver(robot), 0
    cruising = 0.25 / robot.wheel.radius * robot.motor.gear_ratio * robot.motor.constant
    for step in np.random.default_rng(0).integers(TICK // 2, 3 * TICK, 200).tolist():
        stamp += step
        found = observer.step(Estimate(stamp, 0.25 * stamp / 1e9, 0.25, 0.0, 0.0, 0.0, 0.0))
        observer.apply(*terminal(robot, cruising))
    assert found.velocity == pytest.approx(0.25, abs=1e-4)


def armed(robot, truth=None):
    robot = robot.changed({"estimator.calibration_time": 0.5})
    rig = SimulatedRig(robot, load_law("lqr", robot), 1, truth)
    rig.calibrate()
    assert rig.tick.control.arm().accepted
    return rig


def errors(rig, ticks, drive=None):
    """The law's state less the true one, and the last mode."""
    rows = []
    for _ in range(ticks):
        if drive:
            rig.tick.control.drive(*drive, 0, round(rig.simulator.time * 1e9))
        record = rig.step()
        if record.mode is not Mode.BALANCING:
            break
        seen = np.add(rig.tick.control.error, record.command.reference.state)
        rows.append(seen - rig.simulator.state)
    return np.array(rows), record.mode


def test_it_finds_the_velocity_again_soon_after_a_shove(robot):
    rig = armed(robot)
    errors(rig, 100)
    assert rig.tick.control.observer.recoveries == 0
    rig.simulator.push(0.2)
    found, mode = errors(rig, 200)
    assert mode is Mode.BALANCING
    assert rig.tick.control.observer.recoveries == 1
    assert abs(found[0, 1]) > 0.4
    assert np.abs(found[8:, 1]).max() < 0.05


@pytest.mark.parametrize("factor", [0.8, 1.2])
def test_it_balances_a_robot_whose_model_is_a_fifth_off(robot, factor):
    body, motor = robot.body, robot.motor
    changes = {"body.inertia": body.inertia * factor, "body.cog_height": body.cog_height * factor}
    rig = armed(robot, robot.changed(changes | {"motor.constant": motor.constant / factor}))
    found, mode = errors(rig, 500)
    assert mode is Mode.BALANCING
    assert np.abs(found[300:, 1]).max() < 0.01


def test_the_supervisor_still_sees_a_lifted_robot(robot):
    rig = armed(robot)
    errors(rig, 50)
    rig.simulator.lift(0.2)
    assert errors(rig, 300)[1] is Mode.FALLEN
    assert "lift-off" in rig.tick.control.reason


def test_the_estimate_stays_near_wheels_that_are_held(robot):
    rig = armed(robot)
    rig.simulator.clamp_wheels(0.05)
    found, _ = errors(rig, 300)
    assert np.abs(found[:, 1]).max() < 0.3
    assert np.ptp(found[:, 0]) < 0.03


def test_turning_corrupts_the_pitch_only_without_it(robot):
    def worst(observer):
        rig = armed(robot.changed({"estimator.observer": observer}))
        return math.degrees(np.abs(errors(rig, 600, (0.25, 1.5))[0][:, 2]).max())

    assert worst(True) < 0.35
    assert worst(False) > 1.5
