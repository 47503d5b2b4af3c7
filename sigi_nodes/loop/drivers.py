"""The topics of a robot's own ROS drivers, as the loop's devices."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rclpy.duration import Duration
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from sensor_msgs.msg import Imu, JointState
from std_msgs.msg import Float64MultiArray

from sigi_driver.devices import Devices
from sigi_driver.streams import Delivery
from sigi_driver.topics import TopicImu, TopicMotors, TopicWheels
from sigi_model.robot.hardware import RosDrivers
from sigi_model.robot.settings import Robot
from sigi_nodes.transport.inbox import best_effort
from sigi_nodes.transport.network import loopback_only, ros_context
from sigi_runtime.guardian import claim_motors

DISCOVERY_TIME = 5.0  # s, after which the loop starts anyway and names what is missing
_BACKLOG = 100  # messages
_OVERSPEED = 3  # a wheel is never faster than this many times its no-load speed
_LAST_WORD = Duration(seconds=1)


class _Subscription:
    """A ``Feed``. It is best-effort, and so hears publishers of either reliability."""

    def __init__(self, node: Node, kind: type, topic: str) -> None:
        self._subscription = node.create_subscription(
            kind, topic, lambda _: None, best_effort(_BACKLOG), raw=True
        )
        self.topic: str = self._subscription.topic_name
        self._kind = kind

    def take(self) -> Iterator[Delivery]:
        for _ in range(_BACKLOG):  # so that a flood cannot hold the loop
            if (taken := self._subscription.handle.take_message(self._kind, True)) is None:
                return
            data, about = taken
            arrival = about["received_timestamp"] or self.now()
            yield Delivery(data, arrival, about.get("publication_sequence_number"))

    def now(self) -> int:
        return time.time_ns()

    def publishers(self) -> int:
        return int(self._subscription.get_publisher_count())


class CommandPublisher:
    """A ``Sink``. It is reliable, which subscribers of either kind accept, and keeps no backlog."""

    def __init__(self, node: Node, topic: str) -> None:
        self._node, self._publisher = node, node.create_publisher(Float64MultiArray, topic, 1)
        self.topic: str = self._publisher.topic_name

    def send(self, data: bytes) -> None:
        """Publish a serialised message."""
        try:
            self._publisher.publish(data)
        except rclpy_implementation.RCLError:
            raise OSError(errno.EBUSY, f"{self.topic} takes no message") from None

    def subscribers(self) -> int:
        """Return how many subscribers are connected."""
        return int(self._publisher.get_subscription_count())

    def publishers(self) -> int:
        """Return how many publishers the topic has."""
        return int(self._node.count_publishers(self.topic))

    def close(self) -> None:
        """See the last message delivered, and leave the topic."""
        self._publisher.wait_for_all_acked(_LAST_WORD)
        self._node.destroy_publisher(self._publisher)


@contextmanager
def ros_devices(robot: Robot, settings: RosDrivers) -> Iterator[Devices]:
    """Connect to the drivers that ``settings`` names, and give them a moment to be discovered."""
    with ExitStack() as held:
        with loopback_only():
            node = Node(
                f"_sigi_loop_{os.getpid()}",
                context=held.enter_context(ros_context()),
                enable_rosout=False,
                start_parameter_services=False,
            )
        held.callback(node.destroy_node)
        topic = node.resolve_topic_name(settings.command_topic)
        held.enter_context(claim_motors(topic, node.context.get_domain_id()))
        commands = CommandPublisher(node, topic)
        held.callback(commands.close)
        timeout, motor = robot.safety.timeout, robot.motor
        fastest = _OVERSPEED * robot.limits.terminal_voltage / (motor.gear_ratio * motor.constant)
        joints = _Subscription(node, JointState, settings.joint_topic)
        imu = TopicImu(_Subscription(node, Imu, settings.imu_topic), settings, timeout)
        wheels = TopicWheels(joints, settings, timeout, robot.sample_time, fastest)
        end = time.monotonic() + DISCOVERY_TIME
        while not all([imu.read(0), wheels.read(0), commands.subscribers()]):
            if time.monotonic() > end:
                break
            time.sleep(robot.sample_time)
        yield Devices(imu, wheels, TopicMotors(commands, settings))
