"""From IMU and wheel samples to the robot's state."""

import math
from typing import NamedTuple

from sigi_common.errors import InputError
from sigi_common.tuples import named
from sigi_estimator.attitude import Attitude, AttitudeFilter, Vector
from sigi_estimator.lever_arm import LeverArm
from sigi_estimator.odometry import Odometry
from sigi_estimator.paper import PaperFilter
from sigi_estimator.rest import Rest
from sigi_model.robot.settings import Robot

LONGEST_STEP = 3  # samples; one gyro reading says nothing about a longer gap
_SETTLING = 0.5  # s after a movement, whose tail would pass for bias
_LARGEST_READING = 1e9  # beyond any sensor, and far from overflow


class Estimate(NamedTuple):
    """The state in SI units. ``pitch`` is measured from the balance point."""

    stamp: int
    position: float
    velocity: float
    pitch: float
    pitch_rate: float
    yaw: float
    yaw_rate: float
    roll: float = 0.0
    calibrated: bool = True

    @property
    def state(self) -> tuple[float, float, float, float]:
        """The four states of the planar model."""
        return self.position, self.velocity, self.pitch, self.pitch_rate


def attitude_filter(robot: Robot, sample_time: float) -> AttitudeFilter:
    """Return the filter that ``estimator.kind`` names."""
    if robot.estimator.kind == "paper":
        return PaperFilter(robot.estimator)
    from sigi_estimator.quaternion import QuaternionFilter

    return QuaternionFilter(robot.estimator, sample_time)


