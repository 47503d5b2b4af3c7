"""The ``recorder`` node: a rosbag2 MCAP recording with the configuration and controllers in it."""

import time

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message

from sigi_common.errors import InputError
from sigi_logs.bag_writer import BagWriter
from sigi_logs.cdr import header_stamp
from sigi_nodes.nodes.base import ERROR, IDLE, OK, Host, Report, StackNode
from sigi_nodes.nodes.parameters import Setting
from sigi_nodes.transport.inbox import Inbox
from sigi_nodes.transport.topics import TOPICS, TRANSFORMS, message_class

_ONE_OF_EACH_NODE = ("imu/data_raw", "joint_states", "state", "motor_command")
_UNTIMED = ("/diagnostics", "robot_description", "sim/impulse")
_BACKLOG = 2000  # messages of a topic


class RecorderNode(StackNode):
    """Composed, the nodes hand it every message; split, it subscribes."""

    SETTINGS = (
        Setting("record", "", "The new folder of the bag.", read_only=True),
        Setting("task", "", "The task's name in reports; empty to infer it.", read_only=True),
    )

    def __init__(self, name: str, host: Host) -> None:
        host.recorder = self if host.composed else None
        super().__init__(name, host)
        if not self.settings["record"]:
            raise InputError(f"node {name}", "record", "is empty", "give a path for the bag")
        self._names = {
            name: self.resolve_topic_name(topic.recorded_as or name)
            for name, topic in TOPICS.items()
            if topic.recorded
        }
        self._inboxes: dict[str, Inbox] = {}
        self._bag: BagWriter | None = None
        self._selected_at = "0"
        self.gap = ""

    def begin(self) -> None:
        """Create the bag: last of all, so that a start that fails leaves none behind."""
        real = not self.simulated and (self.drivers or self.bus_path.startswith("/dev/"))
        source = "robot" if real else "simulation"
        about = {"source": source, "task": self.settings["task"]}
        self._bag = BagWriter(self.settings["record"], self.robot, about=about)
        for name, resolved in self._names.items():
            self._bag.add_topic(resolved, TOPICS[name].type, TOPICS[name].latched)

    def open(self) -> None:
        """Subscribe to every recorded topic."""
        self.begin()
        for name in self._names:
            topic = TOPICS[name]
            if kind := message_class(topic.type):
                qos = topic.qos() if topic.latched else QoSProfile(depth=_BACKLOG)
                self._inboxes[name] = Inbox(self, kind, name, qos, raw=True)
        self.inputs += map(self._inboxes.__getitem__, _ONE_OF_EACH_NODE)

    def step(self) -> None:
        """Write what has arrived, each message at its own stamp."""
        time.sleep(IDLE)
        for name, inbox in self._inboxes.items():
            for data in inbox:
                if name == "/diagnostics":
                    self._read_controller(deserialize_message(data, DiagnosticArray))
                offset = 4 * (TOPICS[name].type == TRANSFORMS)  # past the length of the array
                self.write(name, 0 if name in _UNTIMED else header_stamp(data, offset), data)

    def write(self, topic: str, stamp: int, data: bytes) -> None:
        """Record a message of one of ``TOPICS``. The bag keeps the sensors' time."""
        if topic not in _UNTIMED:
            self.stamp = max(self.stamp, stamp)
        elif not (stamp := self.stamp) and topic == "robot_description":
            stamp = self.host.clock.now()
        if self._bag and stamp:
            self._bag.write(self._names[topic], stamp, data)

    def note(self, controller: str, digest: str, stamp: int) -> None:
        """Record which controller is in charge from this tick on."""
        if self._bag:
            self._bag.note_controller(controller, digest, stamp)

    @property
    def error(self) -> str:
        """Why the recording is not whole, if it is not."""
        return (self._bag and self._bag.error) or self.gap

    def status(self) -> Report:
        """Report a full disk."""
        values = {"bag": self.settings["record"]}
        return Report(ERROR if self.error else OK, self.error or "recording", values)

    def close(self) -> None:
        """Write the last messages and the index."""
        if self._bag:
            if self._inboxes:
                self.step()
            self._bag.close()

    def _read_controller(self, message: DiagnosticArray) -> None:
        control = self.get_namespace().rstrip("/") + "/control"
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            if status.name == control and values["selected_at"] != self._selected_at:
                self._selected_at = values["selected_at"]
                self.note(values["controller"], values["digest"], int(self._selected_at))
