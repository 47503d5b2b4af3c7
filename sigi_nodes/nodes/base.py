"""What all nodes share: parameters, diagnostics, services, and the process that they are in."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from std_srvs.srv import Trigger

from sigi_common.errors import InputError
from sigi_logs.wire import encode_status
from sigi_model.robot.config import load_robot
from sigi_model.robot.hardware import RosDrivers
from sigi_nodes.bringup.ending import Parent
from sigi_nodes.bringup.table import LOOP
from sigi_nodes.nodes.latency import Latency
from sigi_nodes.nodes.parameters import Setting, declare
from sigi_nodes.transport.clock import Clock
from sigi_nodes.transport.inbox import Inbox
from sigi_nodes.transport.journal import Journal
from sigi_nodes.transport.topics import Outlet

if TYPE_CHECKING:
    from sigi_nodes.loop.link import Link

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
IDLE = 0.05  # s, the longest that a step sleeps, and so that a signal goes unheeded
UNHEARD = "no_publisher"
"""The key, in a split node's diagnostics, of the inputs whose publisher it has not found."""

COMMON = (
    Setting("config", "", "Path of robot.yaml; empty for the shipped one.", read_only=True),
    Setting("bus", "", "I2C device or simulator's socket; empty for hardware.bus.", read_only=True),
    Setting("physics", "", "sigi or mujoco; empty for simulator.physics.", read_only=True),
    Setting("simulated", False, "Whether time is stepped by a sim node.", read_only=True),
    Setting(
        "priority",
        40,
        "Real-time priority of the loop on a robot, where permitted; 0 for none.",
        bounds=(0, 98),
        read_only=True,
    ),
)
PUBLISH_EVERY = Setting(
    "publish_every",
    1,
    "Publish on every n-th tick. What a split node or a recorder needs is never thinned.",
    bounds=(1, 1000),
)
AWAIT_NODES = Setting(
    "await_nodes", "", "Nodes that must report before the first tick, by spaces.", read_only=True
)
_load_robot = cache(load_robot)


class Report(NamedTuple):
    """A node's line on /diagnostics."""

    level: bytes
    message: str
    values: dict[str, Any]


@dataclass
class Host:
    """One process. Its main thread runs the steps, and others answer services."""

    context: Any
    journal: Journal
    loop: "Link | None" = None  # where the stages run, if the nodes are composed
    clock: Clock = field(default_factory=Clock)
    lock: threading.Lock = field(default_factory=threading.Lock)  # held during a split node's step
    parent: Parent = field(default_factory=Parent)
    delays: Latency = field(default_factory=Latency)  # from sensor to motor
    stopping: bool = False
    real_time: bool = False
    recorder: Any = None
    shedding: bool = False  # whether the tick at hand is too old to be published
    shed_ticks: int = 0
    shed_at: float = -math.inf  # by ``time.monotonic``

    @property
    def composed(self) -> bool:
        """Whether the loop's nodes share this process."""
        return self.loop is not None

    def shed(self, ticks: int) -> None:
        """Note that messages of so many ticks were not published."""
        self.shed_ticks, self.shed_at = self.shed_ticks + ticks, time.monotonic()

    def stop(self) -> None:
        """End the run after this step."""
        self.stopping = True


