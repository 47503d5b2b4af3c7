"""What the sensors deliver. Stamps are nanoseconds; the body frame is x forward, y left, z up."""

from typing import NamedTuple

Vector = tuple[float, float, float]


class ImuSample(NamedTuple):
    """Angular velocity (rad/s, with its bias) and specific force (m/s^2) in the body frame."""

    stamp: int
    gyro: Vector
    accel: Vector


class WheelSample(NamedTuple):
    """Each wheel's unwrapped angle (rad) and rate (rad/s) against the body, positive forward."""

    stamp: int
    left: float
    right: float
    left_rate: float = 0.0
    right_rate: float = 0.0


class BoardSample(NamedTuple):
    """Buttons A, B and C, and the battery in volts (NaN where the board cannot measure it)."""

    buttons: tuple[bool, bool, bool]
    battery: float
