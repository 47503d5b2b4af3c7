"""What every attitude filter offers."""

import math
from typing import NamedTuple, Protocol

Vector = tuple[float, float, float]


class Attitude(NamedTuple):
    """Yaw-pitch-roll angles of the body (rad; yaw is not wrapped), and two of their rates."""

    roll: float
    pitch: float
    yaw: float
    pitch_rate: float
    yaw_rate: float


class AttitudeFilter(Protocol):
    """Fuses a gyro (calibrated bias removed) and an accelerometer (lever arm removed)."""

    def reset(self, accel: Vector) -> None:
        """Start again at rest, with no gyro bias left, keeping the yaw."""

    def update(self, gyro: Vector, accel: Vector, wheel_yaw: float | None, dt: float) -> Attitude:
        """Take a sample that follows the last by ``dt`` seconds."""


def inclination(up: Vector) -> tuple[float, float]:
    """Return the roll and pitch at which this vector of the body frame points up."""
    return math.atan2(up[1], up[2]), math.atan2(-up[0], math.hypot(up[1], up[2]))
