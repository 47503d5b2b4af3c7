"""Removes from the accelerometer what the body's rotation adds at the IMU's place."""

import math

from sigi_estimator.attitude import Vector


class LeverArm:
    """Returns accel - w x (w x r) - w' x r, with w' from the paper's band-pass filter.

    The filter is G(s) = high s / (s + high) * low / (s + low). Its corners lie at and above the
    Nyquist frequency, so Tustin's rule is used without prewarping.
    """

    def __init__(self, position: Vector, band: tuple[float, float], sample_time: float) -> None:
        """Take the IMU's position (m), and the corners as shares of the sample rate."""
        self._position = position
        high, low = (share * math.pi for share in band)  # corner times half the sample time
        poles = (1 - high) / (1 + high), (1 - low) / (1 + low)
        self._gain = 2 / sample_time * high * low / ((1 + high) * (1 + low))
        self._feedback = poles[0] + poles[1], -poles[0] * poles[1]
        self.reset((0.0, 0.0, 0.0))

    def reset(self, gyro: Vector) -> None:
        """Start again at a constant angular velocity."""
        self._inputs = (gyro, gyro)
        self._outputs: tuple[Vector, Vector] = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))

    def remove(self, gyro: Vector, accel: Vector) -> Vector:
        """Take one sample, and return the specific force without the lever arm's part."""
        (wx, wy, wz), (rx, ry, rz) = gyro, self._position
        gain, (first, second) = self._gain, self._feedback
        (previous, oldest), (last, before) = self._inputs, self._outputs
        dx = gain * (wx - oldest[0]) + first * last[0] + second * before[0]
        dy = gain * (wy - oldest[1]) + first * last[1] + second * before[1]
        dz = gain * (wz - oldest[2]) + first * last[2] + second * before[2]
        self._inputs, self._outputs = (gyro, previous), ((dx, dy, dz), last)
        along, square = wx * rx + wy * ry + wz * rz, wx * wx + wy * wy + wz * wz
        return (
            accel[0] - (wx * along - rx * square) - (dy * rz - dz * ry),
            accel[1] - (wy * along - ry * square) - (dz * rx - dx * rz),
            accel[2] - (wz * along - rz * square) - (dx * ry - dy * rx),
        )
