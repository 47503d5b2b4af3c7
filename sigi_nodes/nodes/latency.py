"""Quantiles of a delay over any length of run, in constant memory."""

from collections import Counter
from math import ceil, log

_RATIO = 1.02  # between the edges of a bin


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