class StackNode(Node):
    """A node of the stack. All but its services and parameters run in the main thread."""

    SETTINGS: tuple[Setting, ...] = ()
    KEEPS_TIME = False  # whether it deals with devices, whose time no /clock can replace

    def __init__(self, name: str, host: Host) -> None:
        super().__init__(name, context=host.context)
        self.host = host
        self.settings = declare(self, (*COMMON, *self.SETTINGS))
        self.robot = _load_robot(self.settings["config"] or None).with_physics(
            self.settings["physics"]
        )
        self.simulated: bool = self.settings["simulated"]
        self.bus_path: str = self.settings["bus"] or self.robot.hardware.bus
        self.drivers = self._drivers()
        self.sim_time = bool(self.get_parameter("use_sim_time").value)
        self.stepped = self.simulated or self.sim_time  # time then passes only with the ticks
        if self.sim_time and self.KEEPS_TIME:
            problem = "is set, but this node keeps its own time, and Sigi publishes no /clock here"
            raise InputError(f"node {name}", "use_sim_time", problem, "set it to false")
        # Apart from the parameter services, which a change of controller keeps busy.
        self.service_group = MutuallyExclusiveCallbackGroup()
        self.stamp = 0  # of the latest tick
        self._diagnostics = self.outlet("/diagnostics")
        self.inputs: list[Inbox] = []  # split: those by which a tick comes
        self._ticks = 0
        self._told = (OK, "")

    @property
    def priority(self) -> int:
        """The real-time priority to ask for; none where time waits for the node anyway."""
        return 0 if self.stepped else int(self.settings["priority"])

    def open(self) -> None:
        """Get ready to run in a process of its own."""

    def step(self) -> None:
        """In a process of its own: wait briefly for input, and act on it."""
        time.sleep(IDLE)

    def poll(self) -> None:
        """Do what is due about ten times a second."""

    def status(self) -> Report:
        """Say how the node is."""
        raise NotImplementedError

    def close(self) -> None:
        """Release what the node holds, however far it came."""

    def outlet(self, topic: str) -> Outlet:
        """Advertise one of ``TOPICS``."""
        recorder, drivers = self.host.recorder, self.drivers
        # The drivers' own topics, and the robot's description, are theirs to publish.
        taken = drivers is not None and (
            topic in ("robot_description", "/tf_static")
            or self.resolve_topic_name(topic)
            in (drivers.imu_topic, drivers.joint_topic, drivers.command_topic)
        )
        return Outlet(self, topic, recorder and recorder.write, self.host.shed, not taken)

    def due(self) -> bool:
        """Count a tick, and say whether it is one that is neither thinned out nor shed."""
        self._ticks += 1
        return bool(self._ticks % self.settings["publish_every"] == 0) and not self.host.shedding

    def trigger(self, name: str, action: Callable[[], tuple[bool, str]]) -> None:
        """Offer a std_srvs/Trigger service under the node's name."""

        def answer(_: Any, response: Any) -> Any:
            response.success, response.message = action()
            return response

        self.create_service(Trigger, f"~/{name}", answer, callback_group=self.service_group)

    def log(self, text: str, warning: bool = True) -> None:
        """Log a line without delaying the tick."""
        self.host.journal.add(self.get_logger(), text, warning)

    def report(self) -> None:
        """Publish the node's status, and log trouble once."""
        level, message, values = self.status()
        now = self.get_clock().now().nanoseconds if self.sim_time else self.host.clock.now()
        if self.sim_time and not now and level == OK:
            level = WARN
            message = (
                "use_sim_time is set, but nothing publishes /clock; "
                "play a bag with its clock, or set use_sim_time to false"
            )
        subscriptions = (inbox.subscription for inbox in self.inputs)
        if unheard := [each.topic_name for each in subscriptions if not each.get_publisher_count()]:
            values = {**values, UNHEARD: " ".join(unheard)}
        if level != OK and (level, message) != self._told:
            self.log(message)
        self._told = (level, message)
        hardware = "simulator" if self.simulated else "ros" if self.drivers else self.bus_path
        name, texts = self.get_fully_qualified_name(), {k: _text(v) for k, v in values.items()}
        self._diagnostics.send(now, encode_status(now, level[0], name, message, hardware, texts))

    def _drivers(self) -> RosDrivers | None:
        """Return the robot's ROS drivers under their full names, unless the loop has a bus."""
        hardware, name = self.robot.hardware, self.get_name()
        if hardware.kind != "ros" or self.simulated or self.settings["bus"]:
            return None
        if self.KEEPS_TIME and name in LOOP and not self.host.composed:
            problem = "is ros, whose drivers are processes of their own already"
            raise InputError(f"node {name}", "hardware.kind", problem, "run the stack unsplit")
        fields = ("imu_topic", "joint_topic", "command_topic")
        names = {field: self.resolve_topic_name(getattr(hardware.ros, field)) for field in fields}
        return hardware.ros.model_copy(update=names)


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
