"""Trajectories of the linear model, with the voltages that produce them."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_continuous_are

from sigi_common.arrays import Array
from sigi_control.lqr import design_lqr
from sigi_model.robot.driving import speed_follower
from sigi_model.robot.dynamics import continuous_model
from sigi_model.robot.settings import Robot


@dataclass(frozen=True, eq=False)
class Feedforward:
    """The model x+ = A x + B u, steered by u = steady voltage + gain (x - target).

    ``speed_gain`` does the same for the last three states, leaving the position free.
    ``cruise`` is the steady voltage for each m/s.
    """

    A: Array
    B: Array
    gain: Array
    speed_gain: Array
    cruise: float


@lru_cache(maxsize=4)
def feedforward(robot: Robot) -> Feedforward:
    """Return the paper's K_ff, which is a continuous-time LQR, with the model that it steers."""
    lqr = design_lqr(robot.plant)
    a, b = continuous_model(robot.physics)
    *weights, voltage = robot.control.feedforward_cost
    cog = robot.quantity_rows[4:]
    cost = solve_continuous_are(a, b, cog.T @ np.diag(weights) @ cog, [[voltage]])
    gain = -(b.T @ cost)[0] / voltage
    if np.abs(np.linalg.eigvals(lqr.A + lqr.B * gain)).max() >= 1:
        gain = lqr.K[0]  # the sample time is too long for a continuous-time design
    follower = speed_follower(robot)
    return Feedforward(lqr.A, lqr.B[:, 0], gain, follower.gain, follower.cruise)


@lru_cache(maxsize=4)
def manoeuvre(robot: Robot) -> tuple[Array, Array]:
    """Return the states and voltages of the paper's manoeuvre: rest, travel, rest.

    While travelling, the error e = r - x from the ramp r obeys e+ = (A + B K) e - B t. The
    transition voltage t is the one of least energy that ends the travel at rest.
    """
    model, settings = feedforward(robot), robot.control.manoeuvre
    rest = round(settings.rest / robot.sample_time)
    steps = round(settings.travel / robot.sample_time)
    closed = model.A + np.outer(model.B, model.gain)
    effects = np.empty((steps, 4))  # of each step's voltage on the last error
    effects[-1] = model.B
    for step in range(steps - 1, 0, -1):
        effects[step - 1] = closed @ effects[step]
    error = np.array([0.0, settings.speed, 0.0, 0.0])
    shortfall = np.linalg.matrix_power(closed, steps) @ error - error
    transition = np.linalg.lstsq(effects.T, shortfall, rcond=None)[0]

    states, voltages = np.zeros((2 * rest + steps + 1, 4)), np.zeros(2 * rest + steps + 1)
    cruising = model.cruise * settings.speed
    for step in range(steps):
        ramp = (settings.speed * step * robot.sample_time, settings.speed, 0.0, 0.0)
        state = states[rest + step]
        voltages[rest + step] = cruising + model.gain @ (state - ramp) + transition[step]
        states[rest + step + 1] = model.A @ state + model.B * voltages[rest + step]
    states[rest + steps :] = (settings.speed * steps * robot.sample_time, 0.0, 0.0, 0.0)
    states.flags.writeable = voltages.flags.writeable = False
    return states, voltages
