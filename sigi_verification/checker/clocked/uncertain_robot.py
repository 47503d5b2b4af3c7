"""The nonlinear, uncertain robot with its velocity filter and delay, as exact matrices.

The loop's state s is the robot's four states, the filter's two, the latest input and the one
before. Errors are scaled so that each lies in [-1, 1].

The velocity in s is the true one less d times the pitch rate, for the unknown constant
d = shift - its middle. That moves the uncertainty of ``shift`` from the acceleration, where the
proof would have to let it vary in time and push the robot away, to the far milder velocity.
"""

from dataclasses import dataclass
from typing import Annotated, Any

from flint import fmpq, fmpq_mat
from pydantic import Field

from sigi_common.schema import NonNegative, Positive, Section, validated
from sigi_model.robot.physics import Physics
from sigi_model.robot.settings import Uncertainty
from sigi_verification.checker.clocked.coefficients import Span, coefficients
from sigi_verification.checker.exact import block, diagonal, rational

SIZE = 8
REMAINDERS = 6
SENSOR_ERRORS = 3


class Errors(Section):
    """Bounds on the errors that do not vanish."""

    deadband: NonNegative  # V, by which its compensation misses
    pwm: NonNegative  # V
    arithmetic: NonNegative  # V, of the network in floating point
    encoder: NonNegative  # m, of the distance rolled
    pitch: NonNegative  # rad
    pitch_rate: NonNegative  # rad/s


class Assumptions(Section):
    """What a robust certificate covers."""

    velocity_cutoff: Positive | None  # rad/s; None stands for the true velocity
    delay: Annotated[bool, Field(strict=True)]  # anything up to one sample
    uncertainty: Uncertainty
    errors: Errors


def read_assumptions(document: Any) -> Assumptions:
    """Validate the assumptions of a certificate."""
    return validated(Assumptions, document, "the certificate's assumptions")


@dataclass(frozen=True)
class Flow:
    """Between samples s' = rate v, where v = (s, remainders, voltage error).

    Each remainder is at most as large as its entry of size v.
    """

    rate: fmpq_mat
    size: fmpq_mat


@dataclass(frozen=True)
class Jump:
    """At a sample, for v = (s, new input, sensor errors)."""

    measured: fmpq_mat
    after: fmpq_mat
    starts: list[fmpq_mat]
    """The extremes of s from the robot's state, with no earlier input and the filter settled."""


def flows(
    physics: Physics,
    assumptions: Assumptions,
    pitch: float,
    pitch_rate: float,
    drives: tuple[float, float] = (0.0, 1.0),
) -> list[Flow]:
    """Return the motion under the latest input, and under the one before.

    It holds for robots whose drive is between two shares of its range, from weakest to strongest.
    """
    unit = _units(SIZE + REMAINDERS + 1)
    c = coefficients(physics, assumptions.uncertainty, pitch, pitch_rate, _shifted(assumptions))
    errors, remainder = assumptions.errors, unit[SIZE:]
    offset = unit[-1] * sum(map(rational, (errors.deadband, errors.pwm, errors.arithmetic)))
    wheel = rational(physics.wheel_radius)
    speed = unit[1] + remainder[0]
    slip = speed / wheel - unit[3]
    shift, drive = _shift(physics, assumptions), c.drive(*map(rational, drives))
    radii = diagonal(span.radius for span in (shift, c.emf, drive, c.tip, c.couple, c.pull))
    result = []
    for applied in unit[6:8]:
        voltage = applied + offset - slip * c.emf.middle - remainder[1]
        pitching = voltage * drive.middle + remainder[2] + unit[2] * c.tip.middle + remainder[3]
        forward = pitching * (shift.middle + c.couple.middle) + remainder[4]
        forward += unit[2] * c.pull.middle + remainder[5]
        rates = [speed, forward, unit[3], pitching, *[unit[0] * 0] * 4]
        sizes = [unit[3], slip, voltage, unit[2], pitching, unit[2]]
        result.append(Flow(_stacked(rates), radii * _stacked(sizes)))
    return result


def _shifted(assumptions: Assumptions) -> bool:
    return assumptions.velocity_cutoff is not None  # else the controller reads the velocity


def velocity_shift(physics: Physics, assumptions: Assumptions) -> fmpq:
    """Return the largest |d|, where the true velocity is that of s plus d times the pitch rate."""
    return _shift(physics, assumptions).radius


def _shift(physics: Physics, assumptions: Assumptions) -> Span:
    return coefficients(physics, assumptions.uncertainty, 0.0, 0.0, _shifted(assumptions)).shift


def jump(physics: Physics, assumptions: Assumptions) -> Jump:
    """Return what the estimator and the controller do at a sample.

    The filter is Tustin's low-pass of the difference of the distance rolled, p:
    f[k] = keep f[k - 1] + gain (p[k] - p[k - 2]). It stores p[k - 1] and the next f - gain p.
    """
    unit, errors = _units(SIZE + 1 + SENSOR_ERRORS), assumptions.errors
    radius, step = rational(physics.wheel_radius), rational(physics.sample_time)
    cutoff = rational(assumptions.velocity_cutoff or 0.0)
    keep, gain = (2 - cutoff * step) / (2 + cutoff * step), cutoff / (2 + cutoff * step)
    rolled = unit[0] - unit[2] * radius + unit[-3] * rational(errors.encoder)
    pitch = unit[2] + unit[-2] * rational(errors.pitch)
    rate = unit[3] + unit[-1] * rational(errors.pitch_rate)
    filtered = rolled * gain + unit[5] if cutoff else unit[1] - unit[3] * radius
    measured = [rolled + pitch * radius, filtered + rate * radius, pitch, rate]
    after = [*unit[:4], rolled, filtered * keep - unit[4] * gain, unit[SIZE], unit[6]]
    x = _units(4)
    place, speed = x[0] - x[2] * radius, x[1] - x[3] * radius
    rest = [x[2], x[3], place - speed * step, speed - place * gain, x[0] * 0, x[0] * 0]
    shift = velocity_shift(physics, assumptions)
    starts = [_stacked([x[0], x[1] + x[3] * d, *rest]) for d in (shift, -shift)]
    return Jump(_stacked(measured), _stacked(after), starts)


def _stacked(rows: list[fmpq_mat]) -> fmpq_mat:
    return block([[row] for row in rows])


def _units(size: int) -> list[fmpq_mat]:
    return [fmpq_mat([row]) for row in diagonal([1] * size).tolist()]
