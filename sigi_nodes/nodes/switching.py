"""Changing the controller by parameter, with the loading and checking in another process."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from sigi_common.errors import RefusalError, SigiError
from sigi_common.progress import silent
from sigi_nodes.bringup.child import Child
from sigi_nodes.bringup.priority import raise_priority
from sigi_nodes.nodes.base import StackNode
from sigi_nodes.nodes.mpc_process import MpcProcess
from sigi_nodes.nodes.parameters import Setting
from sigi_nodes.nodes.tasks import Selection, select

SETTINGS = (
    Setting(
        "controller",
        "default",
        "lqr, mpc, default, paper, a controller folder or a loop file; may change while balancing.",
    ),
    Setting(
        "require",
        "linear",
        "The certificate that a network must have.",
        choices=("linear", "robust"),
    ),
    Setting("allow_uncertified", False, "Run a network whose certificate is refused."),
)
_NICENESS = 5
_STEPPED_PATIENCE = 10.0  # s, for the MPC's answer while the world waits too


class Switch:
    """Answers a change of ``SETTINGS`` once its controller has been loaded, or refused.

    A node's parameter services run one at a time, so a change that arrives meanwhile waits.
    """

    def __init__(
        self,
        node: StackNode,
        install: Callable[[Selection], None],
        objection: Callable[[Selection], str],
    ) -> None:
        """``objection`` says why a certificate does not apply to the loop as it runs."""
        self._node, self._install, self._objection = node, install, objection
        self._child: Child | None = None
        self._accepted: Selection | None = None
        self._current: Selection | None = None
        self._closed = False
        self.loading = ""
        self.refusal = ""

    def start(self) -> Selection:
        """Load the first controller, and heed the parameters from now on."""
        selection = self._current = self._load(self._node.settings, niceness=0)
        self._node.add_on_set_parameters_callback(self._judge)
        self._node.add_post_set_parameters_callback(self._commit)
        return selection

    def close(self) -> None:
        """Give up a check that is under way, and end the MPC's process."""
        self._closed = True
        if child := self._child:
            child.cancel()
        _release(self._current)

    def _load(self, wanted: dict[str, Any], niceness: int) -> Selection:
        node, self.loading = self._node, wanted["controller"]
        try:
            if self.loading == "lqr":  # it takes a millisecond, and has no certificate to check
                return select("lqr", node.robot, wanted["require"], False, silent)
            if self.loading == "mpc":
                patience = node.robot.safety.timeout / 2 if not node.stepped else _STEPPED_PATIENCE
                solver = MpcProcess(node.robot, wanted["config"], patience)
                self._await(solver.child)
                law = solver.law()
                if node.priority:
                    raise_priority(node.priority, solver.child.pid)
                return Selection(law)
            demands = wanted["require"], wanted["allow_uncertified"]
            child = Child(
                "sigi_nodes.nodes.tasks:select",
                self.loading,
                node.robot,
                *demands,
                niceness=niceness,
            )
            self._await(child)
            selection: Selection = child.result()
            if not wanted["allow_uncertified"] and (objection := self._objection(selection)):
                raise RefusalError(objection)
            return selection
        finally:
            self._child, self.loading = None, ""

    def _await(self, child: Child) -> None:
        self._child = child
        if self._closed:  # since the request began, so ``close`` has not seen this child
            child.cancel()

    def _judge(self, parameters: list[Parameter]) -> SetParametersResult:
        _release(self._accepted)  # another callback has refused it
        self._accepted = None
        changes = {p.name: p.value for p in parameters}
        wanted = {**self._node.settings, **changes}
        concerned = any(setting.name in changes for setting in SETTINGS)
        # A malformed value is refused by the callback that validates all parameters.
        if concerned and not any(s.objection(wanted[s.name]) for s in SETTINGS):
            try:
                self._accepted, self.refusal = self._load(wanted, _NICENESS), ""
            except SigiError as error:
                self.refusal = "the stack is stopping" if self._closed else str(error)
                self._node.log(f"controller {wanted['controller']} is refused: {self.refusal}")
                return SetParametersResult(successful=False, reason=self.refusal)
        return SetParametersResult(successful=True)

    def _commit(self, _: list[Parameter]) -> None:
        if self._accepted:
            previous, self._current, self._accepted = self._current, self._accepted, None
            self._install(self._current)
            _release(previous)


def _release(selection: Selection | None) -> None:
    if selection and isinstance(selection.law.function, MpcProcess):
        selection.law.function.close()
