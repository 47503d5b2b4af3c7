"""What ends a process of the stack, and what a run leaves."""

import os
import signal
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sigi_common.interrupts import was_interrupted
from sigi_nodes.bringup.table import PARENT


@dataclass(frozen=True)
class Outcome:
    """How a run went."""

    summary: dict[str, Any]
    trouble: str  # the first fall or fault; empty if none
    recording_error: str = ""


class Parent:
    """The process that started this one and should end it, if the environment names one."""

    def __init__(self) -> None:
        self._id = os.environ.get(PARENT)

    def gone(self) -> bool:
        """Say whether it has ended."""
        return self._id not in (None, str(os.getppid()))


def ending(status: int | None) -> str:
    """Name the signal or the exit status with which a process ended."""
    return f"signal {-status}" if status and status < 0 else f"status {status}"


def stop_on_signals(stop: Callable[[], None]) -> None:
    """From here to the process's end, a signal asks for a stop and never cuts one short."""
    signal.signal(signal.SIGINT, lambda *_: stop())
    if was_interrupted():  # during start-up, and a library swallowed it
        stop()
    signal.signal(signal.SIGTERM, lambda *_: stop())
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        signal.signal(signal.SIGHUP, lambda *_: stop())
