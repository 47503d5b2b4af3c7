"""The delay from sensor to motor: its quantiles, and whether a robust certificate covers it."""

from collections import Counter, deque
from math import ceil, log
from typing import NamedTuple

from sigi_model.robot.settings import Robot

_RATIO = 1.02  # between the edges of a bin
_FEWEST = 20  # delays, before which they are not judged
_RECENT = 1000  # delays, of which every one is judged


class Delays(NamedTuple):
    """In seconds: the whole run's 99th percentile, and the extremes of the recent ticks."""

    usual: float
    least: float
    longest: float


class Latency:
    """A histogram of delays, good to 2 %, and the recent ones exactly. Its memory is bounded."""

    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self._recent: deque[int] = deque(maxlen=_RECENT)

    def add(self, nanoseconds: int) -> None:
        """Count one delay."""
        self._bins[ceil(log(max(1, nanoseconds), _RATIO))] += 1
        self._recent.append(nanoseconds)

    def quantile(self, share: float) -> float | None:
        """Return, in seconds, the delay that this share does not exceed; None before the first."""
        bins = sorted(self._bins.items())  # at once, as another thread may be adding
        remaining = share * sum(count for _, count in bins)
        for index, count in bins:
            remaining -= count
            if remaining <= 0:
                return float(_RATIO**index / 1e9)
        return None

    def summary(self) -> Delays | None:
        """Describe the delays, once there are enough."""
        if len(recent := list(self._recent)) < _FEWEST:
            return None
        return Delays(self.quantile(0.99) or 0.0, min(recent) / 1e9, max(recent) / 1e9)


class DelayCheck:
    """Compares delays with ``error_bounds``, all of which a robust certificate covers.

    The proof allows no exception, but applies anew from any state in its set. So every recent tick
    counts, and an old one does not. The texts hold no measured figure, as each new one is logged.
    """

    def __init__(self, robot: Robot) -> None:
        self._least, self._longest = robot.error_bounds.delay or (0.0, robot.sample_time)
        self._jitter = robot.error_bounds.jitter

    def problem(self, delays: Delays | None) -> str:
        """Say how the recent delays break the bounds; empty if they do not, or are not known."""
        if delays is None:
            return ""
        breaches = []
        if delays.least < self._least or delays.longest > self._longest:
            bounds = f"{self._least * 1e3:g} to {self._longest * 1e3:g} ms"
            breaches.append(f"leaves {bounds} (error_bounds.delay)")
        if delays.longest - delays.least > self._jitter:
            breaches.append(f"varies by over {self._jitter * 1e3:g} ms (error_bounds.jitter)")
        cause = " and ".join(breaches)
        return cause and f"the robust certificate does not cover the delay, which {cause}"

    def refusal(self, delays: Delays | None) -> str:
        """Say that the delay is too long as a rule, and not just now and then; else empty."""
        if delays is None or delays.usual <= self._longest:
            return ""
        return (
            f"the robust certificate covers a delay of {self._longest * 1e3:g} ms "
            f"(error_bounds.delay), and it measures {delays.usual * 1e3:.0f} ms; "
            "shorten it, or require a linear certificate"
        )
