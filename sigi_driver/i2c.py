"""The devices of a Balboa, on its I2C bus."""

import math
from contextlib import suppress
from typing import Any

from sigi_common.errors import InputError
from sigi_common.tuples import named
from sigi_driver.balboa import Balboa
from sigi_driver.bus import Bus, HardwareError, explain
from sigi_driver.devices import Devices
from sigi_driver.encoders import Encoders
from sigi_driver.lsm6 import CHIPS, SETTLING_TIME, Lsm6, identity
from sigi_driver.samples import BoardSample, ImuSample, WheelSample
from sigi_model.robot.hardware import IMU_RATES, Board
from sigi_model.robot.settings import Robot

_RESTART_AFTER = 50  # failed reads in a row, after which the IMU may have lost its settings
_OVERSPEED = 1.5  # a wheel is never faster than this many times its no-load speed on full supply
_ATTEMPTS = 3
_HEARTBEAT = 0.02  # s, a quarter of the firmware watchdog's time-out
_DOCTOR = "run 'sigi doctor', with the same --config if you gave one"


class I2cImu:
    """Starts the IMU, which takes a second, and starts it again if it falls silent."""

    failed, age = False, 0

    def __init__(self, bus: Bus, robot: Robot) -> None:
        if robot.hardware.imu.rate * robot.sample_time < 1:
            least = min(rate for rate in IMU_RATES if rate * robot.sample_time >= 1)
            remedy = f"choose a rate above the loop's, {least} or more"
            problem = f"is {robot.hardware.imu.rate}"
            raise InputError("robot.yaml", "hardware.imu.rate", problem, remedy)
        self.problem = ""
        self.errors = 0
        self._chip = Lsm6(bus, robot.hardware.imu)
        self._failures = 0
        self._restarted: int | None = None
        address = robot.hardware.imu.address
        for attempt in reversed(range(_ATTEMPTS)):
            try:
                found = identity(bus, address)
                if found in CHIPS:
                    self._chip.configure()
                    break
                problem = f"is no LSM6DS33 or LSM6DSO (WHO_AM_I is {found:#04x})"
            except OSError as error:
                problem = f"does not answer: {explain(error)}"
            if not attempt:
                raise HardwareError(f"the IMU at {address:#04x} {problem}; {_DOCTOR}")
        bus.pause(SETTLING_TIME)

    @property
    def figures(self) -> dict[str, Any]:
        """The count of failed reads."""
        return {"errors": self.errors}

    def read(self, stamp: int) -> ImuSample | None:
        """Return a new sample, if there is one."""
        if self._restarted is not None and 0 <= stamp - self._restarted < SETTLING_TIME * 1e9:
            return None
        try:
            if self._failures >= _RESTART_AFTER:
                self._failures = 0
                self._chip.configure()
                self._restarted, self.problem = stamp, "the IMU is starting again"
                return None
            gyro, accel = self._chip.read()
        except OSError as error:
            self.problem = f"lost the IMU: {explain(error)}"
            self.errors += 1
            self._failures += 1
            return None
        self.problem, self._failures, self._restarted = "", 0, None
        return named(ImuSample, (stamp, gyro, accel))


class I2cWheels:
    """Reads the board: wheel angles from zero at the start, buttons and battery."""

    failed, age, predicts = False, 0, False

    def __init__(self, bus: Bus, robot: Robot, motors: "I2cMotors | None" = None) -> None:
        """With the ``motors`` of the same loop, its reads carry their heartbeat."""
        self.problem = ""
        self.errors = 0
        board, motor = robot.hardware.board, robot.motor
        self._board = motors.board if motors else Balboa(bus, board)
        self._sample_time = robot.sample_time
        self._radians = math.tau / (motor.counts_per_turn * motor.gear_ratio)
        self._last: tuple[int, float, float] | None = None  # the stamp and the angles
        turns = _OVERSPEED * board.supply_voltage / motor.constant / math.tau * robot.sample_time
        for attempt in reversed(range(_ATTEMPTS)):
            try:
                self._encoders = Encoders(self._board, math.ceil(turns * motor.counts_per_turn))
                break
            except OSError as error:
                if not attempt:
                    problem = f"the board at {board.address:#04x} does not answer: {explain(error)}"
                    raise HardwareError(f"{problem}; {_DOCTOR}") from None

    @property
    def figures(self) -> dict[str, Any]:
        """The counts of failed reads, of rejected readings, and of the board's resets."""
        encoders = self._encoders
        return {"errors": self.errors, "glitches": encoders.glitches, "resets": encoders.resets}

    def read(self, stamp: int) -> WheelSample | None:
        """Return a new sample, if there is one."""
        last = self._last
        dt = (stamp - last[0]) * 1e-9 if last and stamp > last[0] else self._sample_time
        try:
            counts = self._encoders.read(dt / self._sample_time)
        except OSError as error:
            self._fail(error)
            return None
        left, right = counts[0] * self._radians, counts[1] * self._radians
        rates = ((left - last[1]) / dt, (right - last[2]) / dt) if last else (0.0, 0.0)
        self.problem, self._last = "", (stamp, left, right)
        return named(WheelSample, (stamp, left, right, rates[0], rates[1]))

    def read_board(self) -> BoardSample | None:
        """Return the buttons and the battery, if the board answers."""
        try:
            first = self._board.read_status()
            # A press arms the robot, so one reply is not trusted with it.
            return self._board.read_status() if any(first.buttons) else first
        except OSError as error:
            self._fail(error)
            return None

    def _fail(self, error: OSError) -> None:
        self.problem = f"lost the board: {explain(error)}"
        self.errors += 1


class I2cMotors:
    """Writes the board's commands and heartbeat, and watches its battery if it has one."""

    def __init__(self, bus: Bus, settings: Board, sample_time: float) -> None:
        self.board = Balboa(bus, settings, max(1, int(_HEARTBEAT / sample_time)))
        self._on_battery = settings.on_battery

    @property
    def problem(self) -> str:
        """That the battery is flat, if it is."""
        return self.board.battery.problem

    @property
    def warning(self) -> str:
        """That the battery is low, if it is."""
        return self.board.battery.warning

    @property
    def supply(self) -> float:
        """The volts for which commands are scaled."""
        return self.board.battery.supply

    @property
    def written_at(self) -> int:
        """When the board last had new commands, by ``time.monotonic_ns``."""
        return self.board.written_at

    def set_voltages(self, left: float, right: float, cap: float) -> tuple[float, float]:
        """Drive with the nearest PWM steps within ``cap``, and return their volts."""
        return self.board.set_voltages(left, right, cap)

    def watch(self) -> None:
        """Read the battery."""
        if self._on_battery:
            self.board.watch_battery()


def i2c_devices(bus: Bus, robot: Robot) -> Devices:
    """Stop the motors, and start both chips, which takes a second."""
    motors = I2cMotors(bus, robot.hardware.board, robot.sample_time)
    with suppress(OSError):  # the wheels report a board that does not answer
        motors.set_voltages(0.0, 0.0, 0.0)
    wheels = I2cWheels(bus, robot, motors)
    return Devices(I2cImu(bus, robot), wheels, motors)
