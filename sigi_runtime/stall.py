"""Notices a motor that is driven hard and does not turn, before it overheats."""

import math

from sigi_estimator.estimator import Estimate
from sigi_model.robot.settings import Robot, Wheel

_SLOW = 0.25  # share of the no-load speed, below which a motor draws most of its stall current
_SMOOTHING = 0.05  # s, which averages out single counts and the rattle within the backlash


def wheel_rates(wheel: Wheel, estimate: Estimate) -> tuple[float, float]:
    """Return each wheel's rate against the body (rad/s), if both roll on the floor."""
    mean = estimate.velocity / wheel.radius - estimate.pitch_rate
    split = estimate.yaw_rate * wheel.track / (2 * wheel.radius)
    return mean - split, mean + split


class StallWatch:
    """Adds up the time for which each motor is stalled, less the time for which it is not.

    With u the volts past the deadband, w the wheel's rate and G the geared motor constant, a motor
    is stalled while |u| >= ``safety.stall_share`` times its limit, and G |w| < |u| / 4. A wheel
    that slips now and then therefore delays the cut, and does not prevent it.
    """

    def __init__(self, robot: Robot) -> None:
        self._allowed = robot.safety.stall_time
        self._deadband = robot.motor.deadband
        self._least = robot.safety.stall_share * robot.input_limit
        self._geared = robot.motor.gear_ratio * robot.motor.constant
        self.reset(0)

    def reset(self, now: int) -> None:
        """Start afresh at this time (ns)."""
        self._now = now
        self._rates = [0.0, 0.0]
        self._stalled = [0.0, 0.0]

    def update(self, volts: tuple[float, float], rates: tuple[float, float], now: int) -> str:
        """Take the terminal volts and the wheels' rates (rad/s). Return a reason to stop, or ""."""
        dt, self._now = (now - self._now) / 1e9 if now > self._now else 0.0, now
        weight, smooth, times = -math.expm1(-dt / _SMOOTHING), self._rates, self._stalled
        for side in (0, 1):
            if math.isfinite(rates[side]):
                smooth[side] += weight * (rates[side] - smooth[side])
            drive = abs(volts[side]) - self._deadband
            if drive >= self._least and self._geared * abs(smooth[side]) < _SLOW * drive:
                times[side] += dt
            elif times[side]:
                times[side] = max(times[side] - dt, 0.0)
        if times[0] < self._allowed and times[1] < self._allowed:
            return ""
        left, right = (time >= self._allowed / 2 for time in self._stalled)
        which = "both wheels" if left and right else "the left wheel" if left else "the right wheel"
        return (
            f"stall: {which} hardly turned for {self._allowed:g} s (safety.stall_time); "
            "free the wheels, and check the motors' power and the encoders"
        )
