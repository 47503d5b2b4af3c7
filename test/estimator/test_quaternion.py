import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from sigi_control.laws import load_law
from sigi_estimator.paper import PaperFilter
from sigi_estimator.quaternion import QuaternionFilter
from sigi_runtime.supervisor import Mode
from sigi_sim.rig import SimulatedRig
from sigi_sim.task import run_task, simulate_run

STILL = (0.0, 0.0, 0.0)


def force(attitude):
    return tuple(attitude.inv().apply([0, 0, 9.81]))


def turn(attitude_filter, legs, steps=(0.01,)):
    """Turn at each leg's rate for its time; yield the truth and the estimate at every sample."""
    truth = Rotation.identity()
    attitude_filter.reset(force(truth))
    for rate, seconds in legs:
        for index in range(round(seconds / np.mean(steps))):
            dt = steps[index % len(steps)]
            truth = truth * Rotation.from_rotvec(np.multiply(rate, dt))
            yield truth, attitude_filter.update(rate, force(truth), None, dt)


def miss(truth, found):
    return (truth.inv() * Rotation.from_euler("xyz", found[:3])).magnitude()


@settings(max_examples=8)
@given(st.lists(st.tuples(*[st.floats(-6, 6)] * 3), min_size=3, max_size=3))
def test_it_follows_any_tumble_with_uneven_samples(robot, rates):
    legs = [(rate, 0.4) for rate in rates]
    for truth, found in turn(QuaternionFilter(robot.estimator, 0.01), legs, (0.007, 0.013)):
        assert miss(truth, found) < 1e-3


def test_it_is_right_at_90_degrees_of_pitch_where_the_papers_filter_is_not(robot):
    legs = [((0, math.pi / 2, 0), 1.0), ((0.3, 0, 0.4), 1.0), ((0, -math.pi / 2, 0), 1.0)]

    def worst(attitude_filter):
        return max(miss(*pair) for pair in turn(attitude_filter, legs))

    assert worst(QuaternionFilter(robot.estimator, 0.01)) < 1e-3
    assert worst(PaperFilter(robot.estimator, guarded=False)) > 0.1


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_an_angle_carries_on_through_90_degrees(robot, axis):
    rate = tuple(np.eye(3)[axis])
    found = [each for _, each in turn(QuaternionFilter(robot.estimator, 0.01), [(rate, 3.0)])]
    wanted = np.outer(0.01 * np.arange(1, 301), rate)
    assert np.array(found)[:, :3] == pytest.approx(wanted, abs=1e-4)


def test_it_recovers_at_once_on_being_stood_up_after_the_gyro_has_missed_part_of_a_fall(robot):
    attitude = QuaternionFilter(robot.estimator, 0.01)
    pitch = np.r_[np.zeros(400), np.linspace(0, 1.6, 15), np.full(50, 1.6), np.linspace(1.6, 0, 99)]
    pitch = np.r_[pitch, np.zeros(50)]
    rates = (np.diff(pitch, prepend=0) / 0.01).clip(-4.3, 4.3)
    attitude.reset((0, 0, 9.81))
    found = [
        attitude.update((0, rate, 0), (-9.81 * math.sin(p), 0, 9.81 * math.cos(p)), 0.0, 0.01).pitch
        for p, rate in zip(pitch, rates, strict=True)
    ]
    assert abs(found[-50]) > math.radians(20)
    assert abs(found[-1]) < math.radians(0.5)


def test_a_start_straight_after_the_calibration_is_not_taken_for_tilt(robot):
    attitude = QuaternionFilter(robot.estimator, 0.01)
    for _ in range(200):
        attitude.update(STILL, (0, 0, 9.81), None, 0.01)
    attitude.reset((0, 0, 9.81))
    found = [attitude.update(STILL, (2, 0, 9.81), None, 0.01).pitch for _ in range(10)]
    assert np.abs(found).max() < math.radians(0.6)


@pytest.mark.parametrize("task", ["regulation", "tracking"])
def test_the_simulated_robot_balances_on_it(robot, task):
    robot = robot.changed({"estimator.kind": "quaternion"})
    run = simulate_run(robot, load_law("lqr", robot), task, seed=1, duration=20)
    assert not run.fell
    assert np.abs(run.estimates - run.states)[:, 2].max() < math.radians(0.7)


def test_the_simulated_robot_balances_again_after_a_fall(robot):
    robot = robot.changed({"estimator.kind": "quaternion", "hardware.imu.gyro_range": 245})
    rig = SimulatedRig(robot, load_law("lqr", robot))
    rig.calibrate()
    rig.tick.control.arm()
    for tick in range(400):
        if tick == 50:
            rig.simulator.push(1.0)
        rig.step()
    assert rig.tick.control.mode is Mode.FALLEN
    rig.simulator.hold()
    for _ in range(250):
        estimate = rig.step().estimate
    assert estimate.pitch == pytest.approx(rig.simulator.state[2], abs=math.radians(1))
    assert not run_task(rig, "regulation", 5.0).fell
