"""Starts the guardian process, and keeps it informed."""

import errno
import hashlib
import os
import select
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from sigi_driver.balboa import Balboa
from sigi_driver.bus import HardwareError, open_bus
from sigi_model.robot.settings import Robot
from sigi_runtime import guardian_process
from sigi_runtime.guardian_process import DRIVEN_AT, READY, SHARED_SIZE, WATCHED_AT, shared_times

_START_TIME = 60.0  # s, on a loaded Pi
_EXIT_TIME = 2.0  # s


def module_command(module: str, *arguments: object) -> tuple[list[str], dict[str, str]]:
    """Return the command and environment that run a module of this very installation."""
    paths = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    return command, {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}


def claim_motors(bus_path: str, address: int) -> socket.socket:
    """Become the only driver of a board, until the returned socket and its copies are closed."""
    name = hashlib.sha256(os.fsencode(f"{os.path.realpath(bus_path)}:{address}")).hexdigest()
    claim = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    try:
        claim.bind(f"\0sigi-motors-{name}")  # an abstract name, which vanishes with its holders
    except OSError as error:
        claim.close()
        if error.errno != errno.EADDRINUSE:
            raise
        problem = "another Sigi process is driving these motors; stop it first"
        raise HardwareError(f"{bus_path}: {problem}") from None
    return claim


class Guardian:
    """A process that zeroes the motors when this one dies, freezes or stops writing them.

    The two watch each other: if the guardian dies or freezes, ``beat`` says so.
    """

    def __init__(self, bus_path: str, robot: Robot) -> None:
        """Start the process, and wait until it stands guard."""
        board = robot.hardware.board
        self._timeout = robot.safety.timeout
        self._watched_at = self._answered_at = 0.0
        self._asked = False
        bus = open_bus(bus_path)
        zeros = [data.hex() for data in Balboa(bus, board).motor_writes(0, 0)]
        bus.close()
        with (
            claim_motors(bus_path, board.address) as claim,
            open(os.memfd_create("sigi-guardian"), "wb") as shared,
        ):
            shared.truncate(SHARED_SIZE)
            self._times = shared_times(shared.fileno())
            self._link, theirs = socket.socketpair()
            command, environment = module_command(
                guardian_process.__name__,
                *(theirs.fileno(), shared.fileno(), bus_path, board.address, self._timeout, *zeros),
            )
            with theirs:
                # In a session of its own, Ctrl-C and Ctrl-Z at the terminal do not reach it.
                self._process = subprocess.Popen(
                    command,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    pass_fds=(theirs.fileno(), shared.fileno(), claim.fileno()),
                    start_new_session=True,
                )
        self.pid = self._process.pid
        try:
            self._await_start()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Guardian":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def beat(self, driving: bool) -> str:
        """Say that the motors are about to run, or are at zero. Return a reason to stop, or ""."""
        times, now = self._times, time.monotonic()
        driven_at, watched_at = times[DRIVEN_AT], times[WATCHED_AT]
        times[DRIVEN_AT] = now if driving else 0.0
        if watched_at != self._watched_at:
            self._watched_at, self._answered_at, self._asked = watched_at, now, False
        elif self._link.fileno() < 0 or self._gone():
            return "the guardian process has died; start Sigi again"
        elif self._asked and now - self._answered_at > self._timeout:
            return "the guardian process does not answer"
        else:
            self._asked = True  # one miss is excused, as a stall of the machine holds up both
        if driving and driven_at and (silence := now - driven_at) >= self._timeout:
            return f"missed deadline: the guardian stopped the motors after {silence * 1e3:.0f} ms"
        return ""

    def close(self) -> None:
        """End the guardian, whose last act is to zero the motors."""
        with suppress(OSError):
            self._link.shutdown(socket.SHUT_RDWR)  # reaches it even if a child has a copy
        self._link.close()
        try:
            self._process.wait(_EXIT_TIME)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _gone(self) -> bool:
        hangup = select.poll()
        hangup.register(self._link, select.POLLHUP)
        return bool(hangup.poll(0))

    def _await_start(self) -> None:
        self._link.settimeout(_START_TIME)
        with suppress(OSError):
            if self._link.recv(1) == READY:
                self._answered_at = time.monotonic()
                return
        remedy = "mend the error that it printed, or else end what overloads this computer"
        raise HardwareError(f"the guardian process did not start; {remedy}")
