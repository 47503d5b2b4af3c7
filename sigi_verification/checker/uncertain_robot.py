"""The nonlinear, uncertain robot with its velocity filter and delay, as exact matrices.

The loop's state s is the robot's four states, the filter's two, the latest input and the one
before. Errors e are scaled so that each lies in [-1, 1].
"""

from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any

from flint import arb, ctx, fmpq, fmpq_mat
from pydantic import Field

from sigi_model.physics import Physics, accelerations, motor_torque
from sigi_model.robot import Uncertainty
from sigi_model.schema import NonNegative, Positive, Section, validated
from sigi_verification.checker.exact import block, diagonal, ends, rational, require

SIZE = 8
REMAINDERS = 5
SENSOR_ERRORS = 3
_PIECES = 12  # of each interval, since ball arithmetic overestimates on wide ones
_GRID = 1 << 40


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
    """Between samples s' = rate v, for v = (s, remainders r, voltage error), and |r| <= |size v|."""

    rate: fmpq_mat
    size: fmpq_mat


@dataclass(frozen=True)
class Jump:
    """At a sample, for v = (s, new input, sensor errors)."""

    measured: fmpq_mat
    after: fmpq_mat
    start: fmpq_mat
    """s from the robot's state, with no earlier input and the filter settled."""


def coefficients(
    physics: Physics, uncertainty: Uncertainty, pitch: float, pitch_rate: float
) -> list[tuple[fmpq, fmpq]]:
    """Return the middles and radii of (emf, drive, tip, couple, pull) in the exact model.

        pitch''  = drive (u - emf slip) + tip pitch
        position'' = couple pitch'' + pull pitch

    They vary with the parameters, and with pitch and pitch rate up to the given sizes.
    """
    require(0 < pitch <= 1.5 and pitch_rate > 0, "its bounds on the path are out of range")
    found: list[list[arb]] = [[] for _ in range(REMAINDERS)]
    with ctx.workprec(64):
        values = {name: arb(value) for name, value in physics.model_dump().items()}

        def interval(name: str, pieces: int) -> list[arb]:
            share, value = arb(getattr(uncertainty, name)), arb(getattr(physics, name))
            return _pieces(
                value * (1 - share), value * (1 + share), 1 if share.is_zero() else pieces
            )

        torques = []
        for constant, resistance in product(
            interval("motor_constant", _PIECES), interval("motor_resistance", _PIECES)
        ):
            motor = values | {"motor_constant": constant, "motor_resistance": resistance}
            torques.append(motor_torque(motor, [0, 0, 0, 0], 1))
            found[0].append(constant * values["gear_ratio"])
        extremes = min(t.lower() for t in torques), max(t.upper() for t in torques)
        # The coefficients are even in the pitch, and affine in the square of its rate.
        for inertia, height, angle, rate in product(
            interval("body_inertia", _PIECES),
            interval("cog_height", 2 * _PIECES),
            _pieces(arb(0), arb(pitch), 4),
            (arb(0), arb(pitch_rate)),
        ):
            body = values | {"body_inertia": inertia, "cog_height": height}
            state = [0, 0, angle, rate]
            forward, pitching = accelerations(body, state, 1, lambda _: 0, _cos)
            drift, tip = accelerations(body, state, 0, _sinc, _cos)
            found[1] += [pitching * torque for torque in extremes]
            found[2].append(tip)
            found[3].append(forward / pitching)
            found[4].append(drift - forward / pitching * tip)
        require(all(ball.is_finite() for balls in found for ball in balls), "a bound is infinite")
        lows = [(ends(min(b.lower() for b in balls))[0] * _GRID).floor() for balls in found]
        highs = [(ends(max(b.upper() for b in balls))[1] * _GRID).ceil() for balls in found]
    pairs = zip(lows, highs, strict=True)
    return [(fmpq(high + low, 2 * _GRID), fmpq(high - low, 2 * _GRID)) for low, high in pairs]


def _pieces(low: arb, high: arb, count: int) -> list[arb]:
    marks = [low + (high - low) * index / count for index in range(count + 1)]
    return [marks[index].union(marks[index + 1]) for index in range(count)]


def _cos(angle: arb) -> arb:
    return angle.lower().max(arb(0)).cos().union(angle.upper().cos())  # it falls on [0, pi]


def _sinc(angle: arb) -> arb:
    return angle.lower().max(arb(0)).sinc().union(angle.upper().sinc())  # likewise


def flows(
    physics: Physics, assumptions: Assumptions, pitch: float, pitch_rate: float
) -> list[Flow]:
    """Return the motion under the latest input and, with delay, under the one before."""
    unit = _units(SIZE + REMAINDERS + 1)
    middle, radius = zip(
        *coefficients(physics, assumptions.uncertainty, pitch, pitch_rate), strict=True
    )
    errors, remainder = assumptions.errors, unit[SIZE:]
    offset = unit[-1] * sum(map(rational, (errors.deadband, errors.pwm, errors.arithmetic)))
    slip = unit[1] / rational(physics.wheel_radius) - unit[3]
    result = []
    for applied in unit[6 : 7 + assumptions.delay]:
        voltage = applied + offset - slip * middle[0] - remainder[0]
        pitching = voltage * middle[1] + remainder[1] + unit[2] * middle[2] + remainder[2]
        forward = pitching * middle[3] + remainder[3] + unit[2] * middle[4] + remainder[4]
        rates = [unit[1], forward, unit[3], pitching, *[unit[0] * 0] * 4]
        sizes = block([[row] for row in (slip, voltage, unit[2], pitching, unit[2])])
        result.append(Flow(block([[row] for row in rates]), diagonal(radius) * sizes))
    return result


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
    start = [*x, place - speed * step, speed - place * gain, x[0] * 0, x[0] * 0]
    return Jump(*(block([[row] for row in rows]) for rows in (measured, after, start)))


def _units(size: int) -> list[fmpq_mat]:
    return [fmpq_mat([row]) for row in diagonal([1] * size).tolist()]
