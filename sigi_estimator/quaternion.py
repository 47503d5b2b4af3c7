"""An attitude filter that is valid in every attitude, built on VQF (Laidig and Seel, 2023)."""

import math

import numpy as np

from sigi_estimator.attitude import Attitude, Vector, inclination
from sigi_estimator.paper import ComplementaryFilter
from sigi_estimator.vqf import MEMORY, Vqf
from sigi_model.robot.settings import Estimator as Settings

_UPRIGHT = 0.7  # cosine of the tilt beyond which the robot has fallen
_QUIET_RATE = 0.35  # rad/s; a steady hand stays below it
_QUIET_FORCE = 0.5  # m/s^2 away from gravity, likewise
_QUIET_TIME = 0.3  # s
_LOST = math.radians(2.0)
_MAX_SLIP = 0.1  # rad between the encoders' yaw and the estimate
_STILL = (0.0, 0.0, 0.0)
_GRAVITY = 9.81  # m/s^2, only to tell rest from motion


class QuaternionFilter:
    """Roll and pitch from VQF's quaternion; yaw from the encoders if there are any.

    A fall can saturate the gyro, and VQF would take ten seconds to forget that error. So once
    a fallen body is upright and quiet again, it is checked against gravity and set right at once.
    """

    def __init__(self, settings: Settings, sample_time: float) -> None:
        self._sample_time = sample_time
        self._vqf = Vqf(sample_time)
        self._yaw = ComplementaryFilter(settings.yaw_gains)
        self._slip = 0.0
        self._age = 0.0  # s since the last reset
        self._turn = 0.0  # rad, from VQF's heading to ours
        self._pitched_over = True
        self._bias_at_fall: Vector | None = None  # None unless the body has fallen
        self._quiet = 0.0  # s for which it has been upright and calm since
        self._impulse = np.zeros(3)  # the integral of the force over that time

    def reset(self, accel: Vector) -> None:
        """Start again at rest, with no gyro bias left, keeping the yaw."""
        # A calibration's mean deserves the weight of its samples, and a first sample none.
        self._restart(accel, min(self._age, MEMORY))
        self._yaw.reset(self._yaw.angle)
        self._age, self._bias_at_fall = 0.0, None

    def update(self, gyro: Vector, accel: Vector, wheel_yaw: float | None, dt: float) -> Attitude:
        """Take a sample that follows the last by ``dt`` seconds."""
        self._age += dt
        bias, share = self._vqf.kalman.bias, dt / self._sample_time
        rate = x, y, z = gyro[0] - bias[0], gyro[1] - bias[1], gyro[2] - bias[2]
        # VQF's step is fixed, so an uneven one is made by scaling the rotation.
        self._vqf.update((bias[0] + x * share, bias[1] + y * share, bias[2] + z * share), accel)
        up, roll, pitch, heading = self._angles()
        if self._bias_at_fall is None and up[2] < _UPRIGHT:
            self._bias_at_fall = bias
        if self._bias_at_fall is not None and self._recover(up, rate, accel, dt):
            up, roll, pitch, heading = self._angles()
        yaw, yaw_rate = self._yaw, up[0] * x + up[1] * y + up[2] * z
        if wheel_yaw is None:
            yaw.angle += math.remainder(heading + self._turn - yaw.angle, math.tau)
        else:
            gap = yaw.angle - wheel_yaw - self._slip
            if abs(gap) > _MAX_SLIP:  # carried or skidding: the wheels did not make this turn
                self._slip += gap
            yaw_rate = yaw.update(wheel_yaw + self._slip, yaw_rate, dt)
        return Attitude(roll, pitch, yaw.angle, math.cos(roll) * y - math.sin(roll) * z, yaw_rate)

    def _angles(self) -> tuple[Vector, float, float, float]:
        """Return the body's vector that points up, then roll, pitch and VQF's heading."""
        w, x, y, z = self._vqf.orientation
        up = 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)
        roll, pitch = inclination(up)
        # Two triples describe each attitude. Take the one that carries on through the horizontal,
        # so that a robot which falls on its face has a pitch beyond 90 degrees, and no roll.
        if up[2] >= 0:
            self._pitched_over = abs(up[0]) >= abs(up[1])
        elif self._pitched_over:
            roll, pitch = roll - math.copysign(math.pi, roll), math.copysign(math.pi, pitch) - pitch
        # The axis of pitch is level and marks the heading, even where the nose points straight up.
        cos, sin = math.cos(roll), math.sin(roll)
        east = cos * 2 * (x * y - w * z) - sin * 2 * (x * z + w * y)
        north = cos * (1 - 2 * (x * x + z * z)) - sin * 2 * (y * z - w * x)
        return up, roll, pitch, math.atan2(-east, north)

    def _recover(self, up: Vector, rate: Vector, force: Vector, dt: float) -> bool:
        """Watch a body that has fallen; return whether the filter was started again."""
        size = math.hypot(*force)
        calm = math.hypot(*rate) < _QUIET_RATE and abs(size - _GRAVITY) < _QUIET_FORCE
        if not calm or force[2] < _UPRIGHT * size:
            self._quiet, self._impulse = 0.0, np.zeros(3)
            return False
        self._quiet += dt
        self._impulse += dt * (force + np.cross(self._impulse, rate))  # it turns with the body
        if self._quiet < _QUIET_TIME:
            return False
        gravity, bias = self._impulse / self._quiet, self._bias_at_fall
        self._quiet, self._impulse, self._bias_at_fall = 0.0, np.zeros(3), None
        if math.dist(gravity / math.hypot(*gravity), up) < _LOST:
            return False
        self._restart(tuple(gravity.tolist()), _QUIET_TIME)
        self._vqf.kalman.bias = bias or _STILL  # VQF has since blamed its error on the bias
        return True

    def _restart(self, force: Vector, seconds: float) -> None:
        self._vqf = Vqf(self._sample_time)
        for _ in range(max(1, round(seconds / self._sample_time))):
            self._vqf.update(_STILL, force)
        self._turn = self._yaw.angle - self._angles()[3]