class Estimator:
    """The paper's estimator: calibration, lever arm, attitude, odometry and CoG offset.

    With ``estimator.observer`` it also takes the acceleration of driving and turning out of the
    accelerometer's reading. It has no clock of its own, so the same samples always give the same
    estimates.
    """

    def __init__(
        self,
        robot: Robot,
        sample_time: float | None = None,
        *,
        attitude: AttitudeFilter | None = None,
        calibrate: bool = True,
    ) -> None:
        """Run at ``sample_time``, by default the robot's; ``attitude`` replaces its filter."""
        self._settings = settings = robot.estimator
        self._sample_time = sample_time or robot.sample_time
        self._attitude = attitude or attitude_filter(robot, self._sample_time)
        if settings.calibration == "paper" and not isinstance(self._attitude, PaperFilter):
            remedy = "use mean, or set estimator.kind to paper"
            raise InputError("robot.yaml", "estimator.calibration", "is paper", remedy)
        self._lever_arm = LeverArm(settings.imu_position, settings.attitude_band, self._sample_time)
        self._odometry = Odometry(robot) if settings.observer else None
        self._last_attitude: Attitude | None = None
        self._radius = robot.wheel.radius
        self._yaw_per_radian = robot.wheel.radius / robot.wheel.track
        self._cog_offset = robot.body.cog_offset
        self._cutoff = settings.velocity_cutoff
        self._rest = Rest() if calibrate else None
        self._stamp: int | None = None
        self._started = False
        self._rolled: float | None = None  # rad, the wheels' mean angle
        self._last_step = (0.0, self._sample_time)  # rad, s
        self._rolling = 0.0  # rad/s, its filtered rate
        self.gyro_bias: Vector = (0.0, 0.0, 0.0)
        self.restarts = 0

    @property
    def calibrated(self) -> bool:
        """Whether no calibration is under way."""
        return self._rest is None

    @property
    def status(self) -> str:
        """The state of the calibration, in words."""
        if self._rest is None:
            return "calibrated"
        if self.restarts:
            return "the robot moved during calibration, which started again; keep it still"
        return "calibrating the gyro; keep the robot still"

    def calibrate(self) -> None:
        """Measure the gyro's bias again, from the next sample on."""
        self._rest = Rest()
        self.restarts = 0

    def step(
        self, stamp: int, gyro: Vector, accel: Vector, wheels: tuple[float, float] | None = None
    ) -> Estimate:
        """Take a sample whose time is given by its stamp, in nanoseconds."""
        dt = self._sample_time if self._stamp is None else (stamp - self._stamp) * 1e-9
        self._stamp = stamp
        longest = LONGEST_STEP * self._sample_time
        if dt > longest and wheels and self._rolled is not None:
            rolled = (wheels[0] + wheels[1]) / 2
            if abs(rolled) < _LARGEST_READING:  # keep the mean speed over the gap
                self._rolled = rolled - (rolled - self._rolled) * (longest / dt)
        dt = 0.0 if dt < 0.0 else longest if dt > longest else dt
        return self.update(gyro, accel, wheels, dt, stamp)

    def update(
        self,
        gyro: Vector,
        accel: Vector,
        wheels: tuple[float, float] | None = None,
        dt: float | None = None,
        stamp: int = 0,
    ) -> Estimate:
        """Take gyro (rad/s), accelerometer (m/s^2) and wheel angles (rad), ``dt`` s after the last.

        A sample that is not finite gives an estimate of NaNs, and leaves the filters untouched.
        """
        (wx, wy, wz), (ax, ay, az), (left, right) = gyro, accel, wheels or (0.0, 0.0)
        if not math.hypot(wx, wy, wz, ax, ay, az, left, right) < _LARGEST_READING:
            nan = math.nan
            return Estimate(stamp, nan, nan, nan, nan, nan, nan, nan, self.calibrated)
        dt = self._sample_time if dt is None else dt
        if self._rest is not None:
            self._calibrate(self._rest, gyro, accel, wheels, dt)
        bias = self.gyro_bias
        gyro = (wx - bias[0], wy - bias[1], wz - bias[2])
        if not self._started:
            self._started = True
            self._attitude.reset(accel)
            self._lever_arm.reset(gyro)
        rolled = (left + right) / 2.0
        wheel_yaw = (right - left) * self._yaw_per_radian if wheels else None
        accel = self._lever_arm.remove(gyro, accel)
        if self._odometry and self._last_attitude and wheels:
            accel = self._odometry.remove(gyro, accel, rolled, self._last_attitude, dt)
        self._last_attitude = self._attitude.update(gyro, accel, wheel_yaw, dt)
        roll, pitch, yaw, pitch_rate, yaw_rate = self._last_attitude[:]
        pitch -= self._cog_offset
        position = velocity = 0.0
        if wheels:
            position = self._radius * (rolled + pitch)
            velocity = self._radius * (self._filter_rolling(rolled, dt) + pitch_rate)
        calibrated = self._rest is None
        fields = (stamp, position, velocity, pitch, pitch_rate, yaw, yaw_rate, roll, calibrated)
        return named(Estimate, fields)

    def _filter_rolling(self, rolled: float, dt: float) -> float:
        # Tustin's low-pass of the first difference, arranged to be exact at uneven steps too.
        step = 0.0 if self._rolled is None else rolled - self._rolled
        cutoff = self._cutoff
        distance, span = step + self._last_step[0], dt + self._last_step[1]
        self._rolling += cutoff * (distance - span * self._rolling) / (2.0 + cutoff * span / 2.0)
        self._rolled, self._last_step = rolled, (step, dt)
        return self._rolling

    def _calibrate(
        self, rest: Rest, gyro: Vector, accel: Vector, wheels: tuple[float, float] | None, dt: float
    ) -> None:
        if not rest.add(gyro, accel, wheels, dt):
            self._rest = Rest(_SETTLING)
            self.restarts += 1
        elif rest.duration >= self._settings.calibration_time - 1e-9:
            if self._settings.calibration == "paper" and isinstance(self._attitude, PaperFilter):
                old, found = self.gyro_bias, self._attitude.gyro_bias
                self.gyro_bias = (old[0] + found[0], old[1] + found[1], old[2] + found[2])
            else:
                self.gyro_bias = rest.gyro
            # The bias now leaves the gyro's reading, so the filters must forget theirs.
            self._attitude.reset(rest.accel)
            self._lever_arm.reset((0.0, 0.0, 0.0))
            self._rest = None
