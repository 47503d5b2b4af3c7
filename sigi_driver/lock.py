"""A lock on the bus that threads and processes share, and that nobody waits on for long."""

import errno
import fcntl
import os
import threading
import time

PATIENCE = 0.02  # s; a holder that takes longer is frozen, and waiting would freeze us too
_POLL = 0.0002  # s


class BusLock:
    """Excludes every other holder of the same file. The kernel frees it when a holder dies."""

    def __init__(self, path: str) -> None:
        self._file = os.open(path, os.O_RDONLY | os.O_CLOEXEC)
        self._threads = threading.Lock()

    def __enter__(self) -> None:
        deadline = time.monotonic() + PATIENCE
        if self._threads.acquire(timeout=PATIENCE):
            try:
                if self._take_file(deadline):
                    return
            except BaseException:
                self.__exit__()
                raise
            self._threads.release()
        raise OSError(errno.EBUSY, "another process or thread holds the bus")

    def __exit__(self, *_: object) -> None:
        try:
            if self._file >= 0:
                fcntl.flock(self._file, fcntl.LOCK_UN)
        finally:
            self._threads.release()

    def close(self) -> None:
        """Close the file."""
        file, self._file = self._file, -1
        if file >= 0:
            os.close(file)

    def _take_file(self, deadline: float) -> bool:
        if self._file < 0:
            raise OSError(errno.EBADF, "the bus is closed")
        while True:
            try:
                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            except BlockingIOError:
                if time.monotonic() > deadline:
                    return False
                time.sleep(_POLL)
