"""The sensor stages: stamped samples from the drivers, or None and the reason."""

import math

from sigi_common.errors import InputError
from sigi_driver.balboa import Balboa
from sigi_driver.bus import Bus, HardwareError, explain
from sigi_driver.encoders import Encoders
from sigi_driver.lsm6 import CHIPS, SETTLING_TIME, Lsm6, identity
from sigi_driver.samples import BoardSample, ImuSample, WheelSample
from sigi_model.robot.hardware import IMU_RATES
from sigi_model.robot.settings import Robot

_RESTART_AFTER = 50  # failed reads in a row, after which the IMU may have lost its settings
_OVERSPEED = 1.5  # a wheel is never faster than this many times its no-load speed on full supply
_ATTEMPTS = 3
_DOCTOR = "run 'sigi doctor', with the same --config if you gave one"


class ImuStage:
    """Starts the IMU, which takes a second, and starts it again if it falls silent."""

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
        return ImuSample(stamp, gyro, accel)


class WheelStage:
    """Reads the board: wheel angles from zero at the start, buttons and battery."""

    def __init__(self, bus: Bus, robot: Robot) -> None:
        self.problem = ""
        self.errors = 0
        board, motor = robot.hardware.board, robot.motor
        self._board = Balboa(bus, board)
        self._sample_time = robot.sample_time
        self._radians = math.tau / (motor.counts_per_turn * motor.gear_ratio)
        self._last: WheelSample | None = None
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
    def glitches(self) -> int:
        """How many readings were rejected."""
        return self._encoders.glitches

    @property
    def resets(self) -> int:
        """How often the board's counts started again."""
        return self._encoders.resets

    def read(self, stamp: int) -> WheelSample | None:
        """Return a new sample, if there is one."""
        last = self._last
        dt = (stamp - last.stamp) * 1e-9 if last and stamp > last.stamp else self._sample_time
        try:
            counts = self._encoders.read(dt / self._sample_time)
        except OSError as error:
            self._fail(error)
            return None
        left, right = counts[0] * self._radians, counts[1] * self._radians
        rates = ((left - last.left) / dt, (right - last.right) / dt) if last else (0.0, 0.0)
        self.problem, self._last = "", WheelSample(stamp, left, right, *rates)
        return self._last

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
