"""A recording run again onto ROS topics, with a clock and without motors."""

from launch import LaunchDescription
from sigi_nodes.bringup.launching import replay_description


def generate_launch_description() -> LaunchDescription:
    """Start the player, and rviz if asked."""
    return replay_description()
