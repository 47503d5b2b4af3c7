"""The stack on the simulated robot, which calibrates and arms by itself."""

from launch import LaunchDescription
from sigi_nodes.bringup.launching import stack_description


def generate_launch_description() -> LaunchDescription:
    """Lay out the processes from the table of nodes."""
    return stack_description("sim")
