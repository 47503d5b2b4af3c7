"""Designs the observer from robot.yaml, as a Kalman filter with nothing to tune.

The velocity of the centre of percussion does not depend on the voltage: its rate is proportional
to the pitch. So the observer takes any surprise in the pitch rate for an error of the voltage,
which makes it blind to the deadband, the backlash and the delay. What is left is a filter of two
states. Its process noise is the pitch's error, and its measurement noise is that of the encoders
and the backlash.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_discrete_are

from sigi_common.arrays import Array
from sigi_model.robot.closed_loop import FLOATS, Observer, linear_model
from sigi_model.robot.settings import Robot

_SLEW = 0.005  # rad/s, far more than a calibrated gyro drifts
_LEASH = 0.01  # rad
_GATE = 0.28  # of limits.velocity / bandwidth: a velocity error of about 0.6 of its limit trips it
_SETTLED = 0.02  # relative distance of a gain from the steady one
_LONGEST_RECOVERY = 1000  # samples


def encoder_count(robot: Robot) -> float:
    """Return the distance (m) that a wheel rolls for one count."""
    return math.tau * robot.wheel.radius / (robot.motor.counts_per_turn * robot.motor.gear_ratio)


def design_observer(robot: Robot) -> Observer:
    """Return the steady-state observer, which is the one that the robust proof is about."""
    return _design(robot)[0]


def recovery_gains(robot: Robot) -> list[Array]:
    """Return the Kalman filter's gains, sample by sample, after the velocity has become unknown."""
    return _design(robot)[1]


@lru_cache(maxsize=8)
def _design(robot: Robot) -> tuple[Observer, list[Array]]:
    bounds, period = robot.error_bounds, robot.sample_time
    model = linear_model(robot.physics)
    sampled = FLOATS.hold(model, period)
    by_rate = sampled[:2, 4] / sampled[3, 4]
    a = sampled[:2, :2] - np.outer(by_rate, sampled[3, :2])
    pull = abs(model[1, 2] - model[3, 2] * model[1, 4] / model[3, 4])  # m/s^2 for each rad
    acceleration = pull * (bounds.pitch + bounds.balance_point)
    # Both errors of the distance rolled are uniform. Covariances are in units of their variance.
    noise = math.hypot(encoder_count(robot), robot.wheel.radius * bounds.backlash) / math.sqrt(12)
    process = np.diag([0.0, (acceleration * period / noise) ** 2])

    def gain(prior: Array) -> Array:
        by_position = prior[0] / (prior[0, 0] + 1)
        return np.column_stack([by_position, [0, 0], by_rate - by_position * by_rate[0]])

    steady = gain(solve_discrete_are(a.T, np.eye(2, 1), process, np.eye(1)))
    gains: list[Array] = []
    covariance = np.diag([1.0, (robot.limits.velocity / noise) ** 2])
    for _ in range(_LONGEST_RECOVERY):
        prior = a @ covariance @ a.T + process
        gains.append(gain(prior))
        covariance = prior - np.outer(gains[-1][:, 0], prior[0])
        if np.allclose(gains[-1][:, 0], steady[:, 0], rtol=_SETTLED, atol=0):
            break
    observer = Observer(
        gain=steady.tolist(),
        delay=min(robot.estimator.delay, period),
        gate=max(_GATE * robot.limits.velocity / math.sqrt(acceleration / noise), 10 * noise),
        slew=_SLEW,
        leash=_LEASH,
    )
    return observer, gains
