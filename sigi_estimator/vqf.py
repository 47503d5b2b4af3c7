"""The orientation of an IMU from its gyro and accelerometer, by the VQF method.

The method is that of Laidig and Seel, "VQF: Highly accurate IMU orientation estimation with bias
estimation and magnetic disturbance rejection", Information Fusion 91, 2023, without a magnetometer
and with the authors' default settings. Their package has no wheel for the robot's processor, so it
serves as this module's test oracle. Plain floats are used because arrays this small are slower.
"""

import math
from collections.abc import Sequence

from sigi_estimator.attitude import Vector

Quaternion = tuple[float, float, float, float]

MEMORY = 3.0  # s, over which the accelerometer is averaged
_REST_MEMORY = 0.5  # s, of the averages from which a resting sensor hardly departs
_REST_RATE = math.radians(2.0)  # rad/s, the largest departure of the gyro
_REST_FORCE = 0.5  # m/s^2, that of the accelerometer
_REST_TIME = 1.5  # s
_MAX_BIAS = math.radians(2.0)  # rad/s
# Variances of the bias, in (deg/s)^2. Only their ratios enter the Kalman gain.
_INITIAL_VARIANCE = 0.5**2
_MOVING_VARIANCE = 0.1**2  # to which the estimate settles in motion
_RESTING_VARIANCE = 0.03**2  # and at rest
_DRIFT = 0.1**2 / 100  # added in each second
_VERTICAL_FACTOR = 1e4  # on the noise of the vertical component, which gravity does not reveal
_AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


class LowPass:
    """A second-order Butterworth filter of several signals, with corner sqrt(2) / ``memory`` rad/s.

    For its first ``memory`` seconds it gives the plain mean, and then starts from that at rest.
    """

    def __init__(self, memory: float, sample_time: float, signals: int) -> None:
        self._memory, self._sample_time = memory, sample_time
        warped = math.tan(sample_time / (math.sqrt(2) * memory))
        scale = 1 + math.sqrt(2) * warped + warped**2
        self._gain = warped**2 / scale
        self._poles = 2 * (warped**2 - 1) / scale, 1 - 2 * math.sqrt(2) * warped / scale
        self._count, self._sums = 0, [0.0] * signals
        self._delays: list[list[float]] = []

    def update(self, values: Sequence[float]) -> list[float]:
        """Take one sample of each signal, and return the filtered ones."""
        if self._memory < self._sample_time / 2:  # the corner lies beyond the Nyquist frequency
            return list(values)
        gain, (first, second) = self._gain, self._poles
        if not self._delays:
            self._count += 1
            self._sums = [total + value for total, value in zip(self._sums, values, strict=True)]
            means = [total / self._count for total in self._sums]
            if self._count * self._sample_time >= self._memory:
                self._delays = [[(1 - gain) * mean, (gain - second) * mean] for mean in means]
            return means
        filtered = []
        for value, delay in zip(values, self._delays, strict=True):  # transposed direct form II
            value *= gain
            output = value + delay[0]
            delay[0] = 2 * value - first * output + delay[1]
            delay[1] = value - second * output
            filtered.append(output)
        return filtered


class BiasFilter:
    """A Kalman filter of the gyro's bias, which is modelled as a random walk."""

    def __init__(self, sample_time: float) -> None:
        self.bias: Vector = (0.0, 0.0, 0.0)
        self._drift = _DRIFT * sample_time
        self._variances: Vector = (_INITIAL_VARIANCE,) * 3
        self._covariances: Vector = (0.0, 0.0, 0.0)  # xy, xz, yz

    def noise_for(self, variance: float) -> float:
        """Return the variance of a measurement under which the estimate's settles as given."""
        return variance + variance**2 / self._drift

    def update(
        self, rows: Sequence[Sequence[float]], measured: Sequence[float], noises: Sequence[float]
    ) -> None:
        """Take independent measurements of ``row . bias``, one after another."""
        xx, yy, zz = (v + self._drift if v < _INITIAL_VARIANCE else v for v in self._variances)
        xy, xz, yz = self._covariances
        x, y, z = self.bias
        dx = dy = dz = 0.0
        for (a, b, c), value, noise in zip(rows, measured, noises, strict=True):
            innovation = _clipped(value - a * x - b * y - c * z) - a * dx - b * dy - c * dz
            u, v, w = xx * a + xy * b + xz * c, xy * a + yy * b + yz * c, xz * a + yz * b + zz * c
            spread = noise + a * u + b * v + c * w
            p, q, r = u / spread, v / spread, w / spread
            dx, dy, dz = dx + p * innovation, dy + q * innovation, dz + r * innovation
            xx, yy, zz = xx - p * u, yy - q * v, zz - r * w
            xy, xz, yz = xy - p * v, xz - p * w, yz - q * w
        self._variances, self._covariances = (xx, yy, zz), (xy, xz, yz)
        self.bias = _clipped(x + dx), _clipped(y + dy), _clipped(z + dz)


