"""The paper's attitude filter: one complementary filter with bias for each Euler angle."""

import math

from sigi_common.tuples import named
from sigi_estimator.attitude import Attitude, Vector, inclination
from sigi_model.robot.settings import Estimator as Settings

_UPRIGHT = 0.5  # cosine of the tilt within which Euler angles are well behaved
_MAX_SLIP = 0.1  # rad between the encoders' yaw and the estimate


class ComplementaryFilter:
    """a' = tau (measured - a) + rate - bias, bias' = k (a - measured), by Tustin's rule."""

    def __init__(self, gains: tuple[float, float]) -> None:
        self._tau, self._k = gains
        self.reset(0.0)

    def reset(self, angle: float, bias: float = 0.0) -> None:
        """Start again at rest."""
        self.angle = angle
        self.bias = bias
        self._error = 0.0
        self._slope = 0.0

    def update(self, measured: float | None, rate: float, dt: float) -> float:
        """Advance by ``dt``; without a measurement, only integrate. Return the unbiased rate."""
        half = dt / 2.0
        if measured is None:
            self.angle += half * (self._slope + rate - self.bias)
            self._error = 0.0
        else:
            bias = self.bias + half * self._k * self._error
            ahead = self.angle + half * (self._slope + rate - bias)
            # The rule is implicit in the new error, and linear in it.
            gap = math.remainder(ahead - measured, math.tau)
            self._error = gap / (1.0 + half * self._tau + half * half * self._k)
            self.angle = ahead - gap + self._error
            self.bias = bias + half * self._k * self._error
        self._slope = rate - self.bias - self._tau * self._error
        return rate - self.bias


class PaperFilter:
    """Roll and pitch from gravity, yaw from the encoders, and their rates from the gyro.

    Euler angles are singular at 90 degrees of pitch, where a fallen robot lies. If ``guarded``,
    the direction of gravity is tracked instead beyond 60 degrees of tilt, where yaw follows the
    gyro, and turns that the wheels did not make (the robot was carried) are not undone. Neither
    acts while it balances. A robot with encoders stands up with the yaw with which it fell.
    """

    def __init__(self, settings: Settings, guarded: bool = True) -> None:
        self._roll = ComplementaryFilter(settings.roll_gains)
        self._pitch = ComplementaryFilter(settings.pitch_gains)
        self._yaw = ComplementaryFilter(settings.yaw_gains)
        self._guarded = guarded
        self._pull = settings.roll_gains[0]
        self._slip = 0.0
        self._tumbled_yaw = 0.0  # rad by which yaw has changed beyond 60 degrees of tilt
        self._tumbled_turn = 0.0  # rad that the body has turned about the vertical meanwhile

    def reset(self, accel: Vector) -> None:
        """Start again at rest, with no gyro bias left, keeping the yaw."""
        roll, pitch = inclination(accel)
        self._roll.reset(roll)
        self._pitch.reset(pitch)
        self._yaw.reset(self._yaw.angle)

    @property
    def gyro_bias(self) -> Vector:
        """The three filters' biases, taken back to the gyro's axes."""
        roll, pitch = self._roll.angle, self._pitch.angle
        turning = math.cos(pitch) * self._yaw.bias
        return (
            self._roll.bias - math.sin(pitch) * self._yaw.bias,
            math.cos(roll) * self._pitch.bias + math.sin(roll) * turning,
            math.cos(roll) * turning - math.sin(roll) * self._pitch.bias,
        )

    def update(self, gyro: Vector, accel: Vector, wheel_yaw: float | None, dt: float) -> Attitude:
        """Take a sample that follows the last by ``dt`` seconds."""
        roll, pitch, yaw = self._roll, self._pitch, self._yaw
        sin_roll, cos_roll = math.sin(roll.angle), math.cos(roll.angle)
        sin_pitch, cos_pitch = math.sin(pitch.angle), math.cos(pitch.angle)
        if self._guarded and cos_roll * cos_pitch < _UPRIGHT:
            up = (-sin_pitch, sin_roll * cos_pitch, cos_roll * cos_pitch)
            return self._tumble(up, gyro, accel, dt)
        if wheel_yaw is None and self._tumbled_yaw:
            # Yaw jumps by half a turn as pitch passes 90 degrees, and two jumps make no turn.
            turn = self._tumbled_turn
            yaw.angle += turn + math.remainder(self._tumbled_yaw - turn, math.tau)
        self._tumbled_yaw = self._tumbled_turn = 0.0
        if self._guarded and wheel_yaw is not None:
            gap = yaw.angle - wheel_yaw - self._slip
            if abs(gap) > _MAX_SLIP:
                self._slip += gap
            wheel_yaw += self._slip
        turning = (sin_roll * gyro[1] + cos_roll * gyro[2]) / cos_pitch
        still_roll, still_pitch = inclination(accel)
        roll.update(still_roll, gyro[0] + sin_pitch * turning, dt)
        pitch_rate = pitch.update(still_pitch, cos_roll * gyro[1] - sin_roll * gyro[2], dt)
        yaw_rate = yaw.update(wheel_yaw, turning, dt)
        wrapped = math.remainder(roll.angle, math.tau)
        return named(Attitude, (wrapped, pitch.angle, yaw.angle, pitch_rate, yaw_rate))

    def _tumble(self, up: Vector, gyro: Vector, accel: Vector, dt: float) -> Attitude:
        x, y, z = up
        pull = self._pull / (math.hypot(*accel) or 1.0)
        roll, pitch = inclination(
            (
                x + dt * (y * gyro[2] - z * gyro[1] + pull * accel[0]),
                y + dt * (z * gyro[0] - x * gyro[2] + pull * accel[1]),
                z + dt * (x * gyro[1] - y * gyro[0] + pull * accel[2]),
            )
        )
        yaw_rate = x * gyro[0] + y * gyro[1] + z * gyro[2]
        self._tumbled_turn += dt * yaw_rate
        swing = _swing((self._roll.angle, self._pitch.angle), (roll, pitch))
        self._tumbled_yaw += dt * yaw_rate + swing
        self._roll.reset(roll, self._roll.bias)
        self._pitch.reset(pitch, self._pitch.bias)
        return Attitude(roll, pitch, self._yaw.angle + self._tumbled_yaw, gyro[1], yaw_rate)


def _swing(before: tuple[float, float], after: tuple[float, float]) -> float:
    """Return the angle by which the level axes turn in the body, as roll and pitch change.

    Yaw changes by this plus the body's turn about the vertical. The sum has no singularity.
    """
    (ahead, left), (new_ahead, new_left) = _level_axes(*before), _level_axes(*after)
    sin = cos = 0.0
    for axis in range(3):
        sin += new_ahead[axis] * left[axis] - new_left[axis] * ahead[axis]
        cos += new_ahead[axis] * ahead[axis] + new_left[axis] * left[axis]
    return math.atan2(sin, cos)


def _level_axes(roll: float, pitch: float) -> tuple[Vector, Vector]:
    """Return the level directions ahead and to the left, in the body's frame."""
    sin_roll, cos_roll, sin_pitch = math.sin(roll), math.cos(roll), math.sin(pitch)
    return (math.cos(pitch), sin_roll * sin_pitch, cos_roll * sin_pitch), (0.0, cos_roll, -sin_roll)
