"""Logging from a thread of its own. An rclpy logger reads source files and writes to the disk."""

import threading
from queue import SimpleQueue
from typing import Any


class Journal:
    """Takes lines at once, and logs them soon."""

    def __init__(self) -> None:
        self._lines: SimpleQueue[tuple[Any, bool, str] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._write, name="journal", daemon=True)

    def __enter__(self) -> "Journal":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._lines.put(None)
        self._thread.join(timeout=5)

    def add(self, logger: Any, text: str, warning: bool) -> None:
        """Queue a line for a node's logger."""
        self._lines.put((logger, warning, text))

    def _write(self) -> None:
        for logger, warning, text in iter(self._lines.get, None):
            if warning:
                logger.warning(text)
            else:
                logger.info(text)
