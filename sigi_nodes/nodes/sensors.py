"""The ``imu`` and ``encoders`` nodes. Split, the IMU's message triggers the encoders' reading."""

import math

from rclpy.serialization import serialize_message
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import BatteryState, Imu, Joy

from sigi_driver import devices
from sigi_driver.i2c import I2cImu, I2cWheels
from sigi_driver.samples import BoardSample, ImuSample, WheelSample
from sigi_logs import wire
from sigi_logs.cdr import header_stamp
from sigi_nodes.nodes.base import (
    AWAIT_NODES,
    ERROR,
    IDLE,
    OK,
    PUBLISH_EVERY,
    Host,
    Report,
    StackNode,
)
from sigi_nodes.nodes.buses import open_stage
from sigi_nodes.transport.clock import SECOND, Pace
from sigi_nodes.transport.inbox import Inbox
from sigi_nodes.transport.wiring import Roll, clock_stamp, tell

_BOARD_PERIOD = SECOND // 20  # of the buttons and the battery


class ImuNode(StackNode):
    """Publishes ``imu/data_raw``."""

    SETTINGS = (PUBLISH_EVERY, AWAIT_NODES)
    KEEPS_TIME = True
    stage: devices.Imu

    def __init__(self, name: str, host: Host) -> None:
        super().__init__(name, host)
        self._samples = self.outlet("imu/data_raw")
        self._roll: Roll | None = None

    def open(self) -> None:
        """Start the chip. A simulator sets the pace; on a robot this node does."""
        self.stage = open_stage(self, lambda bus: I2cImu(bus, self.robot))
        self._problems = self.outlet("_sensor_problem")
        if self.simulated:
            self._ticks_begun = Inbox(self, Clock, "_tick_begun")
        else:
            self._roll = Roll(self)
            self._pace = Pace(self.host.clock, self.robot.sample_time, simulated=False)

    def step(self) -> None:
        """Begin a tick."""
        if self._roll is None:
            if (message := self._ticks_begun.wait(IDLE)) is None:
                return
            stamp = clock_stamp(message)
        elif self._roll.complete():
            stamp = self._pace.next()
        else:
            return super().step()
        self.publish(self.stage.read(stamp))
        tell(self._problems, self.stage.problem)

    def publish(self, sample: ImuSample | None) -> None:
        """Publish this tick's sample, if there is one."""
        if sample is not None:
            wanted = self.due() or not self.host.composed
            self._samples.send(sample.stamp, wire.encode_imu(sample), wanted)

    def status(self) -> Report:
        """Report the chip's trouble."""
        problem, waiting = self.stage.problem, self._roll and self._roll.missing
        message = problem or (f"waiting for {waiting}" if waiting else "reading")
        return Report(ERROR if problem else OK, message, self.stage.figures)


class EncodersNode(StackNode):
    """Publishes ``joint_states`` and ``battery_state``."""

    SETTINGS = (PUBLISH_EVERY,)
    KEEPS_TIME = True
    stage: devices.Wheels

    def __init__(self, name: str, host: Host) -> None:
        super().__init__(name, host)
        self._samples = self.outlet("joint_states")
        self._battery = self.outlet("battery_state")
        self._battery_due = self._board_due = 0

    def open(self) -> None:
        """Find the board."""
        self.stage = open_stage(self, lambda bus: I2cWheels(bus, self.robot))
        self._problems = self.outlet("_sensor_problem")
        self._buttons = self.outlet("_buttons")
        self._trigger = Inbox(self, Imu, "imu/data_raw", raw=True)
        self.inputs.append(self._trigger)

    def step(self) -> None:
        """Read the wheels under the stamp of the IMU's newest sample."""
        if (data := self._trigger.newest(IDLE)) is None:
            return
        stamp = header_stamp(data)
        sample, board = self.stage.read(stamp), None
        if sample and stamp >= self._board_due:  # now, as the motors will soon want the bus
            board, self._board_due = self.stage.read_board(), stamp + _BOARD_PERIOD
        self.publish(sample)
        tell(self._problems, self.stage.problem)
        if board:
            self._buttons.send(stamp, serialize_message(Joy(buttons=list(map(int, board.buttons)))))
        self.publish_battery(stamp, board)

    def publish(self, sample: WheelSample | None) -> None:
        """Publish this tick's sample, if there is one."""
        if sample is not None:
            wanted = self.due() or not self.host.composed
            self._samples.send(sample.stamp, wire.encode_wheels(sample), wanted)

    def publish_battery(self, stamp: int, board: BoardSample | None) -> None:
        """Publish the battery's voltage once a second. What is not measured is NaN."""
        if board is None or stamp < self._battery_due:
            return
        self._battery_due = stamp + SECOND
        unknown = ("temperature", "current", "charge", "capacity", "design_capacity", "percentage")
        message = BatteryState(voltage=board.battery, **dict.fromkeys(unknown, math.nan))
        message.present = True
        message.header.stamp = Time(nanoseconds=stamp).to_msg()
        self._battery.send(stamp, serialize_message(message))

    def status(self) -> Report:
        """Report the board's trouble, and what was rejected."""
        stage = self.stage
        return Report(ERROR if stage.problem else OK, stage.problem or "reading", stage.figures)
