"""Real-time scheduling for the loop, where the user is allowed it."""

import os
from contextlib import suppress


def raise_priority(priority: int, process: int | None = None) -> bool:
    """Give a process's present threads SCHED_FIFO, and say whether that was permitted.

    Threads and children that it starts later stay ordinary, so a job cannot starve the loop.
    """
    policy = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
    try:
        for thread in os.listdir(f"/proc/{process or 'self'}/task"):
            with suppress(ProcessLookupError):
                os.sched_setscheduler(int(thread), policy, os.sched_param(priority))
    except OSError:
        return False
    return True