class Vqf:
    """Integrates the gyro, and levels the result by the accelerometer's long average.

    The average is taken in the frame that the integration holds still, where every acceleration
    but gravity averages out. How fast that frame must be levelled reveals the gyro's bias.
    """

    def __init__(self, sample_time: float) -> None:
        self.orientation: Quaternion = (1.0, 0.0, 0.0, 0.0)  # from the body to the world
        self.kalman = BiasFilter(sample_time)
        self._sample_time = sample_time
        self._integrated = self._levelling = self.orientation
        self._gravity = LowPass(MEMORY, sample_time, 3)
        self._bias_model = LowPass(MEMORY, sample_time, 11)
        self._mean_rate = LowPass(_REST_MEMORY, sample_time, 3)
        self._mean_force = LowPass(_REST_MEMORY, sample_time, 3)
        self._rested = 0.0  # s
        moving = self.kalman.noise_for(_MOVING_VARIANCE)
        self._moving_noise = (moving, moving, _VERTICAL_FACTOR * moving)
        self._resting_noise = (self.kalman.noise_for(_RESTING_VARIANCE),) * 3

    def update(self, rate: Vector, force: Vector) -> None:
        """Take the next sample of the gyro (rad/s) and of the accelerometer (m/s^2)."""
        step, bias = self._sample_time, self.kalman.bias
        mean_rate = self._mean_rate.update(rate)
        if math.dist(rate, mean_rate) >= _REST_RATE or max(map(abs, mean_rate)) > _MAX_BIAS:
            self._rested = 0.0
        x, y, z = rate[0] - bias[0], rate[1] - bias[1], rate[2] - bias[2]
        if speed := math.hypot(x, y, z):
            cos, sin = math.cos(speed * step / 2), math.sin(speed * step / 2) / speed
            self._integrated = _product(self._integrated, (cos, sin * x, sin * y, sin * z))
        if not any(force):  # free fall, or no reading
            self.orientation = _product(self._levelling, self._integrated)
            return
        calm = math.dist(force, self._mean_force.update(force)) < _REST_FORCE
        self._rested = self._rested + step if calm else 0.0

        east, north = self._level(self._gravity.update(_rotated(self._integrated, force)))
        # The levelling undoes the bias as the low-pass has passed it on, so the rotation matrix
        # and the bias that was removed go through the same filter.
        first, second, third = _matrix(self.orientation)
        model = self._bias_model.update(
            (*first, *second, *third, _dot(first, bias), _dot(second, bias))
        )
        if self._rested >= _REST_TIME:
            self.kalman.update(_AXES, mean_rate, self._resting_noise)
        else:
            measured = (model[9] - north / step, model[10] + east / step, 0.0)
            self.kalman.update((model[0:3], model[3:6], model[6:9]), measured, self._moving_noise)

    def _level(self, gravity: Sequence[float]) -> tuple[float, float]:
        """Turn gravity to the vertical by the shortest way; return how it leant before."""
        x, y, z = _rotated(self._levelling, gravity)
        size = math.hypot(x, y, z) or 1.0
        x, y, z = x / size, y / size, z / size
        turn = (1 + z, y, -x, 0.0) if 1 + z > 2e-12 else (0.0, 1.0, 0.0, 0.0)
        self._levelling = _product(turn, self._levelling)
        self.orientation = _product(self._levelling, self._integrated)
        return x, y


def _clipped(rate: float) -> float:
    return _MAX_BIAS if rate > _MAX_BIAS else -_MAX_BIAS if rate < -_MAX_BIAS else rate


def _dot(row: Vector, vector: Vector) -> float:
    return row[0] * vector[0] + row[1] * vector[1] + row[2] * vector[2]


def _product(left: Quaternion, right: Quaternion) -> Quaternion:
    """Return the Hamilton product, scaled to unit length."""
    (a, b, c, d), (e, f, g, h) = left, right
    w, x = a * e - b * f - c * g - d * h, a * f + b * e + c * h - d * g
    y, z = a * g - b * h + c * e + d * f, a * h + b * g - c * f + d * e
    size = math.hypot(w, x, y, z)
    return w / size, x / size, y / size, z / size


def _matrix(rotation: Quaternion) -> tuple[Vector, Vector, Vector]:
    w, x, y, z = rotation
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        (2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        (2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    )


def _rotated(rotation: Quaternion, vector: Sequence[float]) -> Vector:
    (w, x, y, z), (a, b, c) = rotation, vector
    u, v, t = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * u + y * t - z * v, b + w * v + z * u - x * t, c + w * t + x * v - y * u
