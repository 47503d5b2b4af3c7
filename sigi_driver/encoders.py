"""Continuous wheel counts from 16-bit readings that carry no checksum."""

import errno

from sigi_driver.balboa import Balboa

_SURPRISE = 3  # counts off the prediction, from which a reading is confirmed by another
_PATIENCE = 3  # impossible readings in a row that must agree before they are believed


def wrapped(difference: int) -> int:
    """Return the shortest step between two 16-bit counts that differ by this much."""
    return (difference + 0x8000) % 0x10000 - 0x8000


class Encoders:
    """Unwraps both counts, and keeps garbled replies and resets of the board out of them.

    A reading that departs from constant speed is read again. One that no motor could reach is
    replaced by the prediction; as later steps are taken from the last good reading, nothing of it
    lasts. After a reset the counts go on from the prediction.
    """

    def __init__(self, board: Balboa, max_step: int) -> None:
        """Start at zero. ``max_step`` is the most counts that a wheel can make in one sample."""
        self.glitches = 0
        self.resets = 0
        self._board = board
        self._max_step = max_step
        board.mark()
        left, right, _ = board.read_counts()
        self._origin = (left, right)  # what the board reads when our counts are zero
        self._counts = (0, 0)
        self._speed = (0.0, 0.0)  # counts per sample
        self._rejected: list[tuple[int, int]] = []

    def read(self, samples: float = 1.0) -> tuple[int, int]:
        """Return the counts, ``samples`` sample times after the last successful call."""
        counts, speed = self._counts, self._speed
        ahead = min(samples, 3.0)  # speed says nothing about a longer gap
        expected = (counts[0] + round(speed[0] * ahead), counts[1] + round(speed[1] * ahead))
        reading, marked, miss = self._fetch(expected)
        if not marked or miss >= _SURPRISE:
            reading, marked = self._confirm(expected, reading, marked, miss)
        if not marked:
            self._board.mark()
            reading, marked, _ = self._fetch(expected)  # only a marked reply is a baseline
            if not marked:
                raise OSError(errno.EBADMSG, "its replies are garbled")
            self.resets += 1
            return self._go_on_from(expected, reading)
        if _distance(reading, counts) > self._max_step * max(samples, 1.0):
            return self._reject(expected, reading)
        if not self._rejected:
            span = max(samples, 1.0)
            self._speed = ((reading[0] - counts[0]) / span, (reading[1] - counts[1]) / span)
        self._rejected.clear()
        self._counts = reading
        return reading

    def _fetch(self, expected: tuple[int, int]) -> tuple[tuple[int, int], bool, int]:
        left, right, marked = self._board.read_counts()
        off_left = wrapped(left - self._origin[0] - expected[0])
        off_right = wrapped(right - self._origin[1] - expected[1])
        reading = (expected[0] + off_left, expected[1] + off_right)
        return reading, marked, max(abs(off_left), abs(off_right))

    def _confirm(
        self, expected: tuple[int, int], first: tuple[int, int], marked: bool, miss: int
    ) -> tuple[tuple[int, int], bool]:
        second, still_marked, second_miss = self._fetch(expected)
        if marked != still_marked:
            self.glitches += 1
            return (first, True) if marked else (second, True)
        # The wheels turn on for about a tenth of a sample between the two reads.
        drift = 2 + _distance(second, self._counts) // 8
        if _distance(first, second) <= min(drift, self._max_step // 5):
            return second, marked
        self.glitches += 1
        return (first if miss < second_miss else second), marked

    def _reject(self, expected: tuple[int, int], reading: tuple[int, int]) -> tuple[int, int]:
        self.glitches += 1
        self._rejected.append(reading)
        if len(self._rejected) < _PATIENCE:
            self._counts = expected
            return expected
        earlier = self._rejected.pop(0)
        if _distance(earlier, reading) > self._max_step * _PATIENCE:
            raise OSError(errno.EBADMSG, "the counts jump about")
        self.resets += 1
        return self._go_on_from(expected, reading)

    def _go_on_from(self, counts: tuple[int, int], reading: tuple[int, int]) -> tuple[int, int]:
        origin = self._origin
        self._origin = (origin[0] + reading[0] - counts[0], origin[1] + reading[1] - counts[1])
        self._rejected.clear()
        self._counts = counts
        return counts


def _distance(first: tuple[int, int], second: tuple[int, int]) -> int:
    return max(abs(first[0] - second[0]), abs(first[1] - second[1]))
