"""What split nodes need in place of direct calls: a start together, and word of trouble."""

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import serialize_message
from rosgraph_msgs.msg import Clock

from sigi_logs.message_types import encode_string
from sigi_nodes.nodes.base import UNHEARD, StackNode
from sigi_nodes.transport.clock import SECOND
from sigi_nodes.transport.inbox import Inbox, best_effort
from sigi_nodes.transport.topics import Outlet


class Roll:
    """Calls the roll of ``await_nodes``, so that none of them misses the first tick."""

    def __init__(self, node: StackNode) -> None:
        self._node = node
        prefix = node.get_namespace().rstrip("/")
        # Two reports lie half a second apart, in which the others have found each other too.
        self._missing = {f"{prefix}/{name}": 2 for name in node.settings["await_nodes"].split()}
        self._inbox = Inbox(node, DiagnosticArray, "/diagnostics", best_effort(100))

    @property
    def missing(self) -> str:
        """Name the nodes that are still awaited."""
        return ", ".join(name for name, reports in self._missing.items() if reports > 0)

    def complete(self) -> bool:
        """Say whether all have reported, having found the publishers of their inputs."""
        if not self._missing:
            return True
        for status in (status for message in self._inbox for status in message.status):
            if status.name in self._missing and all(v.key != UNHEARD for v in status.values):
                self._missing[status.name] -= 1
        if not self.missing:
            self._missing.clear()
            self._node.destroy_subscription(self._inbox.subscription)
        return False


def tell(outlet: Outlet, problem: str) -> None:
    """Pass a stage's problem on to ``control``, if there is one."""
    if problem:
        outlet.send(0, encode_string(problem))


def clock_bytes(stamp: int) -> bytes:
    """Serialise a stamp as a rosgraph_msgs/Clock."""
    message = Clock()
    message.clock.sec, message.clock.nanosec = divmod(stamp, SECOND)
    return bytes(serialize_message(message))


def clock_stamp(message: Clock) -> int:
    """Read the stamp of a rosgraph_msgs/Clock."""
    return int(message.clock.sec * SECOND + message.clock.nanosec)
