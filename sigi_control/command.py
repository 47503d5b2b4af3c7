"""From an estimate and a reference to the two motors' voltages."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sigi_common.scalars import clipped
from sigi_common.tuples import named
from sigi_control.reference import Reference
from sigi_estimator.estimator import Estimate
from sigi_model.robot.settings import Robot

Feedback = Callable[[Sequence[float]], float]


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


def compensate_deadband(voltage: float, deadband: float) -> float:
    """Return the terminal voltage of which ``voltage`` is left after the deadband."""
    return voltage + math.copysign(deadband, voltage) if voltage else 0.0


class Mixer:
    """Adds feedforward, yaw control and deadband compensation to a law. It keeps no state.

    Balance comes first: yaw control gets only the voltage that is left below the limit.
    """

    def __init__(self, robot: Robot) -> None:
        self._limit, self._deadband = robot.input_limit, robot.motor.deadband
        self._yaw_gains = robot.control.yaw_gains

    def command(self, law: Feedback, estimate: Estimate, reference: Reference) -> Command:
        """Return the terminal volts that answer an estimate."""
        limit, gains = self._limit, self._yaw_gains
        feedback = law(tracking_error(estimate, reference))
        forward = clipped(feedback + reference.voltage, limit)
        turn = (
            reference.turn_voltage
            + gains[0] * (reference.yaw - estimate.yaw)
            + gains[1] * (reference.yaw_rate - estimate.yaw_rate)
        )
        turn = clipped(turn, limit - abs(forward))
        left = compensate_deadband(forward - turn, self._deadband)
        right = compensate_deadband(forward + turn, self._deadband)
        return named(Command, (estimate.stamp, left, right, reference, feedback))


def balance_command(
    robot: Robot, law: Feedback, estimate: Estimate, reference: Reference
) -> Command:
    """Return one command of the robot's ``Mixer``."""
    return Mixer(robot).command(law, estimate, reference)
