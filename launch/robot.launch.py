"""The stack on the robot. Arm it with button A or the control/arm service."""

from launch import LaunchDescription
from sigi_nodes.bringup.launching import stack_description


def generate_launch_description() -> LaunchDescription:
    """Lay out the processes from the table of nodes."""
    return stack_description("robot")
