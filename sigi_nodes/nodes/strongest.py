"""Finding, beside the running loop, whether a stronger certificate than the required one holds."""

import threading

from sigi_common.errors import SigiError
from sigi_model.robot.settings import Robot
from sigi_nodes.bringup.child import Child
from sigi_nodes.nodes.tasks import Selection

_NICENESS = 15
_PAUSE = 3.0  # s, which leaves the processor to start-up and to a quick change of controller
_PATIENCE = 3.0  # s, for a cancelled check to end


class StrongestCertificate:
    """``model`` is linear, robust or none: the strongest that is known to apply to a selection.

    It begins as the required one. Any stronger one is checked in a child process of low priority.
    """

    def __init__(self, selection: Selection) -> None:
        self.selection, region = selection, selection.law.region
        self.checking = selection.unchecked
        """Whether ``model`` may still change."""
        self.model = str(region.model) if region else "none"
        self._cancelled = threading.Event()
        self._child: Child | None = None
        self._thread: threading.Thread | None = None

    def start(self, robot: Robot, pause: float = _PAUSE) -> None:
        """Begin the check after ``pause`` seconds, unless it has begun or is not needed."""
        if self.checking and self._thread is None:
            thread = threading.Thread(target=self._check, args=(robot, pause), daemon=True)
            thread.start()
            self._thread = thread

    def cancel(self) -> None:
        """Give up the check, without waiting."""
        self._cancelled.set()
        if child := self._child:
            child.cancel()

    def close(self) -> None:
        """Give up the check, and wait for its process to end."""
        self.cancel()
        if self._thread:
            self._thread.join(_PATIENCE)

    def _check(self, robot: Robot, pause: float) -> None:
        if self._cancelled.wait(pause):
            return
        task, law = "sigi_nodes.nodes.tasks:strongest", self.selection.law
        try:
            child = Child(task, law.name, law.digest, robot, niceness=_NICENESS)
            self._child = child
            if self._cancelled.is_set():  # meanwhile, so ``cancel`` has not seen this child
                child.cancel()
            self.model = child.result() or self.model
        except (SigiError, OSError):
            pass  # the required certificate stands
        finally:
            self._child, self.checking = None, False
