"""The ``synthesis`` and ``verification`` nodes, which make a new controller folder on request."""

import os
import threading
import time
import uuid
from pathlib import Path
from typing import Any

from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.parameter import Parameter

from sigi_common.errors import RefusalError, SigiError
from sigi_common.files import staged
from sigi_nodes.bringup.child import Child
from sigi_nodes.nodes.base import ERROR, IDLE, OK, Host, Report, StackNode
from sigi_nodes.nodes.parameters import Setting

_NICENESS = 10
_DISCOVERY_TIME = 10.0  # s
_SHARED = (
    Setting("output", "", "Where new controller folders go; empty for ~/.ros/sigi/controllers."),
    Setting("activate", False, "Select the new controller when the job succeeds."),
    Setting("budget", 120.0, "Seconds to spend on the proof.", bounds=(1, 1e6)),
    Setting("work", 0.0, "Counted work for the proof; 0 to use budget.", bounds=(0, 1e6)),
)


class _JobNode(StackNode):
    """Runs one job at a time in a child process. Only a finished, proved folder ever appears."""

    TASK: str  # the name of the service, and of its function in ``tasks``

    def __init__(self, name: str, host: Host) -> None:
        super().__init__(name, host)
        self._state, self._message, self._result = "idle", "idle", ""
        self._job, self._share = 0, 0.0
        self._cancelled = False
        self._child: Child | None = None
        self._thread: threading.Thread | None = None
        group = ReentrantCallbackGroup()
        self._getter: Any = self.create_client(
            GetParameters, "control/get_parameters", callback_group=group
        )
        self._setter: Any = self.create_client(
            SetParametersAtomically, "control/set_parameters_atomically", callback_group=group
        )
        self.trigger(self.TASK, self._start)
        self.trigger("cancel", self._cancel)

    def status(self) -> Report:
        """Report the job's progress, and at the end its folder."""
        values = {
            "state": self._state,
            "job": self._job,
            "progress": self._share,
            "result": self._result,
        }
        return Report(ERROR if self._state == "failed" else OK, self._message, values)

    def close(self) -> None:
        """Cancel the job, and wait until nothing of it is left."""
        self._cancel()
        if self._thread:
            self._thread.join()

    def _start(self) -> tuple[bool, str]:
        if self._state == "running":
            return False, f"job {self._job} is still running; cancel it or wait"
        self._state, self._message, self._result = "running", "starting", ""
        self._job, self._share, self._cancelled = self._job + 1, 0.0, False
        self._thread = threading.Thread(target=self._run, args=[dict(self.settings)])
        self._thread.start()
        return True, f"job {self._job} started; /diagnostics shows its progress"

    def _cancel(self) -> tuple[bool, str]:
        if self._state != "running":
            return False, "no job is running"
        self._cancelled = True
        if child := self._child:
            child.cancel()
        return True, f"cancelling job {self._job}"

    def _run(self, settings: dict[str, Any]) -> None:
        state, message = "failed", "failed; the log has the error"
        try:
            state, message = "succeeded", self._work(settings)
        except SigiError as error:
            state = "cancelled" if self._cancelled else "failed"
            message = state if self._cancelled else f"failed: {error}"
        finally:
            self._message, self._state, self._child = message, state, None

    def _work(self, settings: dict[str, Any]) -> str:
        if settings.get("target") == "":
            request = GetParameters.Request(names=["controller"])
            settings["target"] = self._ask(self._getter, request).values[0].string_value
        home = Path(os.environ.get("ROS_HOME") or "~/.ros") / "sigi" / "controllers"
        name = f"{self.TASK}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:4]}"
        folder = Path(os.path.expanduser(settings["output"] or home)).resolve() / name
        with staged(folder) as scratch:
            # One level down, so that whatever a killed child leaves beside it goes too.
            scratch.mkdir()
            task = f"sigi_nodes.nodes.tasks:{self.TASK}"
            self._child = Child(task, self.robot, scratch / name, settings, niceness=_NICENESS)
            if self._cancelled:
                self._child.cancel()
            message: str = self._child.result(self._advance)
            if self._cancelled:
                raise RefusalError("cancelled")
            for file in (scratch / name).iterdir():
                file.rename(scratch / file.name)
            (scratch / name).rmdir()
        self._result, self._share = str(folder), 1.0
        if not settings["activate"]:
            return message
        self._message = "selecting the new controller"
        change = [Parameter("controller", value=self._result).to_parameter_msg()]
        verdict = self._ask(self._setter, SetParametersAtomically.Request(parameters=change)).result
        if not verdict.successful:
            raise RefusalError(f"{message}, but not selected: {verdict.reason}")
        return f"{message}, and selected"

    def _advance(self, stage: str, share: float) -> None:
        self._message, self._share = stage, float(share)

    def _ask(self, client: Any, request: Any) -> Any:
        end, future = time.monotonic() + _DISCOVERY_TIME, None
        while not (future and future.done()):
            if client.service_is_ready():
                end, future = (
                    time.monotonic() + _DISCOVERY_TIME,
                    future or client.call_async(request),
                )
            if self._cancelled or time.monotonic() > end:
                raise RefusalError("the control node does not answer")
            time.sleep(IDLE)
        return future.result()


class SynthesisNode(_JobNode):
    """``synthesis/retrain``: design, label, train and certify."""

    TASK = "retrain"
    SETTINGS = (
        *_SHARED,
        Setting("recipe", "default", "How to train.", choices=("default", "paper")),
        Setting("seed", 0, "Random seed.", bounds=(0, 2**32 - 1)),
        Setting("effort", 1.0, "Scales the recipe's samples and iterations.", bounds=(0.01, 10)),
    )


class VerificationNode(_JobNode):
    """``verification/reverify``: prove a network afresh, in a copy of its folder."""

    TASK = "reverify"
    SETTINGS = (
        *_SHARED,
        Setting("target", "", "The network to prove; empty for the running controller."),
        Setting("model", "linear", "What to prove it for.", choices=("linear", "robust")),
        Setting("method", "best", "How to prove it.", choices=("best", "paper")),
    )
