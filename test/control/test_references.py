import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigi_control.command import balance_command
from sigi_control.feedforward import feedforward, manoeuvre
from sigi_control.laws import load_law
from sigi_control.reference import Reference, References
from sigi_estimator.estimator import Estimate
from sigi_model.robot.dynamics import sampled_model
from sigi_sim.rig import SimulatedRig

ORIGIN = Estimate(0, 0, 0, 0, 0, 0, 0)
REST = Reference(0, 0, 0, 0, 0, 0)


def assert_obeys_the_model(robot, states, voltages, tolerance):
    a, b = sampled_model(robot.physics)
    successors = states @ a.T + np.outer(voltages, b)
    np.testing.assert_allclose(successors[:-1], states[1:], atol=tolerance)


def test_the_feedforward_gain_is_the_papers(robot):
    assert feedforward(robot).gain == pytest.approx([0.91287, 4.3439, 4.6349, 0.43292], rel=2e-5)


@pytest.mark.parametrize("changes", [{}, {"body.cog_height": 0.03, "control.manoeuvre.travel": 3}])
def test_the_manoeuvre_is_a_trajectory_from_rest_to_rest(robot, changes):
    robot = robot.changed(changes)
    states, voltages = manoeuvre(robot)
    assert_obeys_the_model(robot, states, voltages, 1e-9)
    assert states[-1] == pytest.approx([0.05 * robot.control.manoeuvre.travel, 0, 0, 0])
    assert not voltages[:1000].any()
    assert not voltages[-1001:].any()
    if not changes:
        assert states[2000] == pytest.approx([0.5, 0.05, 0, 0], abs=2e-3)


def test_commands_are_limited_feasible_and_time_out(robot):
    references, rows, estimate = References(robot), [], ORIGIN
    for step in range(4000):
        if step < 1000 and step % 10 == 0:
            references.drive(9.0, -9.0, step * 10**7)
        rows.append(references.step(estimate, step * 10**7))
        estimate = Estimate(0, *rows[-1][:6])
    table = np.array(rows)
    assert_obeys_the_model(robot, table[:, :4], table[:, 6], 2e-5)
    assert table[1000, [1, 5]] == pytest.approx([0.25, -1.5], abs=2e-3)
    assert table[:, 1].max() <= 0.25 * 1.01  # the wheels run ahead to end the lean
    assert np.abs(np.diff(table[:, 1])).max() <= 0.15 * 0.01 * 1.1
    assert np.abs(np.diff(table[:, 5])).max() <= 3.0 * 0.01 + 1e-12
    assert table[1041, 5] == -1.5 < table[1042, 5]
    assert not table[-1, [1, 2, 3, 5, 6, 7]].any()


def test_the_reference_waits_for_a_blocked_robot(robot):
    references = References(robot)
    for step in range(2000):
        references.drive(0.1, 1.0, step * 10**7)
        reference = references.step(ORIGIN, step * 10**7)
    assert 0.1 < reference.position < 0.2
    assert 1.0 < reference.yaw < 1.3


def test_driving_takes_over_from_the_manoeuvre_without_a_jump(robot):
    references = References(robot)
    references.hold(3.0, 1.0)
    assert references.track()
    assert not references.track()
    rows = []
    for step in range(1600):
        references.drive(0.0 if step < 1500 else -0.1, 0.0, step * 10**7)
        assert references.tracking == (step < 1500)
        rows.append(references.step(ORIGIN._replace(position=3.2), step * 10**7))
    table = np.array(rows)
    assert_obeys_the_model(robot, table[:, :4], table[:, 6], 1e-9)


def test_mixing_is_the_papers_sum(robot):
    estimate = ORIGIN._replace(position=0.3, yaw=0.1, yaw_rate=0.2)
    reference = REST._replace(position=0.1, voltage=0.05)
    command = balance_command(robot, lambda error: error[0], estimate, reference)
    turn = 0.78 * 0.1 + 0.49 * 0.2
    assert command[1:3] == pytest.approx((0.25 + turn + 0.625, 0.25 - turn + 0.625))
    assert balance_command(robot, lambda _: 0.0, ORIGIN, REST)[1:3] == (0, 0)


@given(st.floats(-2, 2), st.floats(-9, 9))
def test_yaw_control_never_takes_voltage_from_balance(robot, volts, yaw):
    command = balance_command(robot, lambda _: volts, ORIGIN._replace(yaw=yaw), REST)
    terminals = np.array(command[1:3])
    assert np.abs(terminals).max() <= 2.625 + 1e-12
    assert np.mean(terminals - 0.625 * np.sign(terminals)) == pytest.approx(volts, abs=1e-12)


def test_the_simulated_robot_drives_turns_and_stops(robot):
    rig = SimulatedRig(robot, load_law("lqr", robot))
    control = rig.tick.control
    rig.calibrate()
    assert not control.drive(0.1, 0, 0, 1).accepted
    control.arm()
    for _ in range(700):
        now = rig.step().command.stamp
        assert control.drive(0.2, 0.5, 0, now).accepted
    assert not control.track().accepted
    assert rig.simulator.state[1] == pytest.approx(0.2, abs=0.03)
    assert rig.simulator.yaw == pytest.approx(3.45, abs=0.2)
    for speed, stamp in ((math.nan, 0), (math.inf, 0), (0.1, now - 10**9), (0.1, now + 10**9)):
        assert not control.drive(speed, 0, stamp, now).accepted
    for _ in range(900):
        rig.step()
    assert rig.simulator.state[1] == pytest.approx(0, abs=0.02)
    assert control.track().accepted
