"""Subscriptions that the loop's own thread takes from, so that no service can delay a step.

An rclpy executor rebuilds a wait set of all the node's entities for every message, which costs
several times the step itself. This waits on one subscription, as ``rclpy.wait_for_message`` does.
"""

from collections.abc import Iterator
from typing import Any

from rclpy.callback_groups import CallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy


class _Unexecuted(CallbackGroup):
    """Keeps executors away from its entities."""

    def can_execute(self, entity: Any) -> bool:
        return False


def best_effort(depth: int = 10) -> QoSProfile:
    """Return the quality of service that matches every publisher, reliable or not."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class Inbox:
    """The waiting messages of one topic."""

    def __init__(
        self, node: Node, kind: Any, topic: str, qos: QoSProfile | None = None, raw: bool = False
    ) -> None:
        self.subscription = node.create_subscription(
            kind, topic, lambda _: None, qos or best_effort(), callback_group=_Unexecuted(), raw=raw
        )
        self._take = self.subscription.handle.take_message
        self._kind, self._raw = kind, raw
        context: Any = node.context.handle
        self._set = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, context)

    def __iter__(self) -> Iterator[Any]:
        """Take the messages that have arrived, oldest first."""
        while (taken := self._take(self._kind, self._raw)) is not None:
            yield taken[0]

    def wait(self, seconds: float) -> Any:
        """Take the oldest message, or None if none arrives in time."""
        self._set.clear_entities()
        self._set.add_subscription(self.subscription.handle)
        self._set.wait(max(0, round(seconds * 1e9)))
        return next(iter(self), None)

    def newest(self, seconds: float) -> Any:
        """Like ``wait``, but drop any backlog."""
        first = self.wait(seconds)
        return first and [first, *self][-1]
