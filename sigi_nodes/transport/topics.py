"""The topics of the stack, and publishing on them."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

JOINT_STATE = "sensor_msgs/msg/JointState"
TRANSFORMS = "tf2_msgs/msg/TFMessage"
VELOCITY_TYPES = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/Twist")


@dataclass(frozen=True)
class Topic:
    """How a topic is published."""

    type: str
    latched: bool = False
    recorded: bool = True
    recorded_as: str = ""  # its name in a bag, where that differs

    def qos(self, depth: int = 100) -> QoSProfile:
        """Offer reliable delivery, which reliable and best-effort subscribers both accept."""
        if self.latched:
            return QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        return QoSProfile(depth=depth)


TOPICS = {
    "imu/data_raw": Topic("sensor_msgs/msg/Imu"),
    "imu/data": Topic("sensor_msgs/msg/Imu"),
    "joint_states": Topic(JOINT_STATE),
    "state": Topic(JOINT_STATE),
    "reference": Topic(JOINT_STATE),
    "motor_command": Topic(JOINT_STATE),
    "odom": Topic("nav_msgs/msg/Odometry"),
    "/tf": Topic(TRANSFORMS),
    "/tf_static": Topic(TRANSFORMS, latched=True),
    "robot_description": Topic("std_msgs/msg/String", latched=True),
    "battery_state": Topic("sensor_msgs/msg/BatteryState"),
    "/diagnostics": Topic("diagnostic_msgs/msg/DiagnosticArray"),
    "markers": Topic("visualization_msgs/msg/MarkerArray", recorded=False),
    "sim/impulse": Topic("geometry_msgs/msg/Vector3Stamped"),
    # What control took from cmd_vel, whose own type depends on its publisher.
    "_cmd_vel": Topic(VELOCITY_TYPES[0], recorded_as="cmd_vel"),
    # Hidden, and no part of the interface: what split nodes would otherwise tell by a call.
    "_buttons": Topic("sensor_msgs/msg/Joy", recorded=False),
    "_sensor_problem": Topic("std_msgs/msg/String", recorded=False),
    "_motor_problem": Topic("std_msgs/msg/String", recorded=False),
    "_delays": Topic("std_msgs/msg/String", recorded=False),
    "_tick_begun": Topic("rosgraph_msgs/msg/Clock", recorded=False),
    "_tick_ended": Topic("rosgraph_msgs/msg/Clock", recorded=False),
}


def message_class(name: str) -> Any:
    """Return the class of a type such as ``std_msgs/msg/String``; None if it is not installed."""
    package, *_, kind = name.split("/")
    if not (package.isidentifier() and package.endswith(("_msgs", "_interfaces"))):
        return None  # a bag names its types, and may not have just any module imported
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind, None)
    except ImportError:
        return None


class Outlet:
    """A publisher of serialised messages, which also feeds a recorder in the same process."""

    def __init__(
        self,
        node: Node,
        name: str,
        record: Callable[[str, int, bytes], None] | None,
        shed: Callable[[int], None],
        advertised: bool = True,
    ) -> None:
        """``shed`` is told of each message that the middleware has no time for."""
        topic = TOPICS[name]
        kind = message_class(topic.type) if advertised else None  # pip has no tf2_msgs
        self._publisher = kind and node.create_publisher(kind, name, topic.qos())
        self._record = record if topic.recorded else None
        self._name, self._shed = name, shed

    @property
    def heard(self) -> bool:
        """Whether anyone subscribes."""
        return bool(self._publisher and self._publisher.get_subscription_count())

    def send(self, stamp: int, data: bytes, publish: bool = True) -> None:
        """Record the message, and publish it unless it is thinned out."""
        if publish and self._publisher:
            try:
                self._publisher.publish(data)
            except rclpy_implementation.RCLError:  # Fast DDS gives up after waiting for 100 ms
                self._shed(1)
        if self._record:
            self._record(self._name, stamp, data)
