"""The ``motors`` node, and the guardian that it keeps beside it."""

import json
from contextlib import ExitStack

from sensor_msgs.msg import JointState

from sigi_common.errors import InputError
from sigi_control.command import Command
from sigi_driver.i2c import I2cMotors
from sigi_logs import wire
from sigi_logs.message_types import encode_string
from sigi_nodes.bringup.priority import raise_priority
from sigi_nodes.bringup.table import REPLAY
from sigi_nodes.nodes.base import ERROR, IDLE, OK, WARN, Host, Report, StackNode
from sigi_nodes.nodes.buses import open_stage
from sigi_nodes.nodes.parameters import Setting
from sigi_nodes.transport.clock import SECOND, SteadyDelay
from sigi_nodes.transport.inbox import Inbox
from sigi_nodes.transport.wiring import clock_bytes
from sigi_runtime.guardian import Guardian
from sigi_runtime.motors import MotorStage

_QUANTILES = (("1", 0.01), ("median", 0.5), ("99", 0.99), ("999", 0.999), ("max", 1.0))


class MotorsNode(StackNode):
    """Writes each ``motor_command`` to the board, and zero when they stop coming."""

    SETTINGS = (
        Setting(
            "steady_delay",
            0.0,
            "On a robot, hold each command until its samples are so many seconds old.",
            bounds=(0, 1),
            read_only=True,
        ),
    )
    KEEPS_TIME = True
    stage: MotorStage | None = None

    def __init__(self, name: str, host: Host) -> None:
        super().__init__(name, host)
        if REPLAY in self.get_namespace().split("/"):
            problem = f"is {self.get_namespace()}, where recordings are played"
            raise InputError(f"node {name}", "namespace", problem, "choose another")
        self._held = ExitStack()
        self._contested = False
        self._deadline = 0  # ns, for the next command
        self._delays_due = 0

    def guard(self) -> Guardian | None:
        """Start the guardian. A simulated robot needs none: it stands still in time with us."""
        if self.simulated:
            return None
        guardian = self._held.enter_context(Guardian(self.bus_path, self.robot))
        if self.host.real_time:  # or the loop could keep it from running
            raise_priority(self.priority + 1, guardian.pid)
        return guardian

    def open(self) -> None:
        """Take charge of the motors."""
        guardian = self.guard()
        board = self.robot.hardware.board, self.robot.sample_time
        motors = open_stage(self, lambda bus: I2cMotors(bus, *board))
        self.stage = MotorStage(motors, self.robot, guardian)
        self._problems = self.outlet("_motor_problem")
        self._delays = self.outlet("_delays")
        steady = 0.0 if self.simulated else self.settings["steady_delay"]
        self._steady = SteadyDelay(self.host.clock, self.robot.sample_time, steady)
        self._ticks_ended = self.outlet("_tick_ended") if self.simulated else None
        self._commands = Inbox(self, JointState, "motor_command")
        self.inputs.append(self._commands)

    def step(self) -> None:
        """End a tick."""
        assert self.stage
        left = (self._deadline - self.host.clock.now()) / SECOND
        message = self._commands.newest(left if 0 < left < IDLE else IDLE)
        if message is None:
            if not self.simulated and self.host.clock.now() >= self._deadline:
                if any(self.stage.applied):  # holds zero until ``control`` has disarmed too
                    self.stage.problem = "missed deadline: the motor commands stopped coming"
                self.stage.stop()
            return
        self._deadline = self.host.clock.now() + round(self.robot.safety.timeout * SECOND)
        try:
            command = wire.decode_command(message)
        except ValueError:
            command = Command(wire.stamp_of(message), float("nan"), float("nan"), None, 0.0)
        self._contested = self._commands.subscription.get_publisher_count() > 1
        if self._contested:
            self.stage.stop()
        else:
            self._steady.hold(min(command.stamp, self.host.clock.now()))
            self.stage.write(command, command.stamp if self.simulated else self.host.clock.now())
        self.host.delays.add(self.host.clock.now() - command.stamp)
        self._problems.send(command.stamp, encode_string(self._problem()))  # also a sign of life
        if self._ticks_ended:
            self._ticks_ended.send(command.stamp, clock_bytes(command.stamp))

    def poll(self) -> None:
        """Split, tell ``control`` the delays."""
        if not self.host.composed and (now := self.host.clock.now()) >= self._delays_due:
            self._delays_due = now + SECOND // 2
            self._delays.send(now, encode_string(json.dumps(self.host.delays.summary())))

    def status(self) -> Report:
        """Report the voltages, and the time from sensor to motor."""
        assert self.stage
        left, right = self.stage.applied
        values = {
            "left": float(left),
            "right": float(right),
            "supply": self.stage.supply,
            "errors": self.stage.errors,
            "real_time": self.host.real_time,
            **{f"latency_{name}": self.host.delays.quantile(share) for name, share in _QUANTILES},
        }
        problem, warning = self._problem(), self.stage.warning
        message = problem or warning or ("driving" if left or right else "stopped")
        return Report(ERROR if problem else WARN if warning else OK, message, values)

    def close(self) -> None:
        """Stop the motors, and then dismiss the guardian."""
        with self._held:
            if self.stage and not self.host.composed:
                self.stage.stop()

    def _problem(self) -> str:
        assert self.stage
        if self._contested:
            return "motor_command has several publishers; give each stack a namespace of its own"
        return self.stage.problem
