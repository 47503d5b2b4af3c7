"""Quantiles of a delay over any length of run, in constant memory."""

from collections import Counter
from math import ceil, log

_RATIO = 1.02  # between the edges of a bin
_FEWEST = 20  # delays, before which they are not judged


class Latency:
    """A histogram of delays, good to 2 %."""

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()

    def add(self, nanoseconds: int) -> None:
        """Count one delay."""
        self._bins[ceil(log(max(1, nanoseconds), _RATIO))] += 1

    @property
    def count(self) -> int:
        """How many delays have been counted."""
        return self._bins.total()

    def quantile(self, share: float) -> float | None:
        """Return, in seconds, the delay that this share does not exceed; None before the first."""
        bins = sorted(self._bins.items())  # at once, as another thread may be adding
        remaining = share * sum(count for _, count in bins)
        for index, count in bins:
            remaining -= count
            if remaining <= 0:
                return float(_RATIO**index / 1e9)
        return None


class DelayCheck:
    """Compares the delays from sensor to motor with the ``longest`` (s) that a proof covers.

    The true delay is at least the measured one, so only this bound can be seen to be broken.
    """

    def __init__(self, delays: Latency, longest: float) -> None:
        self._delays, self._longest = delays, longest

    @property
    def measured(self) -> float | None:
        """The 99th percentile in seconds, once there are enough."""
        return self._delays.quantile(0.99) if self._delays.count >= _FEWEST else None

    @property
    def covered(self) -> bool | None:
        """Whether that is within the bound."""
        return None if (measured := self.measured) is None else measured <= self._longest

    def objection(self) -> str:
        """Say that it is not; empty if it is, or is not known."""
        if (measured := self.measured or 0.0) <= self._longest:
            return ""
        return (
            f"the robust certificate covers a delay of {self._longest * 1e3:g} ms "
            f"(error_bounds.delay), and it measures {measured * 1e3:.0f} ms; "
            "shorten it, or require a linear certificate"
        )
