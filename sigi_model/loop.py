"""A linear plant in feedback with a network."""

from dataclasses import dataclass

import numpy as np

from sigi_model.arrays import Array
from sigi_model.network import Network
from sigi_model.robot import Robot


@dataclass(frozen=True, eq=False)
class Loop:
    """x+ = A x + B clip(network(x)), in the user's units.

    ``input_limit`` bounds each input and ``state_limits`` each state, in absolute value.
    ``limit_rows`` adds the limits |row . x| <= 1.
    """

    A: Array
    B: Array
    network: Network
    input_limit: Array | None = None
    state_limits: Array | None = None
    limit_rows: Array | None = None
    sample_time: float | None = None

    def control(self, states: Array) -> Array:
        """Return the clipped inputs at one state, or at one state per row."""
        inputs = self.network(states)
        if self.input_limit is None:
            return inputs
        return np.clip(inputs, -self.input_limit, self.input_limit)

    def step(self, states: Array) -> Array:
        """Return the successor of one state, or of one state per row."""
        return states @ self.A.T + self.control(states) @ self.B.T


def robot_loop(robot: Robot, network: Network) -> Loop:
    """Close the loop of a robot's sampled linear model with a network."""
    from sigi_model.dynamics import sampled_model  # CasADi is slow to load and large in memory

    a, b = sampled_model(robot.physics)
    return Loop(
        A=a,
        B=b,
        network=network,
        input_limit=np.array([robot.input_limit]),
        state_limits=robot.state_limits,
        limit_rows=(robot.quantity_rows / robot.quantity_limits[:, None])[4:],
        sample_time=robot.sample_time,
    )
