"""A stack's 100 Hz topics, joined into samples as they arrive."""

import math
from collections import deque
from typing import Any

from sigi_logs import wire
from sigi_nodes.transport.clock import SECOND
from sigi_nodes.view.source import WINDOW, Sample, next_sample

# In this order within a tick, so that a state finds its own reference and command.
DECODERS = {
    "reference": wire.decode_reference,
    "motor_command": wire.decode_command,
    "state": wire.decode_state,
}
_TOPICS = tuple(DECODERS)


class Ticks:
    """Joins the messages of the three topics into samples, also where they are thinned unevenly."""

    def __init__(self) -> None:
        self.breaks = 0
        self.samples: deque[Sample] = deque()
        # Messages by their stamp and their place in ``_TOPICS``.
        self._arrived: dict[tuple[int, int], Any] = {}
        self._held: dict[tuple[int, int], Any] = {}
        self._latest: dict[str, Any] = {}
        self._origin = 0

    def add(self, topic: str, stamp: int, value: Any) -> None:
        """Take a decoded message."""
        self._arrived[stamp, _TOPICS.index(topic)] = value

    def join(self) -> None:
        """Make samples of all but the newest tick, whose messages may still be on their way."""
        if not self._arrived:
            return
        newest = max(stamp for stamp, _ in self._arrived)
        messages, self._arrived, self._held = self._held | self._arrived, {}, {}
        for stamp, order in sorted(messages):
            if stamp == newest:
                self._held[stamp, order] = messages[stamp, order]
                continue
            self._latest[topic := _TOPICS[order]] = messages[stamp, order]
            if topic == "state":
                self._append(stamp)

    def restart(self) -> None:
        """Forget everything, as what follows is another run."""
        self.breaks += 1
        self.samples.clear()
        self._arrived, self._held, self._latest = {}, {}, {}

    def _append(self, stamp: int) -> None:
        samples, latest = self.samples, self._latest
        gap = (stamp - self._origin) / SECOND - samples[-1].time if samples else math.inf
        if abs(gap) > WINDOW:
            self.breaks, self._origin = self.breaks + 1, stamp
            samples.clear()
        elif gap <= 0:
            return
        parts = latest["state"], latest.get("reference"), latest.get("motor_command")
        last, now = samples[-1] if samples else None, (stamp - self._origin) / SECOND
        samples.append(next_sample(last, now, *parts))
        while samples[0].time < now - WINDOW:
            samples.popleft()
