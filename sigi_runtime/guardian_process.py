"""The guardian: it zeroes the motors when their driver falls silent.

It takes no lock, shares nothing with the driver but a socket, and imports next to nothing.
"""

import os
import select
import signal
import socket
import sys
import time
from contextlib import suppress

from sigi_driver.bus import Bus, HardwareError, open_bus

DRIVING, IDLE, ANSWER = b"D", b"I", b"."
_REPEAT = 0.01  # s between zeros, for as long as the driver is silent
_LAST_TRIES = 500
_PAUSE = 100e-6  # s that the board needs after any write


def _zero(bus: Bus, address: int, writes: list[bytes]) -> bool:
    done = True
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
    link: socket.socket, bus: Bus, address: int, timeout: float, writes: list[bytes]
) -> None:
    parent, driving, wait = os.getppid(), False, timeout
    link.send(ANSWER)
    link.setblocking(False)
    while os.getppid() == parent:
        if select.select([link], [], [], wait)[0]:
            news = link.recv(4096)
            if not news:
                return
            driving, wait = news.endswith(DRIVING), timeout
            with suppress(BlockingIOError):
                link.send(ANSWER)
        elif driving:
            _zero(bus, address, writes)
            wait = _REPEAT


def guard(link: socket.socket, bus: Bus, address: int, timeout: float, writes: list[bytes]) -> None:
    """Send ``writes`` when the driver falls silent while driving, and when it is gone."""
    try:
        with suppress(OSError):
            _watch(link, bus, address, timeout, writes)
    finally:
        for _ in range(_LAST_TRIES):
            if _zero(bus, address, writes):
                break
            time.sleep(_REPEAT)


def main(link: str, bus_path: str, address: str, timeout: str, *zeros: str) -> None:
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
    writes = [bytes.fromhex(data) for data in zeros]
    guard(socket.socket(fileno=int(link)), bus, int(address), float(timeout), writes)


if __name__ == "__main__":
    main(*sys.argv[1:])
