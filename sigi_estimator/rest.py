"""Averages the IMU over a time at rest, and notices when the robot is not at rest."""

import math

from sigi_estimator.attitude import Vector

_SMOOTHING = 0.1  # s, over which noise is averaged out before comparing
_GYRO_CHANGE = 0.015  # rad/s
_ACCEL_CHANGE = 0.08  # m/s^2, half a degree of tilt
_WHEEL_CHANGE = 0.04  # rad, more than the backlash
_LARGEST_BIAS = 0.35  # rad/s; the data sheet allows 0.17 on each axis


class Rest:
    """One unbroken time at rest, whose first ``delay`` seconds are watched but not counted."""

    def __init__(self, delay: float = 0.0) -> None:
        self.duration = -delay
        self._count = 0
        self._mean = [0.0] * 6
        self._recent = [0.0] * 6
        self._wheels: tuple[float, float] | None = None

    @property
    def gyro(self) -> Vector:
        """The mean angular velocity, which is the gyro's bias."""
        return self._mean[0], self._mean[1], self._mean[2]

    @property
    def accel(self) -> Vector:
        """The mean specific force."""
        return self._mean[3], self._mean[4], self._mean[5]

    def add(
        self, gyro: Vector, accel: Vector, wheels: tuple[float, float] | None, dt: float
    ) -> bool:
        """Take a sample; return False if the robot has moved."""
        if self.duration < 0 <= self.duration + dt:
            self._count = 0
        self.duration += dt
        self._count += 1
        weight = max(1 / self._count, dt / (dt + _SMOOTHING))
        mean, recent = self._mean, self._recent
        for index, value in enumerate((*gyro, *accel)):
            mean[index] += (value - mean[index]) / self._count
            recent[index] += (value - recent[index]) * weight
        self._wheels = self._wheels or wheels
        if wheels and self._wheels and math.dist(wheels, self._wheels) > _WHEEL_CHANGE:
            return False
        return (
            math.dist(mean[:3], recent[:3]) < _GYRO_CHANGE
            and math.dist(mean[3:], recent[3:]) < _ACCEL_CHANGE
            and math.hypot(*gyro) < _LARGEST_BIAS
        )
