"""The standard ROS 2 message types, without ROS, and the topics that every Sigi bag has."""

from functools import cache
from typing import Any

STRING = "std_msgs/msg/String"
DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"
IMU = "sensor_msgs/msg/Imu"
JOINT_STATE = "sensor_msgs/msg/JointState"
TWIST = "geometry_msgs/msg/Twist"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"
VECTOR_STAMPED = "geometry_msgs/msg/Vector3Stamped"

FORMAT_VERSION = 1
CONFIGURATION_TOPIC = "/sigi/configuration"
CONTROLLER_TOPIC = "/sigi/controller"


@cache
def typestore() -> Any:
    """Return rosbags' definitions of the standard types."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_JAZZY)


def encode_string(text: str) -> bytes:
    """Serialise a std_msgs/String."""
    data = text.encode() + b"\0"
    return b"\0\1\0\0" + len(data).to_bytes(4, "little") + data
