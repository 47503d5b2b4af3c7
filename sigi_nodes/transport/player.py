"""Publishing recorded messages with a clock, out of the reach of any motors."""

import time
from collections.abc import Iterable
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from sigi_nodes.bringup.table import REPLAY
from sigi_nodes.transport.network import replay_namespace, ros_context
from sigi_nodes.transport.topics import TOPICS, Topic, message_class

_CLOCK_PERIOD = 10_000_000  # ns
_DISCOVERY_TIME = 1.0  # s, for subscribers to find a new participant
_MATCH_TIME = 0.05  # s, for them to find one more of its publishers


def play(
    messages: Iterable[tuple[str, str, int, bytes]], rate: float = 1.0, namespace: str = REPLAY
) -> int:
    """Publish (topic, type, time in ns, CDR) at ``rate`` times real time; return how many.

    Every topic goes under ``replay_namespace(namespace)``, and only ``/clock`` outside it. Types
    that are not installed are left out with a warning.
    """
    with ros_context() as context:
        node = Node("player", namespace=replay_namespace(namespace), context=context)
        publishers: dict[str, Any] = {}
        clock = node.create_publisher(Clock, "/clock", 1)
        time.sleep(_DISCOVERY_TIME)
        count, first, shown, start = 0, None, 0, time.monotonic()
        for topic, kind, stamp, data in messages:
            if topic not in publishers:
                publishers[topic] = _advertise(node, topic, kind)
                time.sleep(_MATCH_TIME)
                start += _MATCH_TIME
            if first is None:
                first, shown, start = stamp, stamp - _CLOCK_PERIOD, time.monotonic()
            while True:  # the clock also runs through a gap in the recording
                now = min(stamp, shown + _CLOCK_PERIOD)
                time.sleep(max(0.0, start + (now - first) / 1e9 / rate - time.monotonic()))
                if now > shown:
                    clock.publish(Clock(clock=Time(nanoseconds=(shown := now)).to_msg()))
                if now == stamp:
                    break
            if publishers[topic]:
                publishers[topic].publish(bytes(data))
                count += 1
        for publisher in filter(None, publishers.values()):
            publisher.wait_for_all_acked(Duration(seconds=1))
        node.destroy_node()
    return count


def _advertise(node: Node, topic: str, type_name: str) -> Any:
    kind = message_class(type_name)
    if kind is None:
        node.get_logger().warning(f"{topic} is left out, as {type_name} is not installed")
        return None
    # Our own topics lose the namespace in which they were recorded.
    name = topic.strip("/")
    known = next((key for key in TOPICS if f"/{name}".endswith(f"/{key.strip('/')}")), None)
    # The name decides on durability: many bags hold /tf_static without its own.
    style = TOPICS[known] if known else Topic(type_name)
    return node.create_publisher(kind, known.strip("/") if known else name, style.qos())
