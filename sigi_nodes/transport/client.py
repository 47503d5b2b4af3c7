"""A running stack as seen from outside: its services, parameters and diagnostics."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter, parameter_value_to_python
from std_srvs.srv import SetBool, Trigger

from sigi_common.errors import RefusalError, SigiError
from sigi_model.controller_folder import SHIPPED
from sigi_nodes.bringup.table import LEVELS, NODES
from sigi_nodes.loop.stop_line import disarm_loops
from sigi_nodes.transport.inbox import Inbox, best_effort
from sigi_nodes.transport.network import absolute, ros_context, stacks_in_sight
from sigi_nodes.transport.topics import VELOCITY_TYPES, message_class

Status = dict[str, dict[str, str]]
"""Each node's latest diagnostics: ``level``, ``message`` and its own keys."""

_LONGEST_CHECK = 1800.0  # s, for a slow computer to check a certificate
_DRIVING = ("balancing", "bench")
_REPORT_TIME = 5.0  # s, within which every stack has reported; they do so twice a second


class UnreachableError(SigiError):
    """No stack answers."""

    exit_status = 1


def portable(controller: str) -> str:
    """Make a path mean the same to a node that has another working directory."""
    known = controller in ("lqr", "mpc", *SHIPPED)
    path = os.path.expanduser(controller)
    return controller if known or not os.path.exists(path) else str(Path(path).resolve())


