import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.spatial.transform import Rotation

from sigi_estimator.estimator import Estimator
from sigi_estimator.lever_arm import LeverArm
from sigi_estimator.paper import ComplementaryFilter, PaperFilter
from sigi_sim.rig import SimulatedRig

UP, STILL, BIAS = (0.0, 0.0, 9.81), (0.0, 0.0, 0.0), (0.03, -0.05, 0.02)


@pytest.fixture(scope="module")
def robot(robot):
    return robot.changed({"estimator.observer": False})


def tustin(numerator, denominator, inputs, dt=0.01):
    return signal.lfilter(*signal.bilinear(numerator, denominator, 1 / dt), inputs, axis=0)


def test_the_complementary_filter_is_tustins_transform_of_the_papers():
    measured, rates = 0.3 * np.random.default_rng(0).normal(size=(2, 300))
    tau, k = 0.5, 0.2
    subject, angles, biases = ComplementaryFilter((tau, k)), [], []
    for angle, rate in zip(measured, rates, strict=True):
        biases.append(rate - subject.update(angle, rate, 0.01))
        angles.append(subject.angle)
    expected = tustin([tau, k], [1, tau, k], measured) + tustin([1, 0], [1, tau, k], rates)
    np.testing.assert_allclose(angles, expected, atol=1e-10)
    np.testing.assert_allclose(biases, tustin([k], [1, 0], expected - measured), atol=1e-10)


def test_the_lever_arm_is_the_papers_equation(robot):
    gyro, accel = np.random.default_rng(1).normal(size=(2, 50, 3))
    arm, (high, low) = robot.estimator.imu_position, np.array([0.5, 0.7]) * 2 * np.pi / 0.01
    turning = tustin([high * low, 0], np.polymul([1, high], [1, low]), gyro)
    expected = accel - np.cross(gyro, np.cross(gyro, arm)) - np.cross(turning, arm)
    subject = LeverArm(arm, robot.estimator.attitude_band, 0.01)
    result = [subject.remove(tuple(g), tuple(a)) for g, a in zip(gyro, accel, strict=True)]
    np.testing.assert_allclose(result, expected, atol=1e-9)


def test_odometry_is_the_papers_equations(robot):
    angles = np.cumsum(np.random.default_rng(2).normal(size=200)) * 0.01
    angles -= angles[0]
    estimator = Estimator(robot, calibrate=False)
    estimates = [estimator.update(STILL, UP, (angle, angle)) for angle in angles]
    assert estimates[-1].pitch == pytest.approx(0.078)
    np.testing.assert_allclose([e.position for e in estimates], 0.04 * (angles + 0.078))
    filtered = tustin([50], [1, 50], np.diff(angles, prepend=0) / 0.01)
    np.testing.assert_allclose([e.velocity for e in estimates], 0.04 * filtered, atol=1e-12)


@pytest.mark.parametrize("dt", [0.0035, 0.02])
def test_it_follows_a_rotation_about_all_axes_at_any_rate_without_encoders(robot, dt):
    time = np.arange(0, 6, dt)
    truth = np.column_stack(
        [0.8 * np.sin(time) ** 2, 0.5 * np.sin(time / 2) ** 2, 0.4 * np.sin(time) ** 3]
    )
    poses = Rotation.from_euler("ZYX", truth)
    gyro = (poses[:-2].inv() * poses[2:]).as_rotvec() / (2 * dt)
    plain = robot.changed({"body.cog_offset": 0, "estimator.imu_position": [0, 0, 0]})
    estimator = Estimator(plain, dt, calibrate=False)
    pairs = zip(gyro, poses[1:-1].inv().apply(UP), strict=True)
    estimates = [estimator.update(tuple(g), tuple(a)) for g, a in pairs]
    np.testing.assert_allclose(
        [(e.yaw, e.pitch, e.roll) for e in estimates], truth[1:-1], atol=0.01
    )


def test_encoder_yaw_removes_the_yaw_bias(robot):
    estimator = Estimator(robot, calibrate=False)
    for _ in range(6000):
        estimate = estimator.update((0, 0, 0.02), UP, (-0.1, 0.1))
    assert (estimate.yaw, estimate.yaw_rate) == pytest.approx((0.08, 0), abs=1e-3)


def test_calibration_takes_two_seconds_and_removes_the_bias_once(robot):
    estimator = Estimator(robot)
    estimates = [estimator.update(BIAS, UP, (0, 0)) for _ in range(1000)]
    assert [e.calibrated for e in estimates].index(True) == 199
    assert estimator.gyro_bias == pytest.approx(BIAS)
    assert max(abs(e.pitch - 0.078) + abs(e.pitch_rate) for e in estimates[199:]) < 1e-9


def test_the_papers_calibration_leaves_30_percent_of_the_pitch_bias(robot):
    changes = {"estimator.calibration": "paper", "estimator.calibration_time": 60}
    estimator = Estimator(robot.changed(changes))
    while not estimator.calibrated:
        estimator.update(BIAS, UP, (0, 0))
    assert 1 - np.divide(estimator.gyro_bias, BIAS) == pytest.approx([0, 0.3, 0], abs=0.03)


