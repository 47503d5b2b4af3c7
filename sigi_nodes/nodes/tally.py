"""What happened during a run, in a few numbers."""

from collections import Counter

from sigi_nodes.transport.clock import SECOND
from sigi_runtime.supervisor import Mode


class Tally:
    """Counts ticks, lateness, changes of mode and looks at the certified region."""

    def __init__(self, sample_time: float) -> None:
        self._period = round(sample_time * SECOND)
        self._first = self._last = 0
        self._balanced = 0  # ns
        self._entered: Counter[Mode] = Counter()
        self._looks: Counter[bool] = Counter()
        self.mode: Mode | None = None
        self.ticks = self.late_ticks = self.switches = 0

    @property
    def seconds(self) -> float:
        """The time from the first tick to the end of the last."""
        return (self._last - self._first + self._period * bool(self.ticks)) / SECOND

    def tick(self, stamp: int, age: int) -> None:
        """Count a tick. It is late if it began half a period late, or ended in the next period."""
        gap = stamp - self._last if self.ticks else self._period
        self._first, self._last = self._first or stamp, stamp
        self.ticks += 1
        self.late_ticks += 2 * gap > 3 * self._period or age > self._period
        self._balanced += gap * (self.mode is Mode.BALANCING)

    def enter(self, mode: Mode) -> None:
        """Count a change of mode, if it ends a time of balancing."""
        self._entered[mode] += self.mode is Mode.BALANCING
        self.mode = mode

    def look(self, inside: bool | None) -> None:
        """Count whether the state was in the certified region, if there is one."""
        if inside is not None:
            self._looks[inside] += 1

    def switch(self) -> None:
        """Count a change of controller, and begin the share afresh, as it has another region."""
        self.switches += bool(self.ticks)
        self._looks.clear()

    def figures(self) -> dict[str, float | int | None]:
        """Return the counts by their public names."""
        return {
            "seconds": self.seconds,
            "balanced_seconds": self._balanced / SECOND,
            "ticks": self.ticks,
            "late_ticks": self.late_ticks,
            "falls": self._entered[Mode.FALLEN],
            "faults": self._entered[Mode.FAULT],
            "switches": self.switches,
            "inside_share": self._looks[True] / self._looks.total() if self._looks else None,
        }