class Stack:
    """Each call waits up to ``timeout`` seconds for the stack, and raises its refusals."""

    def __init__(self, node: Node, timeout: float) -> None:
        self.node = node
        self.timeout = timeout
        self.check: Callable[[], None] = lambda: None  # called while waiting; may raise
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._prefix = node.get_namespace().rstrip("/") + "/"
        self._diagnostics = Inbox(node, DiagnosticArray, "/diagnostics", best_effort(200))
        self._clients: dict[str, Any] = {}
        self._velocity: Any = None
        self._stacks = 0  # in the domain, as told by ``control``, which has had longer to find them

    def arm(self) -> str:
        """Start balancing. Stacks that share a namespace all refuse."""
        return self._ask("control/arm", SetBool, SetBool.Request(data=True))

    def disarm(self) -> str:
        """Cut the motors of every stack in this namespace, and wait until each reports so.

        This computer's loops are told directly first, so they stop even if their nodes are frozen.
        """
        stopped = disarm_loops(self._prefix)
        try:
            return self._disarm_by_service()
        except UnreachableError:
            if not stopped:
                raise
            return "disarmed on this computer, though the stack's ROS nodes do not answer"

    def _disarm_by_service(self) -> str:
        """Stacks that share a namespace all offer the one service, and the first answer counts."""
        request = SetBool.Request(data=False)
        answer = self._ask("control/arm", SetBool, request)
        here, expected = self._prefix.rstrip("/"), 1
        modes: dict[str, str] = {}
        for name, values in self._statuses(max(self.timeout, _REPORT_TIME)):
            if name != f"{here}/control":
                continue
            process = values.get("process", "")
            expected = max(int(values.get("stacks_here", 1)), stacks_in_sight(self.node)[here])
            if values["mode"] in _DRIVING or (expected > 1 and process not in modes):
                self._ask("control/arm", SetBool, request)  # it may have been found too late
            modes[process] = values["mode"]
            self._stacks = int(values.get("stacks", 1))
            if len(modes) >= expected and not any(mode in _DRIVING for mode in modes.values()):
                shared = f" all {len(modes)} stacks that share this namespace"
                return answer + shared * (len(modes) > 1)
        armed = [process for process, mode in modes.items() if mode in _DRIVING]
        doubt = (
            f"the stack of process {armed[0]} is still armed"
            if armed
            else f"only {len(modes)} of {expected} stacks in this namespace confirm the disarming"
        )
        raise RefusalError(f"{doubt}; press its button A, or end its `sigi up` with Ctrl-C")

    def armed_elsewhere(self) -> list[str]:
        """Return the other namespaces of this domain in which a stack drives its motors."""
        here, heard = self._prefix.rstrip("/"), {}
        if self._stacks <= 1 and stacks_in_sight(self.node).keys() <= {here}:
            return []
        for name, values in self._statuses(_REPORT_TIME):
            space, _, node = name.rpartition("/")
            if node == "control" and "mode" in values:
                heard[space, values.get("process")] = values["mode"]
                if len(heard) >= max(self._stacks, stacks_in_sight(self.node).total()):
                    break
        armed = {space for (space, _), mode in heard.items() if mode in _DRIVING} - {here}
        return sorted(space or "/" for space in armed)

    def calibrate(self) -> str:
        """Measure the gyro's bias again."""
        return self.trigger("estimator/calibrate")

    def track(self) -> str:
        """Run the paper's manoeuvre."""
        return self.trigger("control/track")

    def push(self) -> str:
        """Shove the simulated robot."""
        return self.trigger("sim/push")

    def select(self, controller: str, **settings: Any) -> None:
        """Switch controller, together with other parameters of ``control``."""
        self.set("control", controller=portable(controller), **settings)

    def trigger(self, service: str) -> str:
        """Call a std_srvs/Trigger service, and return its message."""
        return self._ask(service, Trigger, Trigger.Request())

    def set(self, node: str, **values: Any) -> None:
        """Set all these parameters of a node, or none."""
        parameters = [Parameter(name, value=v).to_parameter_msg() for name, v in values.items()]
        request = SetParametersAtomically.Request(parameters=parameters)
        service = f"{node}/set_parameters_atomically"
        result = self._call(service, SetParametersAtomically, request, _LONGEST_CHECK).result
        if not result.successful:
            raise RefusalError(result.reason)

    def get(self, node: str, name: str) -> Any:
        """Return the value of a parameter."""
        request = GetParameters.Request(names=[name])
        values = self._call(f"{node}/get_parameters", GetParameters, request, _LONGEST_CHECK).values
        return parameter_value_to_python(values[0]) if values else None

    def drive(self, speed: float, turn_rate: float) -> None:
        """Publish one ``cmd_vel``, in m/s and rad/s. Repeat it, or the robot stops."""
        if self._velocity is None:
            kind = self._until(self._velocity_kind, "cmd_vel", self.timeout)
            self._velocity = self.node.create_publisher(kind, "cmd_vel", 1)
            self._until(self._velocity.get_subscription_count, "cmd_vel", self.timeout)
        message = self._velocity.msg_type()  # a zero stamp spares comparing two machines' clocks
        twist = getattr(message, "twist", message)
        twist.linear.x, twist.angular.z = float(speed), float(turn_rate)
        self._velocity.publish(message)

    def reports(self, timeout: float | None = None) -> Iterator[tuple[str, dict[str, str]]]:
        """Yield each node's diagnostics as they come from now on, until the time is up."""
        for full_name, values in self._statuses(timeout):
            name = full_name.removeprefix(self._prefix)
            if full_name.startswith(self._prefix) and name in NODES:
                yield name, values

    def status(self) -> Status:
        """Return fresh diagnostics of every node that reports within one round."""
        found: Status = {}
        seen: dict[str, float] = {}
        for name, values in self.reports():
            found[name] = values
            if time.monotonic() - seen.setdefault(name, time.monotonic()) > 0.75:
                break
        if not found:
            raise self._unreachable("/diagnostics")
        return {name: found[name] for name in NODES if name in found}

    def wait_for(
        self, node: str, condition: Callable[[dict[str, str]], Any], timeout: float | None = None
    ) -> dict[str, str]:
        """Return the node's first diagnostics from now on that meet the condition."""
        last = None
        for name, values in self.reports(timeout):
            if name == node and condition(last := values):
                return values
        if last is None:
            raise self._unreachable(node)
        raise RefusalError(f"gave up waiting for {node}, which says: {last['message']}")

    def wait_for_mode(self, mode: str, timeout: float | None = None) -> dict[str, str]:
        """Wait until the supervisor is in this mode."""
        return self.wait_for("control", lambda values: values["mode"] == mode, timeout)

    def _statuses(self, timeout: float | None = None) -> Iterator[tuple[str, dict[str, str]]]:
        """Like ``reports``, but of the whole domain and under the nodes' full names."""
        list(self._diagnostics)
        end = time.monotonic() + (self.timeout if timeout is None else timeout)
        while time.monotonic() < end:
            self.check()
            message = self._diagnostics.wait(0.1)
            for status in message.status if message else ():
                values = {pair.key: pair.value for pair in status.values}
                level = LEVELS[min(status.level[0], len(LEVELS) - 1)]
                yield status.name, {"level": level, "message": status.message, **values}

    def _velocity_kind(self) -> Any:
        """Return the type that ``cmd_vel`` is heard in now, so as to displace no other driver."""
        listeners = self.node.get_subscriptions_info_by_topic(self._prefix + "cmd_vel")
        heard = (s.topic_type for s in listeners if s.node_name == "control")
        return next((message_class(name) for name in heard if name in VELOCITY_TYPES), None)

    def _ask(self, service: str, kind: Any, request: Any) -> str:
        response = self._call(service, kind, request)
        if not response.success:
            raise RefusalError(response.message)
        return str(response.message)

    def _call(self, service: str, kind: Any, request: Any, patience: float = 0.0) -> Any:
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client = self._clients[service]
        self._until(client.service_is_ready, service, self.timeout)
        future = client.call_async(request)
        seen = time.monotonic()

        def settled() -> bool:
            nonlocal seen
            if client.service_is_ready():  # which it is not while a second server is being found
                seen = time.monotonic()
            return future.done() or time.monotonic() - seen > min(self.timeout, _REPORT_TIME)

        self._until(settled, service, self.timeout + patience)
        if not future.done():
            raise self._unreachable(service)
        return future.result()

    def _until(self, condition: Callable[[], Any], what: str, timeout: float) -> Any:
        end = time.monotonic() + timeout
        while not (value := condition()):
            self.check()
            if time.monotonic() > end:
                raise self._unreachable(what)
            self._executor.spin_once(0.02)
        return value

    def _unreachable(self, what: str) -> UnreachableError:
        name = what if what.startswith("/") else self._prefix + what
        return UnreachableError(
            f"no answer from {name} in ROS domain {self.node.context.get_domain_id()}; "
            "start the stack with `sigi up`, and check --namespace and ROS_DOMAIN_ID"
        )


@contextmanager
def connect(namespace: str = "", timeout: float = 10.0) -> Iterator[Stack]:
    """Join the ROS network to talk to the stack in this namespace."""
    with ros_context() as context, client(context, "ctl", namespace, timeout) as stack:
        yield stack


@contextmanager
def client(context: Any, name: str, namespace: str, timeout: float) -> Iterator[Stack]:
    """Talk to the stack through a new hidden node. Each thread needs one of its own."""
    node = Node(
        f"_sigi_{name}_{os.getpid()}",
        namespace=absolute(namespace) or "/",
        context=context,
        enable_rosout=False,
        start_parameter_services=False,
    )
    try:
        yield Stack(node, timeout)
    finally:
        node.destroy_node()
