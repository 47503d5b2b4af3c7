"""Driving from a page, which lasts only while that page keeps answering."""

import threading
import time
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, suppress
from typing import TYPE_CHECKING

from sigi_common.errors import SigiError

if TYPE_CHECKING:
    from sigi_nodes.transport.client import Stack

FULL_SPEED, FULL_TURN = 0.25, 1.5  # m/s, rad/s; the stack applies the robot's own limits as well
LEASE = 0.4  # s
PERIOD = 0.05  # s, between commands; with LEASE, it must stay below half a second
_REPEATED_STOP = 0.2  # s; cmd_vel is heard best-effort, so a single zero could be lost
_LINGER = 2.0  # s, for which the publisher awaits the next key
_STOP = (0.0, 0.0)


class DeadMansSwitch:
    """Holds the velocity that one page asks for, until that page falls silent."""

    def __init__(self) -> None:
        self._held: tuple[Hashable, tuple[float, float], float] = None, _STOP, 0.0

    def hold(self, page: Hashable, speed: float, turn: float, heard: float) -> None:
        """Take shares (-1 to 1) of full speed and turn, unless another page is driving.

        ``heard`` is our own clock in the last frame that the page has received. The lease runs from
        then, so a message that was held up on its way cannot start the robot again.
        """
        driver, velocity, end = self._held
        if page == driver or velocity == _STOP or heard > end:
            self._held = page, (speed * FULL_SPEED, turn * FULL_TURN), heard + LEASE

    def velocity(self, now: float) -> tuple[float, float]:
        """Return the speed and the turn rate to command, in m/s and rad/s."""
        _, velocity, end = self._held
        return velocity if now < end else _STOP


def publish_velocity(
    switch: DeadMansSwitch,
    connect: Callable[[], AbstractContextManager["Stack"]],
    closing: threading.Event,
) -> None:
    """Publish ``cmd_vel`` while the switch is held, and then zero, until ``closing``.

    Between drives there is no publisher, so a joystick or ``sigi ctl drive`` is not disturbed.
    """
    while not closing.wait(PERIOD):
        if switch.velocity(time.monotonic()) == _STOP:
            continue
        with suppress(SigiError), connect() as stack:  # the page says when there is no stack
            stack.drive(*_STOP)  # waits for the subscriber, by when the key may be up
            moved = now = time.monotonic()
            stopped = True
            while now - moved < _LINGER and not closing.is_set():
                if (velocity := switch.velocity(now)) != _STOP:
                    stack.drive(*velocity)
                    moved, stopped = now, False
                elif now - moved < _REPEATED_STOP or not stopped:
                    stack.drive(*_STOP)
                    stopped = True
                closing.wait(PERIOD)
                now = time.monotonic()
            if closing.is_set():
                stack.drive(*_STOP)
