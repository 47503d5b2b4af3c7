"""Networks that balance the linear model, and not the robot."""

import numpy as np
import pytest
from scipy.signal import place_poles
from true_robots import Fleet

from sigi_model.controller_folder import load_controller
from sigi_model.network import Layer, Network
from sigi_model.robot.dynamics import sampled_model
from sigi_model.robot.loop import robot_loop
from sigi_verification.trust import check
from sigi_verification.verify import verify, verify_robust

pytestmark = pytest.mark.usefixtures("coarse_volumes")


def first_link(stage, share):
    if share > 0:
        raise KeyboardInterrupt


def growth(robot, loop, rest, delay):
    """By how much a tiny tilt has grown after 10 s on the nonlinear robot."""
    start = rest + np.array([0, 0, 1e-7, 0])
    fleet = Fleet(robot, loop, start[None], {}, np.array([delay]))
    for _ in range(1000):
        fleet.step()
    return np.abs(fleet.states[:, 0] - rest).max() / 1e-7


def assert_only_linear(robot, loop, words):
    linear = verify(loop, robot.physics, work=300, progress=first_link)
    assert linear.certified, linear.reason
    rest = check(linear.certificate, loop).equilibrium
    robust = verify_robust(loop, robot, work=20)
    assert (robust.certified, robust.certificate, robust.box_share) == (False, None, 0)
    assert words in robust.reason
    assert growth(robot, loop, rest, 1.0) > 100
    return rest


def test_the_papers_network_is_unstable_with_the_filter_and_delay(robot):
    robot = robot.changed({"estimator.observer": False})
    assert_only_linear(robot, load_controller("paper").loop, "unstable with the velocity filter")


def test_a_gain_that_is_unstable_only_with_delay(robot):
    robot = robot.changed({"estimator.delay": 0})
    a, b = sampled_model(robot.physics)
    gain = -place_poles(a, b, [0.99, 0.98, 0.97, -0.7]).gain_matrix
    loop = robot_loop(robot, Network((Layer(gain, np.zeros(1)),), "relu"))
    rest = assert_only_linear(robot, loop, "unstable with the observer and 10 ms of delay")
    assert growth(robot, loop, rest, 0.0) < 1