@pytest.mark.parametrize("motion", ["tip", "nudge", "roll"])
def test_a_robot_moved_during_calibration_says_so_and_starts_again(robot, motion):
    rig = SimulatedRig(robot, seed=3)
    estimator, simulator = rig.tick.estimator, rig.simulator
    for _ in range(150):
        rig.step()
    assert estimator.restarts == 0
    if motion == "roll":
        simulator.turn_wheels(0.1, 0.1)
    else:
        simulator.hold(simulator.state[2] + (0.3 if motion == "tip" else 0.01))
    for _ in range(150):
        rig.step()
    assert "moved" in estimator.status
    assert not estimator.calibrated
    rig.calibrate()
    in_body = simulator.imu.gyro_bias
    assert estimator.gyro_bias == pytest.approx(in_body, abs=1.5e-3)


@pytest.mark.parametrize("lying", [1.65, -1.7, 3.0])
def test_it_is_right_as_soon_as_the_robot_is_stood_up(robot, lying):
    rig = SimulatedRig(robot)
    rig.simulator.lift(lying)
    rig.simulator.advance(4)
    rig.calibrate()
    rig.simulator.hold()
    for _ in range(200):
        estimate = rig.step().estimate
    assert (estimate.pitch, estimate.roll) == pytest.approx((0, 0), abs=0.02)


def test_the_guard_changes_nothing_near_upright(robot):
    filters = PaperFilter(robot.estimator), PaperFilter(robot.estimator, guarded=False)
    for gyro, noise in np.random.default_rng(4).normal(size=(300, 2, 3)) * 0.2:
        guarded, plain = (f.update(tuple(gyro), tuple(noise + UP), 0.0, 0.01) for f in filters)
        assert guarded == plain


@given(st.sampled_from([math.nan, math.inf, 1e300]), st.integers(0, 7))
def test_a_wild_sample_gives_nan_and_leaves_no_trace(robot, wild, index):
    clean, hit = Estimator(robot), Estimator(robot)
    values = [*BIAS, *UP, 0.1, 0.2]
    good = (values[:3], values[3:6], values[6:])
    values[index] = wild
    clean.update(*good), hit.update(*good)
    assert math.isnan(hit.update(values[:3], values[3:6], values[6:]).pitch)
    assert hit.update(*good) == clean.update(*good)


def test_late_bunched_and_missing_samples_do_not_kick_the_velocity(robot):
    estimator, now, speeds = Estimator(robot, calibrate=False), 0.0, []
    for dt in [0.01] * 50 + [0.019, 0.001, 0.01, 0.02, 0.01, 0.01, 0.5, 0.01, 0.01]:
        now += dt
        speeds.append(estimator.step(round(now * 1e9), STILL, UP, (5 * now, 5 * now)).velocity)
    assert speeds[49:] == pytest.approx([0.2] * 10, rel=0.05)


def follow(attitude, start, legs, wheel_yaw=None):
    """Turn at each leg's rate for its samples; yield the truth and the estimate."""
    truth = Rotation.from_euler("xyz", start)
    attitude.reset(tuple(truth.inv().apply(UP)))
    for rate, samples in legs:
        for _ in range(samples):
            truth = truth * Rotation.from_rotvec(np.multiply(rate, 0.01))
            yield truth, attitude.update(rate, tuple(truth.inv().apply(UP)), wheel_yaw, 0.01)


@pytest.mark.parametrize("wheel_yaw", [None, 0.0])
@pytest.mark.parametrize("tilt", [(math.pi, 0), (2.6, 0.4), (math.pi / 2, 0), (0, 1.3), (3, -1.2)])
def test_yaw_follows_a_turn_however_the_imu_is_mounted(robot, tilt, wheel_yaw):
    rate = tuple(Rotation.from_euler("xyz", (*tilt, 0)).inv().apply([0, 0, 2.0]))
    *_, (_, found) = follow(PaperFilter(robot.estimator), (*tilt, 0), [(rate, 500)], wheel_yaw)
    assert (found.yaw, found.yaw_rate) == pytest.approx((10, 2), abs=1e-6)


@pytest.mark.parametrize("sideways", [0, 0.05, -0.3])
def test_the_angles_describe_a_bare_imu_that_is_turned_over_and_back(robot, sideways):
    legs = [((sideways, 1, 0), 300), ((0, 0, 0.5), 100), ((-sideways, -1, 0), 300)]
    for truth, found in follow(PaperFilter(robot.estimator), STILL, legs):
        assert (truth.inv() * Rotation.from_euler("xyz", found[:3])).magnitude() < 0.05
    assert abs(found.yaw) < math.pi


def test_a_robot_stands_up_with_the_yaw_with_which_it_fell(robot):
    lying = tuple(Rotation.from_euler("y", 1.5).inv().apply([0, 0, 1.0]))
    legs = [((0, 1, 0), 150), (lying, 100), ((0, -1, 0), 150)]
    yaws = [found.yaw for _, found in follow(PaperFilter(robot.estimator), STILL, legs, 0.0)]
    assert (yaws[249], yaws[-1]) == pytest.approx((1, 0), abs=0.01)
