"""The robot's linear model in feedback with a network."""

import numpy as np

from sigi_model.loop import Loop, linear_loop
from sigi_model.network import Network
from sigi_model.robot.settings import Robot


def robot_loop(robot: Robot, network: Network) -> Loop:
    """Close the loop of a robot's sampled linear model with a network."""
    from sigi_model.robot.dynamics import (
        sampled_model,  # CasADi is slow to load and large in memory
    )

    a, b = sampled_model(robot.physics)
    return linear_loop(
        A=a,
        B=b,
        network=network,
        input_limit=np.array([robot.input_limit]),
        state_limits=robot.state_limits,
        limit_rows=(robot.quantity_rows / robot.quantity_limits[:, None])[4:],
        sample_time=robot.sample_time,
    )
