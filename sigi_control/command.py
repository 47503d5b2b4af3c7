"""From an estimate and a reference to the two motors' voltages."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sigi_control.reference import Reference
from sigi_estimator.estimator import Estimate
from sigi_model.robot.settings import Robot


class Command(NamedTuple):
    """Terminal volts, stamped as the samples that they answer. ``feedback`` is the law's part."""

    stamp: int
    left: float
    right: float
    reference: Reference | None = None
    feedback: float = 0.0


def tracking_error(estimate: Estimate, reference: Reference) -> tuple[float, float, float, float]:
    """Return the state that the law sees."""
    return (
        estimate.position - reference.position,
        estimate.velocity - reference.velocity,
        estimate.pitch - reference.pitch,
        estimate.pitch_rate - reference.pitch_rate,
    )


def clipped(value: float, limit: float) -> float:
    """Limit an absolute value. NaN stays NaN, so that it is noticed."""
    return limit if value > limit else -limit if value < -limit else value


def compensate_deadband(voltage: float, deadband: float) -> float:
    """Return the terminal voltage of which ``voltage`` is left after the deadband."""
    return voltage + math.copysign(deadband, voltage) if voltage else 0.0


def balance_command(
    robot: Robot, law: Callable[[Sequence[float]], float], estimate: Estimate, reference: Reference
) -> Command:
    """Add feedforward, yaw control and deadband compensation to the law. It keeps no state.

    Balance comes first: yaw control gets only the voltage that is left below the limit.
    """
    limit, gains, deadband = robot.input_limit, robot.control.yaw_gains, robot.motor.deadband
    feedback = law(tracking_error(estimate, reference))
    forward = clipped(feedback + reference.voltage, limit)
    turn = (
        reference.turn_voltage
        + gains[0] * (reference.yaw - estimate.yaw)
        + gains[1] * (reference.yaw_rate - estimate.yaw_rate)
    )
    turn = clipped(turn, limit - abs(forward))
    left, right = (
        compensate_deadband(forward - turn, deadband),
        compensate_deadband(forward + turn, deadband),
    )
    return Command(estimate.stamp, left, right, reference, feedback)
