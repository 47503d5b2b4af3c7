"""A linear gain in the loop that the robot really has: a filtered velocity and a delay."""

import numpy as np

from sigi_common.arrays import Array
from sigi_model.robot.dynamics import sampled_model
from sigi_model.robot.settings import Robot


def lagging_loop(robot: Robot, delay: int) -> tuple[Array, Array, Array]:
    """Return A, B and C of the plant with the estimator's velocity filter and a late voltage.

    The state is x, the last wheel angle and its last step, the filter's output, and the
    ``delay`` voltages on their way. C gives the estimate of x.
    """
    a, b = sampled_model(robot.physics)
    radius, cutoff, dt = robot.wheel.radius, robot.estimator.velocity_cutoff, robot.sample_time
    one = np.eye(7 + delay)
    rolled = one[0] / radius - one[2]
    step = rolled - one[4]
    rolling = one[6] + cutoff * (step + one[5] - 2 * dt * one[6]) / (2 + cutoff * dt)
    estimate = np.array([one[0], radius * (rolling + one[3]), one[2], one[3]])
    # The last column is the new voltage, which joins the back of the queue.
    both = np.zeros((7 + delay, 8 + delay))
    both[:4, :4], both[:4, 7:8] = a, b
    both[4:7, :-1] = rolled, step, rolling
    both[7:, 8:] = np.eye(delay)
    return both[:, :-1], both[:, -1:], estimate


def spectral_radius(robot: Robot, gain: Array, delay: int) -> float:
    """Return the largest pole's size under u = gain . estimate; below 1 is stable."""
    a, b, c = lagging_loop(robot, delay)
    return float(np.abs(np.linalg.eigvals(a + b @ gain.reshape(1, 4) @ c)).max())
