"""The guardian: it zeroes the motors when their driver falls silent.

It takes no lock, and imports next to nothing. It shares with the driver two numbers in memory, so
that a heartbeat costs no system call, and a socket, whose closing tells either of the other's end.
"""

import mmap
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sigi_driver.bus import Bus, HardwareError, open_bus

READY = b"."
DRIVEN_AT, WATCHED_AT = 0, 1
"""The shared times, by ``time.monotonic``. The first is 0 while the motors are at zero."""
SHARED_SIZE = 16
_REPEAT = 0.01  # s between looks, and between zeros for as long as the driver is silent
_LAST_TRIES = 500
_PAUSE = 100e-6  # s that the board needs after any write


def shared_times(file: int) -> "memoryview[float]":
    """Map the file that holds the shared times."""
    return memoryview(mmap.mmap(file, SHARED_SIZE)).cast("d")


def write_zeros(bus: Bus, address: int, writes: list[bytes]) -> bool:
    """Send the writes that stop the motors, and return whether all got through."""
    done = True
    bus.pause(_PAUSE)  # the driver may have written just now
    for data in writes:
        try:
            bus.write(address, data)
        except ConnectionError:  # a simulator that has gone has no motors
            return True
        except OSError:
            done = False
        bus.pause(_PAUSE)
    return done


def _watch(
    link: socket.socket, times: "memoryview[float]", timeout: float, zero: Callable[[], bool]
) -> None:
    parent, wait = os.getppid(), 0.0
    link.send(READY)
    while os.getppid() == parent and not select.select([link], [], [], wait)[0]:
        times[WATCHED_AT] = now = time.monotonic()
        driven_at, wait = times[DRIVEN_AT], _REPEAT
        if driven_at and (left := driven_at + timeout - now) > 0:
            wait = min(left, _REPEAT)
        elif driven_at:
            zero()


def guard(
    link: socket.socket, times: "memoryview[float]", timeout: float, zero: Callable[[], bool]
) -> None:
    """Call ``zero`` when the driver falls silent while driving, and when it is gone."""
    try:
        with suppress(OSError):
            _watch(link, times, timeout, zero)
    finally:
        for _ in range(_LAST_TRIES):
            if zero():
                break
            time.sleep(_REPEAT)


def main(link: str, shared: str, bus_path: str, address: str, timeout: str, *zeros: str) -> None:
    """Stand guard until the driver is gone, then zero the motors. ``zeros`` are writes in hex."""
    # A service manager signals every process at once; the guardian must be the last to go.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    try:
        bus = open_bus(bus_path)
    except HardwareError:
        return  # the driver reports it
    zero = partial(write_zeros, bus, int(address), [bytes.fromhex(data) for data in zeros])
    guard(socket.socket(fileno=int(link)), shared_times(int(shared)), float(timeout), zero)


if __name__ == "__main__":
    main(*sys.argv[1:])
