"""Zeros for a robot's ROS drivers when the loop's process dies or freezes.

This is a second line of defence, with no bound on its delay. Nothing is left to send zeros once
both processes are killed or the network is lost, so the motors' driver needs its own time-out.
"""

import threading
from contextlib import closing, suppress

from rclpy.node import Node

from sigi_driver.messages import encode_numbers
from sigi_nodes.loop.drivers import CommandPublisher
from sigi_runtime.ring import Ring

_REPEAT = 0.01  # s between zeros
_LAST_ZEROS = 50  # which gives a subscriber half a second to find the new publisher


class Backstop:
    """Watches the ring from a thread, and joins the command topic only while the loop is silent."""

    def __init__(self, node: Node, topic: str, ring: Ring, timeout: float) -> None:
        self._node, self._topic, self._ring, self._timeout = node, topic, ring, timeout
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="backstop", daemon=True)
        self._thread.start()

    def close(self, loop_died: bool) -> None:
        """Stop watching. A loop that has died has not sent its own last zero."""
        self._closing.set()
        self._thread.join()
        if loop_died:
            with closing(CommandPublisher(self._node, self._topic)) as publisher:
                for _ in range(_LAST_ZEROS):
                    _zero(publisher)
                    threading.Event().wait(_REPEAT)

    def _watch(self) -> None:
        ring, seen, looks = self._ring, 0, 0
        while not self._closing.wait(self._timeout / 4):
            before, seen = seen, ring.head()
            looks = looks + 1 if seen == before else 0
            if looks >= 4:
                with closing(CommandPublisher(self._node, self._topic)) as publisher:
                    while ring.head() == seen and not self._closing.wait(_REPEAT):
                        _zero(publisher)


def _zero(publisher: CommandPublisher) -> None:
    with suppress(OSError):
        publisher.send(encode_numbers(0.0, 0.0))
