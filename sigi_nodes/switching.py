"""Changing the controller by parameter, with the loading and checking in another process."""

from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from sigi_model.errors import SigiError
from sigi_nodes.base import StackNode
from sigi_nodes.child import Child
from sigi_nodes.parameters import Setting
from sigi_nodes.tasks import Selection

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


class Switch:
    """Answers a change of ``SETTINGS`` once its controller has been loaded, or refused."""

    def __init__(self, node: StackNode, install: Callable[[Selection], None]) -> None:
        self._node, self._install = node, install
        self._child: Child | None = None
        self._accepted: Selection | None = None
        self.loading = ""
        self.refusal = ""

    def start(self) -> Selection:
        """Load the first controller, and heed the parameters from now on."""
        selection = self._load(self._node.settings, niceness=0)
        self._node.add_on_set_parameters_callback(self._judge)
        self._node.add_post_set_parameters_callback(self._commit)
        return selection

    def close(self) -> None:
        """Give up a check that is under way."""
        if self._child:
            self._child.cancel()

    def _load(self, wanted: dict[str, Any], niceness: int) -> Selection:
        self.loading = wanted["controller"]
        self._child = Child(
            "sigi_nodes.tasks:select",
            wanted["controller"],
            self._node.robot,
            wanted["config"],
            wanted["require"],
            wanted["allow_uncertified"],
            niceness=niceness,
        )
        try:
            selection: Selection = self._child.result()
        finally:
            self._child, self.loading = None, ""
        selection.law((0.0, 0.0, 0.0, 0.0))  # the first call is the slow one
        return selection

    def _judge(self, parameters: list[Parameter]) -> SetParametersResult:
        self._accepted = None
        changes = {p.name: p.value for p in parameters}
        wanted = {**self._node.settings, **changes}
        concerned = any(setting.name in changes for setting in SETTINGS)
        # A malformed value is refused by the callback that validates all parameters.
        if concerned and not any(s.objection(wanted[s.name]) for s in SETTINGS):
            try:
                self._accepted, self.refusal = self._load(wanted, _NICENESS), ""
            except SigiError as error:
                self.refusal = str(error)
                return SetParametersResult(successful=False, reason=self.refusal)
        return SetParametersResult(successful=True)

    def _commit(self, _: list[Parameter]) -> None:
        if self._accepted:
            self._install(self._accepted)
