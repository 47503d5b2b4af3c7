"""Removes from the accelerometer what driving and turning add to gravity."""

import math

from sigi_estimator.attitude import Attitude, Vector
from sigi_model.robot.settings import Robot

_UPRIGHT = 1.0  # rad of pitch and of roll, beyond which the wheels are not on the floor


class Odometry:
    """Finds the acceleration of the centre of gravity from the encoders and the gyro.

    Its speed is v = r phi' + (r + l cos(pitch)) pitch', for the wheels' mean angle phi against the
    body and the CoG's height l. It accelerates forward by v', and to the left by v yaw'.
    """

    def __init__(self, robot: Robot) -> None:
        self._radius, self._height = robot.wheel.radius, robot.body.cog_height
        self._cog_offset = robot.body.cog_offset
        self._cutoff = robot.estimator.velocity_cutoff
        self._last: tuple[float, float] | None = None  # the wheels' angle and the pitch rate
        self._speed = 0.0

    def remove(
        self, gyro: Vector, accel: Vector, rolled: float, attitude: Attitude, dt: float
    ) -> Vector:
        """Return the specific force (m/s^2) without that acceleration.

        ``rolled`` is the wheels' mean angle (rad), and ``attitude`` is from ``dt`` seconds ago.
        """
        (was, old_rate), self._last = self._last or (rolled, gyro[1]), (rolled, gyro[1])
        turned = dt * (old_rate + gyro[1]) / 2.0
        pitch = attitude.pitch + turned
        lever = self._height * math.cos(pitch - self._cog_offset)
        moved = self._radius * (rolled - was + turned) + lever * turned
        # A low-pass by the backward Euler rule, which also holds for dt = 0.
        change = self._cutoff * (moved - dt * self._speed) / (1.0 + self._cutoff * dt)
        self._speed += change
        if dt <= 0.0 or abs(pitch) > _UPRIGHT or abs(attitude.roll) > _UPRIGHT:
            return accel
        forward, left = change / dt, self._speed * attitude.yaw_rate
        return (
            accel[0] - math.cos(pitch) * forward,
            accel[1] - left,
            accel[2] - math.sin(pitch) * forward,
        )
