"""Compiles functions with numba, so that Ctrl-C or SIGTERM cannot corrupt the machine code.

LLVM fetches cached code through a callback into Python. An exception that a signal handler raises
there is dropped, numba goes on without the code, and the process ends in a segmentation fault.
Signals are therefore held while numba compiles or loads, and delivered between compiler passes.
"""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from sigi_common.interrupts import interrupts_held


def compiled(function: Callable[..., Any], signature: Any = None, **options: Any) -> Any:
    """Return ``numba.njit(signature, **options)(function)``, cached on disk where possible."""
    try:
        return numba.njit(signature, cache=True, **options)(function)
    except RuntimeError:  # a read-only system has nowhere to keep the machine code
        return numba.njit(signature, **options)(function)


@cache
def allow_in_compiled(*functions: Callable[..., Any]) -> None:
    """Let compiled code call these plain functions, with every index checked.

    numba's cache watches only the caller's file: after editing one of them, touch that too.
    """
    for function in functions:
        register_jitable(boundscheck=True)(function)


class _SignalHolder(event.Listener):
    """Follows the compiler's lock, which is re-entrant, in the thread that runs signal handlers."""

    def __init__(self) -> None:
        self._depth = 0
        self._held = ExitStack()

    def on_start(self, news: event.Event) -> None:
        if threading.current_thread() is threading.main_thread():
            locking = news.kind == "numba:compiler_lock"
            if self._depth == 0 if locking else self._depth > 0:
                self._held.close()
                self._held.enter_context(interrupts_held())
            self._depth += locking

    def on_end(self, news: event.Event) -> None:
        in_main = threading.current_thread() is threading.main_thread()
        if in_main and news.kind == "numba:compiler_lock" and self._depth > 0:
            self._depth -= 1
            if self._depth == 0:
                self._held.close()


_HOLDER = _SignalHolder()
event.register("numba:compiler_lock", _HOLDER)
event.register("numba:run_pass", _HOLDER)
