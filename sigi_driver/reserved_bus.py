"""A bus that one loop keeps to itself, which spares it most of its system calls."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager

from sigi_driver.bus import Bus, HardwareError, explain, open_bus

_ATTEMPTS = 25  # at taking the lock, of 20 ms each
_SHORT = 0.001  # s, the longest pause that is put off


class ReservedBus:
    """A ``Bus`` on another, whose lock is held already. Use it from one thread at a time.

    As nobody else may transfer, a short pause is put off until the next transfer. By then it has
    often passed: always after a tick's last write, and on a slow computer after every write.
    """

    def __init__(self, bus: Bus) -> None:
        self.lock: AbstractContextManager[object] = threading.Lock()
        self._bus = bus
        self._idle_until = 0.0

    def write(self, address: int, data: bytes) -> None:
        """Write, then STOP."""
        if self._idle_until:
            self._finish_pause()
        self._bus.write(address, data)

    def read(self, address: int, length: int) -> bytes:
        """Read, then STOP."""
        if self._idle_until:
            self._finish_pause()
        return self._bus.read(address, length)

    def write_read(self, address: int, register: int, length: int) -> bytes:
        """Write a register's address and read from it after a repeated start."""
        if self._idle_until:
            self._finish_pause()
        return self._bus.write_read(address, register, length)

    def pause(self, seconds: float) -> None:
        """Leave the bus idle for at least this long."""
        if self._idle_until:
            self._finish_pause()
        if seconds < _SHORT:
            self._idle_until = time.monotonic() + seconds
        else:
            self._bus.pause(seconds)

    def close(self) -> None:
        """Let the last pause pass, so that another process may have the bus."""
        self._finish_pause()

    def _finish_pause(self) -> None:
        if (left := self._idle_until - time.monotonic()) > 0.0:
            self._bus.pause(left)
        self._idle_until = 0.0


@contextmanager
def reserved_bus(path: str) -> Iterator[Bus]:
    """Open a bus, and hold its lock until the block ends."""
    with ExitStack() as held:
        bus = held.enter_context(closing(open_bus(path)))
        for attempt in reversed(range(_ATTEMPTS)):
            try:
                held.enter_context(bus.lock)
                break
            except OSError as error:
                if not attempt:
                    raise HardwareError(f"{path}: {explain(error)}; stop it first") from None
        yield held.enter_context(closing(ReservedBus(bus)))
