"""What a split ``control`` node learns from topics, and a composed one from direct calls."""

import json
from collections.abc import Iterator
from contextlib import suppress

from sensor_msgs.msg import Imu, JointState, Joy
from std_msgs.msg import String

from sigi_driver.samples import WheelSample
from sigi_estimator.estimator import Estimate
from sigi_logs import wire
from sigi_nodes.nodes.base import StackNode
from sigi_nodes.nodes.latency import Delays
from sigi_nodes.nodes.pose import roll_of
from sigi_nodes.transport.clock import SECOND
from sigi_nodes.transport.inbox import Inbox, best_effort

_ROLL_PERIOD = SECOND // 20


class ControlInputs:
    """The subscriptions of a ``control`` node that has a process to itself."""

    def __init__(self, node: StackNode) -> None:
        self.sensor_problem = ""
        self._buttons = Inbox(node, Joy, "_buttons")
        self._sensors = Inbox(node, String, "_sensor_problem", best_effort(1))
        self._motors = Inbox(node, String, "_motor_problem")
        self._summaries = Inbox(node, String, "_delays", best_effort(1))
        self._delays: Delays | None = None
        self._attitudes = Inbox(node, Imu, "imu/data", best_effort(1))
        self._wheels = Inbox(node, JointState, "joint_states", best_effort(1))
        self._states = Inbox(node, JointState, "state")
        node.inputs.append(self._states)
        self._patience = (
            None if node.stepped else node.robot.safety.timeout / node.robot.sample_time
        )
        self._unanswered = 0
        self._roll, self._roll_due = 0.0, 0

    def estimate(self, seconds: float) -> Estimate | None:
        """Wait for the newest estimate. Without one, ``sensor_problem`` may say why."""
        message = self._states.newest(seconds)
        for problem in self._sensors:
            self.sensor_problem = problem.data
        if message is None:
            return None
        try:
            estimate = wire.decode_state(message)
        except ValueError:
            self.sensor_problem = "state lacks position, pitch and yaw with their rates"
            return None
        self.sensor_problem = ""
        if estimate.stamp >= self._roll_due:  # for a fall to the side; ``state`` has no roll
            self._roll_due = estimate.stamp + _ROLL_PERIOD
            for imu in self._attitudes:
                self._roll = roll_of(imu.orientation)
        return estimate._replace(roll=self._roll)

    def wheels(self) -> WheelSample | None:
        """Return the wheels' newest sample, if there is one that has rates."""
        for message in self._wheels:
            if len(message.velocity):
                with suppress(ValueError):  # the estimator reports it
                    return wire.decode_wheels(message)
        return None

    def motor_problem(self) -> str:
        """Before each command: return what is wrong with the motors, which answer every one."""
        answers = [message.data for message in self._motors]
        self._unanswered = 0 if answers else self._unanswered + 1
        if self._patience is not None and self._unanswered > self._patience:
            return "the motors node does not answer"
        return next(filter(None, answers), "")

    def delays(self) -> Delays | None:
        """Return the delays as ``motors`` last told them."""
        for message in self._summaries:
            with suppress(ValueError, TypeError):  # it has too few so far
                self._delays = Delays(*map(float, json.loads(message.data)))
        return self._delays

    def buttons(self) -> Iterator[tuple[bool, bool, bool]]:
        """Yield each new reading of buttons A, B and C."""
        for joy in self._buttons:
            yield any(joy.buttons[:1]), any(joy.buttons[1:2]), any(joy.buttons[2:])
