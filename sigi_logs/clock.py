"""Finding where a log's clock was set, so that its samples can be put on one time line.

A step is where stamps fall for five messages in a row, or leap by over 1 s more than the times of
arrival allow. The log then carries on in the order of arrival. Single late messages are sorted.
"""

from dataclasses import dataclass, field
from itertools import pairwise

CONFIRMING = 5
"""Samples in a row that must follow the new clock. Fewer are samples that came out of order."""

_SECOND = 10**9
_SAME_STEP = _SECOND // 4  # two topics' measurements of one step differ by less


@dataclass(frozen=True)
class ClockStep:
    """From a stream's sample number ``index`` on, the stamps are ``size`` ns ahead."""

    index: int
    size: int

    def __str__(self) -> str:
        return f"{'forward' if self.size > 0 else 'back'} by {abs(self.size) / 1e9:.4g} s"


@dataclass(slots=True)
class Clock:
    """Follows one stream's stamps in their order of arrival, in nanoseconds.

    Any lasting fall is a step. A rise is one only if the times of arrival show that no such time
    has passed; otherwise it is a gap.
    """

    steps: list[ClockStep] = field(default_factory=list)
    inherited: int = 0  # the steps that were made before this stream began
    _count: int = 0
    _stamp: int = 0
    _arrival: int = 0
    _period: int = 0
    _strays: list[tuple[int, int, int]] = field(default_factory=list)

    def add(self, stamp: int, arrival: int) -> bool:
        """Take the next sample, and tell whether it confirms a step. A stamp of 0 means none."""
        self._count += 1
        if not stamp:
            return False
        rise = stamp - self._stamp
        if 0 <= rise <= _SECOND or not self._stamp or self._is_gap(rise, arrival):
            if self._stamp and 0 < rise < (2 * self._period or 2**64):
                self._period = rise
            self._stamp, self._arrival = stamp, arrival
            if self._strays and rise:
                self._strays.clear()
            return False
        self._strays = strays = [*self._strays[1 - CONFIRMING :], (self._count - 1, stamp, arrival)]
        if len(strays) < CONFIRMING or any(b[1] < a[1] for a, b in pairwise(strays)):
            return False
        index, first, arrived = strays[0]
        waited = arrived - self._arrival
        passed = waited if 3 * self._period < waited < abs(first - self._stamp) else self._period
        if self._period:  # else the very first sample was the stray
            self.steps.append(ClockStep(index, first - self._stamp - passed))
        self._stamp, self._arrival, self._strays = stamp, arrival, []
        return bool(self._period)

    def _is_gap(self, rise: int, arrival: int) -> bool:
        passed = max(arrival - self._arrival, 3 * self._period)
        return 0 < rise < 2 * passed + _SECOND and not self._strays

    def ahead(self, index: int) -> int:
        """Return what to subtract from the stamp of this sample."""
        return self.inherited + sum(step.size for step in self.steps if step.index <= index)


class Clocks(dict[str, Clock]):
    """The clock of each topic. Topics that shared their stamps before a step still do after it."""

    def __missing__(self, topic: str) -> Clock:
        ahead = (clock.ahead(2**63) for clock in self.values())
        self[topic] = Clock(inherited=max(ahead, key=abs, default=0))
        return self[topic]

    def share_step(self, topic: str) -> None:
        """Give a topic's newest step the size that another topic has found for it."""
        steps = self[topic].steps
        for other in (clock.steps[-1] for clock in self.values() if clock.steps):
            if other is not steps[-1] and abs(other.size - steps[-1].size) < _SAME_STEP:
                steps[-1] = ClockStep(steps[-1].index, other.size)
                return
