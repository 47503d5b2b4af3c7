"""The linear-quadratic regulator. It needs scipy alone, so the robot computes it itself."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from sigi_model.arrays import Array
from sigi_model.dynamics import sampled_model
from sigi_model.errors import InputError
from sigi_model.loop import Loop, robot_loop
from sigi_model.network import Layer, Network
from sigi_model.robot import Robot

SMALLEST_LEAN = 1e-3  # rad; no estimator of this kind resolves less


class DesignError(InputError):
    """The parameters are valid one by one, but no controller exists for them together."""


@dataclass(frozen=True, eq=False)
class Lqr:
    """u = +K x minimises the sum of x'Qx + u'Ru along x+ = A x + B u; the minimum is x'Px."""

    A: Array
    B: Array
    Q: Array
    R: Array
    P: Array
    K: Array


def design_lqr(robot: Robot, source: str = "robot.yaml") -> Lqr:
    """Solve the Riccati equation of a robot; ``source`` names its file in errors."""
    cog = robot.quantity_rows[4:]
    q = cog.T @ np.diag([robot.cost.cog_position, robot.cost.cog_velocity]) @ cog
    r = np.array([[robot.cost.voltage]])
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            a, b = sampled_model(robot.physics)
            p = solve_discrete_are(a, b, q, r)
            gain = -np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
            closed = a + b @ gain
            residual = closed.T @ p @ closed + q + gain.T @ r @ gain - p
            solved = np.abs(residual).max() <= 1e-6 * np.abs(p).max()
            stable = solved and np.abs(np.linalg.eigvals(closed)).max() < 1 - 1e-7
    except ValueError:  # includes LinAlgError
        stable = False
    if not stable:
        remedy = "check the units of body, wheel, motor and cost"
        raise DesignError(source, "", "describes a robot that cannot be stabilised", remedy)
    if _largest_lean(robot) < SMALLEST_LEAN:
        problem = (
            f"describes a robot that cannot be stabilised: at {robot.input_limit:g} V its motors "
            f"hold a lean of only {_largest_lean(robot):.1g} rad"
        )
        raise DesignError(source, "", problem, "check the units of body, motor and limits")
    return Lqr(a, b, q, r, p, gain)


def lqr_loop(robot: Robot, source: str = "robot.yaml") -> Loop:
    """Return the robot under its saturated LQR, written as a network of one layer."""
    return robot_loop(robot, Network((Layer(design_lqr(robot, source).K, np.zeros(1)),), "relu"))


def _largest_lean(robot: Robot) -> float:
    """Return the sine of the pitch at which gravity's torque equals the motors' stall torque."""
    motor, body = robot.motor, robot.body
    stall = 2 * motor.gear_ratio * motor.constant * robot.input_limit / motor.resistance
    return stall / (body.mass * body.gravity * body.cog_height)
