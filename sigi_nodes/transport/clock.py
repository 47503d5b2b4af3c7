"""The stack's time: stamps that look like the wall clock's and never jump, and a steady pace."""

import math
import time

SECOND = 10**9
_LATEST_WRITE = 0.8  # of a sample time


class Clock:
    """Nanoseconds since 1970 as of start-up. A Pi's wall clock leaps when it finds the network."""

    def __init__(self) -> None:
        self.offset = time.time_ns() - time.monotonic_ns()
        """By which it is ahead of ``time.monotonic_ns``."""

    def now(self) -> int:
        """Return the present time."""
        return time.monotonic_ns() + self.offset


class Stalls:
    """Tells whether a thread is stalled, or was so lately that what waited may still arrive."""

    def __init__(self, longest: float) -> None:
        """A stall is a pause of over ``longest`` seconds, and its effect lasts half as long."""
        self._longest = longest
        self._ran_at, self._over_at = math.inf, 0.0

    def run(self) -> None:
        """Note that the thread runs."""
        now = time.monotonic()
        if now - self._ran_at > self._longest:
            self._over_at = now + self._longest / 2
        self._ran_at = now

    @property
    def recent(self) -> bool:
        """Whether there is, or just was, a stall. Any thread may ask."""
        now = time.monotonic()
        return now - self._ran_at > self._longest or now < self._over_at


class Pace:
    """Sleeps from one tick to the next, without drift."""

    def __init__(self, clock: Clock, period: float, simulated: bool) -> None:
        self._clock = clock
        self._period = round(period * SECOND)
        self._simulated = simulated
        self._due: int | None = None
        self._begun = 0

    def next(self) -> int:
        """Wait for the next tick, and return its stamp.

        A real robot has moved on during a stall, so missed ticks are dropped. A simulated one has
        waited, so every tick is run under its own stamp, catching up at twice the pace.
        """
        now = self._clock.now()
        self._due = now if self._due is None else self._due + self._period
        earliest = self._begun + self._period // 2
        wait = (self._due if self._due > earliest else earliest) - now
        time.sleep(wait / 1e9 if wait > 0 else 0.0)
        self._begun = now = self._clock.now()
        if self._simulated:
            return self._due
        if now - self._due > self._period // 2:
            self._due = now
        return now


class SteadyDelay:
    """Keeps each command until its samples have a given age, which trades delay for jitter."""

    def __init__(self, clock: Clock, period: float, delay: float) -> None:
        self._clock = clock
        self._delay, self._latest = round(delay * SECOND), round(_LATEST_WRITE * period * SECOND)

    def hold(self, stamp: int, age: int = 0) -> None:
        """Wait, but never into the next tick. The samples were ``age`` ns old at ``stamp``."""
        if (wait := stamp + min(self._delay - age, self._latest) - self._clock.now()) > 0:
            time.sleep(wait / 1e9)
