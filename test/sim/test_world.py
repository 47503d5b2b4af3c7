import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from sigi_model.robot.dynamics import dynamics
from sigi_sim import motion
from sigi_sim.simulator import Simulator
from sigi_sim.world import ROLLING

IDEAL = {f"simulator.{name}": 0 for name in ("backlash", "deadband_spread", "cog_offset_error")}


def driven(robot, left, right, seed=0, prepare=None):
    simulator = Simulator(robot, seed)
    if prepare:
        prepare(simulator)
    simulator.world.drive((left, right), simulator.time)
    return simulator


@pytest.mark.parametrize("volts", [0.3, 1.0, -2.0])
def test_without_backlash_it_is_the_papers_model(robot, volts):
    simulator = driven(robot.changed(IDEAL), volts, volts)
    model, start = dynamics(robot.physics, robot.motor.deadband), simulator.state
    simulator.advance(0.2)
    exact = solve_ivp(lambda _, x: model(x, volts).full().ravel(), (0, 0.2), start, rtol=1e-9)
    assert simulator.state == pytest.approx(exact.y[:, -1], rel=2e-4)


def test_with_its_motors_disconnected_it_keeps_energy_and_momentum(robot):
    robot = robot.changed({"motor.resistance": 1e9})
    simulator = Simulator(robot)
    simulator.release()
    mass, moment = 0.368 + 2 * (0.02 + 2.249e-5 / 0.04**2), 0.368 * 0.01

    def conserved():
        _, speed, pitch, rate = simulator.state
        coupled = moment * math.cos(pitch) * rate
        kinetic = mass * speed**2 / 2 + coupled * speed + (3.76e-4 + moment * 0.01) * rate**2 / 2
        return kinetic + moment * 9.81 * math.cos(pitch), mass * speed + coupled

    simulator.push(0.05)
    energy, momentum = conserved()
    assert momentum == pytest.approx(0.05)
    simulator.advance(0.3)
    assert abs(simulator.state[2]) > 0.1
    assert conserved() == pytest.approx((energy, momentum), rel=1e-4)


def test_free_wheels_follow_the_motor_equation_with_their_own_deadbands(robot):
    def invert(simulator):
        simulator.turn_upside_down()
        simulator.advance(5)

    simulator = driven(robot.changed({"simulator.backlash": 0}), 1.5, -1.0, 5, invert)
    assert simulator.world.inertial()[1][2] == pytest.approx(-9.81, abs=0.05)
    before, position = np.array(simulator.world.shafts()), simulator.state[0]
    simulator.advance(0.05)
    tau = 2.249e-5 * 8.82 / (49.86 * 1.45e-3) ** 2
    volts = np.array([1.5 - simulator.deadbands[0], simulator.deadbands[1] - 1.0])
    expected = volts / 1.45e-3 * (0.05 - tau * (1 - math.exp(-0.05 / tau)))
    assert simulator.world.shafts() - before == pytest.approx(expected, rel=1e-3)
    assert simulator.state[0] == position


def test_a_motor_turns_through_the_backlash_before_its_wheel_does(robot):
    simulator = driven(robot, 1.0, 1.0, prepare=Simulator.lift)
    start = simulator.world.shafts()[0]
    simulator.advance(0.002)
    assert simulator.world.shafts()[0] > start
    assert simulator.world.vector[0] == 0
    simulator.advance(0.1)
    travel, yaw = simulator.world.vector[:2]
    lead = (simulator.world.shafts()[0] - start) / 49.86 - (travel - yaw * 0.05) / 0.04
    assert math.degrees(lead) == pytest.approx(0.75)


def test_clamped_wheels_leave_the_pendulum_equation(robot):
    robot = robot.changed(IDEAL | {"simulator.initial_pitch": 0})
    simulator = driven(robot, 0.725, 0.725, prepare=Simulator.clamp_wheels)
    simulator.advance(0.2)
    geared = 49.86 * 1.45e-3

    def swing(_, x):
        torque = 2 * geared / 8.82 * (0.1 + geared * x[1])
        return x[1], (0.368 * 9.81 * 0.01 * math.sin(x[0]) - torque) / (3.76e-4 + 0.368e-4)

    exact = solve_ivp(swing, (0, 0.2), [0, 0], rtol=1e-9, atol=1e-12).y[:, -1]
    assert simulator.state == pytest.approx([0, 0, *exact], rel=1e-4)


def test_the_imu_feels_the_second_derivative_of_its_own_place(robot):
    simulator = driven(robot.changed(IDEAL), 0.7, 1.6)
    simulator.advance(0.15)
    arm = np.add(robot.estimator.imu_position, [0.01 * math.sin(0.078), 0, 0.01 * math.cos(0.078)])

    dt, axle, places, poses, felt = 1e-4, np.zeros(3), [], [], []
    for _ in range(3):
        position, yaw = simulator.state[0], simulator.yaw
        simulator.advance(dt)
        heading = (yaw + simulator.yaw) / 2
        axle += (simulator.state[0] - position) * np.array([np.cos(heading), np.sin(heading), 0])
        poses.append(Rotation.from_euler("ZY", [simulator.yaw, simulator.state[2] - 0.078]))
        places.append(axle + poses[-1].apply(arm))
        felt.append(simulator.world.inertial())
    force = np.diff(places, 2, axis=0)[0] / dt**2 + [0, 0, 9.81]
    assert simulator.yaw > 0.05
    assert felt[1][0] == pytest.approx((poses[0].inv() * poses[2]).as_rotvec() / (2 * dt), abs=1e-4)
    assert felt[1][1] == pytest.approx(poses[1].inv().apply(force), abs=5e-3)


def test_let_go_it_falls_and_lies_still_until_stood_up(robot):
    simulator = Simulator(robot)
    simulator.release()
    simulator.advance(4)
    assert simulator.fallen
    assert np.abs(simulator.state[1:]) == pytest.approx([0, 1.5, 0], abs=1e-6)
    simulator.hold()
    simulator.advance(2.5)
    assert simulator.state[1:] == pytest.approx([0, 0, 0], abs=1e-3)


def test_imperfections_are_seeded_and_fill_their_ranges(robot):
    def draws(seed):
        s = Simulator(robot, seed)
        return [
            *np.subtract(s.deadbands, 0.625),
            s.cog_offset + 0.078,
            s.state[2],
            s.imu.gyro_bias[1],
        ]

    assert draws(1) == draws(1)
    shares = np.array([draws(seed) for seed in range(80)]) / [
        0.05,
        0.05,
        *np.radians([0.2, 3]),
        0.05,
    ]
    assert np.abs(shares).max() <= 1
    assert (np.ptp(shares, axis=0) > 1.8).all()


def test_the_compiled_and_the_plain_physics_agree(robot):
    states = []
    for compiled in (True, False):
        simulator = Simulator(robot, 2, compiled)
        simulator.world.drive((0.9, 1.4), 0.0)
        simulator.advance(0.3)
        states.append(simulator.world.vector)
    assert states[0] == pytest.approx(states[1], rel=1e-9, abs=1e-12)


def test_the_compiled_code_checks_its_indices():
    state, known = np.zeros(20)[: motion.LEFT_GAP], np.ones(len(motion.FIELDS))
    with pytest.raises(IndexError):
        motion.compiled_advance()(state, known, 1.0, 1.0, ROLLING, math.nan, 0.01)
