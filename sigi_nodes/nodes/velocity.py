"""The ``cmd_vel`` subscription, which takes both of the types that teleoperation tools send."""

from collections.abc import Iterator
from typing import Any

from sigi_nodes.nodes.base import StackNode
from sigi_nodes.transport.inbox import Inbox, best_effort
from sigi_nodes.transport.topics import VELOCITY_TYPES, message_class

_KINDS = {name: message_class(name) for name in VELOCITY_TYPES}


class VelocityInbox:
    """Subscribes with the type of the newest publisher, and with ``usual`` while there is none.

    Fast DDS lets a process have one type on a topic. Besides, ``ros2 topic echo`` and rosbag2
    refuse a topic that has two.
    """

    def __init__(self, node: StackNode, usual: Any) -> None:
        self.problem = ""  # names a publisher that is not heard
        self._node, self._usual, self._kind = node, usual, usual
        self._inbox = Inbox(node, usual, "cmd_vel", best_effort(1))
        self._topic = node.resolve_topic_name("cmd_vel")
        self._publishers: dict[bytes, Any] = {}  # oldest first

    def __iter__(self) -> Iterator[Any]:
        """Take the messages that have arrived."""
        return iter(self._inbox)

    def follow(self) -> None:
        """Look at who publishes, and change the subscription's type if need be."""
        node = self._node
        if not (self._publishers or node.count_publishers(self._topic)):  # which costs far less
            return
        found = {bytes(p.endpoint_gid): p for p in node.get_publishers_info_by_topic(self._topic)}
        self._publishers = {gid: p for gid, p in self._publishers.items() if gid in found} | found
        usable = [p.topic_type for p in self._publishers.values() if p.topic_type in _KINDS]
        kind = _KINDS[usable[-1]] if usable else self._usual
        if kind is not self._kind:
            node.destroy_subscription(self._inbox.subscription)
            self._kind, self._inbox = kind, Inbox(node, kind, "cmd_vel", best_effort(1))
        unheard = next((p for p in found.values() if _KINDS.get(p.topic_type) is not kind), None)
        if unheard is None:
            self.problem = ""
            return
        remedy = (
            f"a newer publisher sends {kind.__name__}; stop one of them"
            if unheard.topic_type in _KINDS
            else f"it is a {unheard.topic_type}; send a Twist or a TwistStamped"
        )
        self.problem = f"cmd_vel from {unheard.node_name} is ignored, as {remedy}"
