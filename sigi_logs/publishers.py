"""Following one publisher of a sensor's topic, where a bag holds several mixed together.

The first frame and list of joints are followed, and wheel angles that jump to exactly zero are left
out.
"""

from typing import Any

from sigi_driver.samples import ImuSample, WheelSample

_SILENCE = 5 * 10**8  # ns, after which another publisher may take over
_SLACK = 0.05  # rad; a few encoder steps


class OnePublisher:
    """Tells which of a topic's messages to use. A bag does not record who sent them.

    Publishers are told apart by their frame and their list of joints. With ``by_value``, wheel
    angles that jump to exactly zero are another publisher's too: ``joint_state_publisher`` sends
    those for joints that it knows nothing about.
    """

    def __init__(self, by_value: bool) -> None:
        self._by_value = by_value
        self._sender: object = None
        self._last: ImuSample | WheelSample | None = None
        self._arrival = 0
        self._stride = 0.0  # rad, between the last two samples
        self._interrupted = False
        self._interruptions = self._left_out = self._repeats = 0

    @property
    def heard(self) -> bool:
        """Whether any message has been used."""
        return self._last is not None

    def accepts(self, message: Any, sample: ImuSample | WheelSample, arrival: int) -> bool:
        """Take the topic's next message, decoded as ``sample``, which arrived at this time (ns)."""
        sender, last = (message.header.frame_id, getattr(message, "name", None)), self._last
        if last is not None and abs(arrival - self._arrival) < _SILENCE:
            if self._is_foreign(sender, sample, last):
                self._interrupted = True
                self._left_out += 1
                return False
            self._interruptions += self._interrupted
            self._repeats += sample.stamp == last.stamp != 0 and sample != last
        if isinstance(sample, WheelSample) and isinstance(last, WheelSample):
            self._stride = max(abs(sample.left - last.left), abs(sample.right - last.right))
        self._sender, self._last, self._arrival, self._interrupted = sender, sample, arrival, False
        return True

    def _is_foreign(
        self, sender: object, sample: ImuSample | WheelSample, last: ImuSample | WheelSample
    ) -> bool:
        if not (isinstance(sample, WheelSample) and isinstance(last, WheelSample)):
            return sender != self._sender
        now, before = (max(abs(each.left), abs(each.right)) for each in (sample, last))
        if sender != self._sender:
            return bool(before or not now)  # one that sends zeros gives way to one that moves
        if now or not before or not self._by_value:
            return False
        jumps = before > 3 * self._stride + _SLACK
        return jumps or sample.stamp == last.stamp != 0 or self._interruptions > 1

    def warning(self) -> str | None:
        """Say what was wrong with the topic, if anything."""
        if self._interruptions > 1:
            which = "zero wheel angles or other joints"
            which = which if isinstance(self._last, WheelSample) else "another frame"
            return (
                f"has a second publisher, whose {self._left_out} messages ({which}) are left out; "
                "stop or remap it before the next recording"
            )
        if self._repeats:
            return (
                f"repeats {self._repeats} stamps with other values, of which the last are used; "
                "look for a second publisher or a coarse clock"
            )
        return None
