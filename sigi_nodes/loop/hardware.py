"""Opening the real robot that ``hardware.kind`` names."""

from contextlib import AbstractContextManager

from sigi_model.robot.settings import Robot
from sigi_runtime.rig import Rig, real_rig, rig_of


def open_rig(robot: Robot) -> AbstractContextManager[Rig]:
    """Return the robot's loop without nodes, for a ``with`` block that ends with zero volts."""
    if robot.hardware.kind == "balboa":
        return real_rig(robot)
    from sigi_nodes.loop.drivers import ros_devices

    return rig_of(robot, ros_devices(robot, robot.hardware.ros))
