"""Ctrl-C and SIGTERM as a KeyboardInterrupt that is raised only where it can be handled.

Python raises it wherever the main thread happens to be. Inside an import, an extension module may
turn it into another error or abort the process. Inside a finaliser or a callback from C, it is
printed and forgotten. This module is imported before anything else, so it must stay light.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType

STATUS = 130
"""The exit status of an interrupted command."""

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupts:
    """Handles both signals from its creation on. Create it first thing, in the main thread.

    A signal that comes during an import takes effect when the import ends; a second one does not
    wait. ``seen`` tells whether one came, for a library may report it as an error of its own.
    """

    def __init__(self) -> None:
        self.seen = False
        if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # as in a script's background job
            signal.signal(signal.SIGINT, self._handle)
        signal.signal(signal.SIGTERM, self._handle)
        if sys.unraisablehook is sys.__unraisablehook__:
            sys.unraisablehook = _raise_again
        if sys.excepthook is sys.__excepthook__:
            sys.excepthook = _print_unless_interrupt
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})  # see ``interrupts_held``

    def _handle(self, _: int, frame: FrameType | None) -> None:
        first, self.seen = not self.seen, True
        if first and (importer := _importer(frame)):
            _interrupt_on_resuming(importer)
        else:
            raise KeyboardInterrupt


def was_interrupted() -> bool:
    """Say whether ``Interrupts`` has seen a signal. Native code may have dropped the exception."""
    handling = getattr(signal.getsignal(signal.SIGTERM), "__self__", None)
    return isinstance(handling, Interrupts) and handling.seen


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM to the end of a block that must not be left half done.

    A process that starts meanwhile has Ctrl-C blocked, which a terminal sends to it too. It stays
    so unless that process creates ``Interrupts``.
    """
    caught: list[int] = []
    try:
        with _handled_by(lambda number, _: caught.append(number)):
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            try:
                yield
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, before)
    finally:
        if caught:
            signal.raise_signal(caught[0])


def nothing_to_tidy() -> AbstractContextManager[None]:
    """Let a signal end the process at once. It suits slow imports before any work has begun."""
    return _handled_by(lambda *_: os._exit(STATUS))


@contextmanager
def _handled_by(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    """Replace Python's handlers of both signals for a while. Other threads cannot, and need not."""
    replaced = {}
    if threading.current_thread() is threading.main_thread():
        for number in _SIGNALS:
            if callable(signal.getsignal(number)):
                replaced[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, previous in replaced.items():
            signal.signal(number, previous)


def _importer(frame: FrameType | None) -> FrameType | None:
    """Return the frame that began the outermost import under way, if there is one."""
    importer = None
    while frame:
        if frame.f_code.co_filename == "<frozen importlib._bootstrap>":
            importer = frame.f_back
        frame = frame.f_back
    return importer


def _interrupt_on_resuming(frame: FrameType) -> None:
    """Raise KeyboardInterrupt at the frame's next instruction, as a debugger would stop there."""

    def interrupt(*_: object) -> None:
        raise KeyboardInterrupt  # which also ends the tracing

    frame.f_trace, frame.f_trace_opcodes = interrupt, True
    sys.settrace(lambda *_: None)


def _raise_again(lost: "sys.UnraisableHookArgs") -> None:
    if not issubclass(lost.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(lost)
    elif frame := sys._getframe().f_back:  # there is none while Python exits
        _interrupt_on_resuming(_importer(frame) or frame)


def _print_unless_interrupt(kind: type[BaseException], error: BaseException, _: object) -> None:
    if not issubclass(kind, KeyboardInterrupt):
        sys.__excepthook__(kind, error, error.__traceback__)
