"""Real-time scheduling for the loop, where the user is allowed it."""

import os
import threading
from contextlib import suppress

SWITCH_INTERVAL = 0.0001  # s, the longest that another thread keeps the interpreter from a tick


def raise_priority(priority: int, process: int | None = None) -> bool:
    """Give a process's present threads SCHED_FIFO, and say whether that was permitted.

    Threads and children that it starts later stay ordinary, so a job cannot starve the loop.
    """
    try:
        for thread in os.listdir(f"/proc/{process or 'self'}/task"):
            _schedule(int(thread), priority)
    except OSError:
        return False
    return True


def raise_helpers(priority: int) -> None:
    """Do the same for our other Python threads: one that is kept waiting for the processor while
    it holds the interpreter keeps the loop waiting too."""
    for thread in threading.enumerate():
        if thread is not threading.main_thread() and thread.native_id:
            _schedule(thread.native_id, priority)


def _schedule(thread: int, priority: int) -> None:
    policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
    with suppress(ProcessLookupError):
        os.sched_setscheduler(thread, policy, os.sched_param(priority))
