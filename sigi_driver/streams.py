"""Whether the readings that another program publishes can be trusted, and how old they are."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

SECOND = 10**9
_OTHER_CLOCK = 60 * SECOND  # a stamp that is older than this was not made by this computer's clock
_DRIFT = 1e-3  # the most by which two clocks' rates differ
_LASTS = SECOND  # for which a fault of one message stands, and after which a driver may be new


class Delivery(NamedTuple):
    """A serialised message, when it arrived (ns), and its number in its publisher's sequence."""

    data: bytes
    arrival: int
    number: int | None


class Feed(Protocol):
    """A subscription. Its clock is the one that stamps messages on this computer."""

    topic: str

    def take(self) -> Iterable[Delivery]:
        """Return what has arrived since the last call, oldest first, without waiting."""

    def now(self) -> int:
        """Return the time (ns)."""

    def publishers(self) -> int:
        """Return how many publishers are connected."""


class Stream:
    """The readings of one sensor on a topic, which may carry those of others too.

    A zero stamp stands for the time of arrival. Stamps that lie far from this computer's time are
    taken to be another clock's, whose offset is the least lag that has been seen: their age then
    leaves out the transport's least delay.
    """

    def __init__(self, feed: Feed, timeout: float, subject: str = "") -> None:
        """A reading is stale after ``timeout`` seconds. ``subject`` names it among others."""
        self.errors = 0
        self.stamp: int | None = None
        """Of the newest reading, by its own clock."""
        self.other_clock = False
        self.period = 0.0
        """The mean time between readings, in seconds."""
        self._feed, self._timeout = feed, round(timeout * SECOND)
        self._name = f"{subject} on {feed.topic}" if subject else feed.topic
        self._order = self._offset = self._heard = self._measured = self._count = 0
        self._fault, self._fault_at = "", 0

    def admit(self, delivery: Delivery, stamp: int, fault: str = "") -> bool:
        """Judge a message by its stamp, or note its ``fault``. Return whether it is news."""
        arrival, stamp = delivery.arrival, stamp or delivery.arrival
        order, before = delivery.number or stamp, self._order
        # Other publishers may serve other joints. Two that serve this one break its sequence.
        if (
            order <= before
            and arrival - self._heard < self._timeout
            and self._feed.publishers() > 1
        ):
            fault = "has two publishers; stop one of them"
        self._order, self._heard = order, arrival
        if fault:
            self._fault, self._fault_at = fault, arrival
            self.errors += 1
            return False
        if stamp == self.stamp:
            return False
        lag = arrival - stamp
        if self.stamp is None or abs(arrival - self._measured) > _LASTS:
            self.other_clock = not -self._timeout <= lag <= _OTHER_CLOCK
            self._offset = lag if self.other_clock else 0
        else:
            step = max(stamp - self.stamp, 0)
            self._count += 1
            self.period += (step / SECOND - self.period) / min(self._count, 500)
            self.other_clock = self.other_clock or lag < -self._timeout
            if self.other_clock:
                self._offset = min(self._offset + round(_DRIFT * step), lag)
        self.stamp, self._measured = stamp, stamp + self._offset
        return True

    def age(self, now: int) -> int:
        """Return how long ago the newest reading was measured (ns)."""
        return max(now - self._measured, 0)

    def problem(self, now: int) -> str:
        """Say what is wrong at this time, with the topic's name; empty if nothing is."""
        if self._fault and abs(now - self._fault_at) < _LASTS:
            return f"{self._name} {self._fault}"
        if self.stamp is None or abs(now - self._heard) > self._timeout:
            cause = (
                "its driver" if self._feed.publishers() else "the topic's name, and ROS_DOMAIN_ID"
            )
            return f"{self._name} is silent; check {cause}"
        if self.age(now) > self._timeout:
            return f"{self._name} is stale: its stamps are old; check its driver, and the clocks"
        return ""
