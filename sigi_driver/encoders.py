"""Continuous wheel counts from 16-bit readings that carry no checksum."""

import errno
from collections import deque
from statistics import median_low

from sigi_driver.balboa import Balboa

Pair = tuple[int, int]

BURST = 3  # bad replies in a row that are never believed, however well they agree
_SURPRISE = 3  # counts off the prediction, from which a reply needs others to confirm it
_PATIENCE = 3  # samples for which an impossible reading must last before it is believed
_MEMORY = 5  # samples for which a past reading or speed says something about the present
_WARY = 10  # samples after a burst in which every reply needs confirming
_CREEP = 192  # counts: more than a halved low byte hides, and less than a wrong high byte adds


def wrapped(difference: int) -> int:
    """Return the shortest step between two 16-bit counts that differ by this much."""
    return (difference + 0x8000) % 0x10000 - 0x8000


class Encoders:
    """Unwraps both counts, and keeps garbled replies and resets of the board out of them.

    A reply that fits constant speed is taken at once. Any other, and a cleared marker, is believed
    only when ``BURST + 1`` replies agree, so that one of them is sound. The counts are the board's
    minus an origin, so only a change of origin can leave a lasting offset. It changes after a
    reset, and the counts then go on from the prediction.
    """

    def __init__(self, board: Balboa, max_step: int) -> None:
        """Start at zero. ``max_step`` is the most counts that a wheel can make in one sample."""
        self.glitches = 0
        self.resets = 0
        self._board = board
        self._max_step = max_step
        self._origin = (0, 0)  # what the board reads when our counts are zero
        self._recent = deque([(0, 0)], _MEMORY)  # the latest counts come last
        self._speed = (0.0, 0.0)  # counts per sample
        self._rejected: list[Pair] = []
        self._wary = 0
        self._unmarked = False  # a cleared marker was seen, and the origin is not yet renewed
        self._origin = self._baseline((0, 0))

    def read(self, samples: float = 1.0) -> Pair:
        """Return the counts, ``samples`` sample times after the last successful call.

        Raises ``OSError`` if a transfer fails or the replies do not agree.
        """
        counts, speed = self._recent[-1], self._speed
        ahead = _MEMORY if samples > _MEMORY else samples
        span = 1.0 if samples < 1.0 else samples
        expected = (counts[0] + round(speed[0] * ahead), counts[1] + round(speed[1] * ahead))
        reach = self._max_step * span
        glitches, surprise = self.glitches, 0 if self._wary else _SURPRISE
        reading = None if self._unmarked else self._vote(expected, surprise, tracking=True)
        if self.glitches - glitches > 1:
            self._wary = _WARY
        elif self._wary:
            self._wary -= 1
        if reading is None:
            self._unmarked = True  # marking the board erases the evidence, and may fail half-way
            reading = self._baseline(expected)
            self._unmarked = False
            # Counts that are far from zero have not restarted: the data line was stuck.
            if self._from_zero(reading) <= reach:
                return self._go_on_from(expected, reading)
        # After a longer burst that was believed, the way back may look like an impossible jump.
        near = _distance(reading, counts) <= reach
        if not (near or any(_distance(reading, past) <= reach for past in self._recent)):
            return self._reject(expected, reading)
        if near and not self._rejected:
            self._speed = ((reading[0] - counts[0]) / span, (reading[1] - counts[1]) / span)
        self._rejected.clear()
        self._recent.append(reading)
        return reading

    def _baseline(self, expected: Pair) -> Pair:
        """Set the marker, and return a confirmed reading."""
        self._board.mark()
        reading = self._vote(expected, 0, tracking=False)
        if reading is None:
            raise OSError(errno.EBADMSG, "its replies are garbled")
        return reading

    def _vote(self, expected: Pair, surprise: int, tracking: bool) -> Pair | None:
        """Return the first reply within ``surprise`` of the prediction, or that enough confirm.

        None means that the marker is cleared. Unless ``tracking``, the origin is not yet known.
        """
        reply = self._fetch(expected)
        if reply is not None and _distance(reply, expected) < surprise:
            return reply
        replies = [reply]
        for _ in range(2 * BURST):
            reply = self._fetch(expected)
            agreeing = 0
            for gap, other in enumerate(reversed(replies), 1):
                agreeing += self._agree(reply, other, gap, tracking)
            if agreeing >= BURST or (reply is not None and _distance(reply, expected) < surprise):
                self.glitches += len(replies) - agreeing
                return reply
            replies.append(reply)
        # Fast wheels or slow transfers spread the sound replies, but the median lies among them.
        marked = [reply for reply in replies if reply is not None]
        middle = (median_low(r[0] for r in marked), median_low(r[1] for r in marked))
        near = sum(_distance(reply, middle) <= self._max_step for reply in marked)
        self.glitches += len(replies) - near
        if near <= BURST:
            raise OSError(errno.EBADMSG, "the counts jump about")
        return middle

    def _fetch(self, expected: Pair) -> Pair | None:
        """Return one reply, unwrapped about the prediction, or None if it lacks the marker."""
        left, right, marked = self._board.read_counts()
        off_left = wrapped(left - self._origin[0] - expected[0])
        off_right = wrapped(right - self._origin[1] - expected[1])
        return (expected[0] + off_left, expected[1] + off_right) if marked else None

    def _agree(self, first: Pair | None, second: Pair | None, gap: int, tracking: bool) -> bool:
        """Return whether the wheels' turning explains two replies that are ``gap`` reads apart."""
        if first is None or second is None:
            return first is second
        step = max(map(abs, self._speed))
        if tracking:
            moved = min(_distance(first, self._recent[-1]), _distance(second, self._recent[-1]))
            step = moved if moved <= self._max_step else step
        apart = max(abs(wrapped(a - b)) for a, b in zip(first, second, strict=True))
        return apart <= 2 + gap * step // 8  # a read takes about a tenth of a sample

    def _reject(self, expected: Pair, reading: Pair) -> Pair:
        self.glitches += 1
        self._rejected.append(reading)
        if len(self._rejected) < _PATIENCE:
            self._recent.append(expected)
            return expected
        earlier = self._rejected.pop(0)
        if _distance(earlier, reading) > self._max_step * _PATIENCE:
            raise OSError(errno.EBADMSG, "the counts jump about")
        if _distance(reading, expected) <= _CREEP and self._from_zero(earlier) > self._max_step:
            # No reset explains it, so small errors that fitted the prediction have added up.
            self._rejected.clear()
            self._recent.append(reading)
            return reading
        return self._go_on_from(expected, reading)

    def _from_zero(self, reading: Pair) -> int:
        """Return how far the board's own counts are from where a reset puts them."""
        return max(abs(wrapped(a + b)) for a, b in zip(reading, self._origin, strict=True))

    def _go_on_from(self, counts: Pair, reading: Pair) -> Pair:
        origin = self._origin
        self._origin = (origin[0] + reading[0] - counts[0], origin[1] + reading[1] - counts[1])
        self.resets += 1
        self._rejected.clear()
        self._recent.append(counts)
        return counts


def _distance(first: Pair, second: Pair) -> int:
    left, right = abs(first[0] - second[0]), abs(first[1] - second[1])
    return left if left > right else right
