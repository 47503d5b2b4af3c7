"""One tick of the whole loop: sense, estimate, control, drive."""

from collections.abc import Callable
from typing import NamedTuple

from sigi_common.tuples import named
from sigi_control.command import Command
from sigi_control.laws import Law
from sigi_driver.devices import Devices
from sigi_driver.samples import BoardSample, ImuSample, WheelSample
from sigi_estimator.estimator import Estimate, Estimator
from sigi_model.robot.settings import Robot
from sigi_runtime.control import ControlStage
from sigi_runtime.guardian import Guardian
from sigi_runtime.motors import MotorStage
from sigi_runtime.supervisor import Answer, Mode

_BOARD_PERIOD = 0.05  # s between looks at the buttons and the battery


class Record(NamedTuple):
    """What one tick saw and did. There is an estimate only if both sensors answered."""

    imu: ImuSample | None
    wheels: WheelSample | None
    estimate: Estimate | None
    command: Command
    mode: Mode


def recalibrate(estimator: Estimator, balancing: bool) -> Answer:
    """Have the gyro's bias measured again, unless the robot balances."""
    if balancing:
        return Answer(False, "the robot is balancing; disarm it first")
    if estimator.calibrated:
        estimator.calibrate()
    return Answer(True, "calibrating; keep the robot still")


class Tick:
    """All the stages on one robot's devices, joined by direct calls."""

    def __init__(
        self,
        devices: Devices,
        robot: Robot,
        law: Law | None,
        *,
        guardian: Guardian | None = None,
        auto_arm: bool = False,
    ) -> None:
        self.motors = MotorStage(devices.motors, robot, guardian)
        self.estimator = Estimator(robot)
        self.control = ControlStage(robot, law, auto_arm=auto_arm)
        self.imu, self.wheels = devices.imu, devices.wheels
        self.board: BoardSample | None = None
        self.wheel_sample: WheelSample | None = None
        self.age = 0
        """How long before the last tick the older of its samples was measured (ns)."""
        self.hold: Callable[[int, int], None] | None = None
        """Given the stamp and ``age``, it may keep a command waiting."""
        self._board_every = max(1, round(_BOARD_PERIOD / robot.sample_time))
        self._count = 0

    def calibrate(self) -> Answer:
        """Measure the gyro's bias again from the next tick on."""
        return recalibrate(self.estimator, self.control.mode is Mode.BALANCING)

    def step(self, now: int) -> Record:
        """Run every stage once. Any exception leaves the motors at zero."""
        try:
            imu = self.imu.read(now)
            self.wheel_sample = wheels = self.wheels.read(now)
            self.age = self.imu.age if self.imu.age > self.wheels.age else self.wheels.age
            estimate = None
            if imu is not None and wheels is not None:
                angles = (wheels.left, wheels.right)
                estimate = self.estimator.step(now, imu.gyro, imu.accel, angles)
            problem = self.imu.problem or self.wheels.problem
            if self.imu.failed or self.wheels.failed:
                self.control.fault(problem)
            command = self.control.step(estimate, now, problem, wheels)
            if self.hold is not None:
                self.hold(now, self.age)
            self.motors.write(command, now)
            if self.motors.problem:
                self.control.fault(self.motors.problem)
            record = named(Record, (imu, wheels, estimate, command, self.control.mode))
            if self._count % self._board_every == 0 and wheels is not None:
                self.board = self.wheels.read_board()
                if self.board is not None:
                    self.control.press(self.board.buttons)
            self._count += 1
        except BaseException:
            self.motors.stop()
            raise
        return record
