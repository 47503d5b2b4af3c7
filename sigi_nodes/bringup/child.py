"""Calling a function in another process, which reports progress, can be cancelled, and never
outlives its caller."""

import contextlib
import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from typing import IO, Any

from sigi_common.errors import RefusalError, SigiError
from sigi_common.extras import missing_extra
from sigi_common.interrupts import Interrupts, interrupts_held
from sigi_common.progress import Progress, silent
from sigi_nodes.bringup.ending import ending

_GRACE = 2.0  # s, for a cancelled child to tidy up


class Child:
    """One call of ``module:function(*arguments, progress)``, which inherits the open ``files``."""

    def __init__(
        self, function: str, *arguments: Any, niceness: int = 0, files: Sequence[int] = ()
    ) -> None:
        # A session of its own lets one signal reach the workers that it starts in turn.
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=files,
            start_new_session=True,
        )
        assert self._process.stdin
        assert self._process.stdout
        self._lifeline, self._replies = self._process.stdin, self._process.stdout
        self.pid = self._process.pid
        with contextlib.suppress(BrokenPipeError):
            pickle.dump((niceness, function, arguments), self._lifeline)
            self._lifeline.flush()

    def result(self, progress: Progress = silent) -> Any:
        """Wait for the function's value. Its SigiError, or its death, is raised here."""
        try:
            while True:
                kind, content = pickle.load(self._replies)
                if kind == "value":
                    return content
                if kind == "error":
                    raise content
                progress(*content)
        except (EOFError, pickle.UnpicklingError):
            cause = ending(self._process.wait())
            raise RefusalError(f"the worker process ended with {cause}") from None
        finally:
            self._signal(signal.SIGKILL)
            self._process.wait()
            self._replies.close()
            with contextlib.suppress(BrokenPipeError):
                self._lifeline.close()

    def cancel(self) -> None:
        """End the child soon; ``result`` then returns or raises."""
        self._signal(signal.SIGTERM)
        timer = threading.Timer(_GRACE, self._signal, [signal.SIGKILL])
        timer.daemon = True
        timer.start()

    def _signal(self, number: int) -> None:
        if not self._replies.closed:  # afterwards the number may be another process's
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.pid, number)


def end_processes(processes: Sequence[subprocess.Popen[bytes]], grace: float) -> None:
    """Ask processes to end, and kill those that are still there after ``grace`` seconds."""
    with interrupts_held():
        for process in processes:
            process.terminate()
        end = time.monotonic() + grace
        for process in processes:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(max(0.0, end - time.monotonic()))
            process.kill()
            process.wait()


def _yield_the_processor(niceness: int) -> None:
    os.nice(niceness)
    # Where Linux groups processes by session, the group's own niceness is the one that counts.
    with contextlib.suppress(OSError), open("/proc/self/autogroup", "w") as group:
        group.write(str(niceness))


def _end_with_the_caller() -> None:
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


def _serve(replies: IO[bytes]) -> None:
    def send(kind: str, content: Any) -> None:
        replies.write(pickle.dumps((kind, content)))
        replies.flush()

    niceness, name, arguments = pickle.load(sys.stdin.buffer)
    _yield_the_processor(niceness)
    threading.Thread(target=_end_with_the_caller, daemon=True).start()
    module, _, function = name.partition(":")
    try:
        call = getattr(importlib.import_module(module), function)
        send("value", call(*arguments, lambda *report: send("progress", report)))
    except ModuleNotFoundError as error:
        send("error", missing_extra(error) or SigiError(str(error)))
    except SigiError as error:
        send("error", error)


def _main() -> None:
    interrupts = Interrupts()
    try:
        with os.fdopen(os.dup(1), "wb") as channel:
            os.dup2(2, 1)  # what a library prints must not mix with the replies
            _serve(channel)
    except (KeyboardInterrupt, EOFError, BrokenPipeError, pickle.UnpicklingError):
        pass  # cancelled, or the caller has gone
    except Exception:
        if not interrupts.seen:
            raise


if __name__ == "__main__":
    _main()
