"""The nonlinear, uncertain robot between samples, as a linear system with bounded disturbances.

Take the velocity v, the pitch rate w, and the mean gap of the two gearboxes, which is at most half
the backlash. With M, J and h from ``physics.inertias``, and L = M r + h cos(pitch), the equations
of motion are exactly

    w' = drive (u - emf (v / r - w + gap') - lean pitch) - spin w^2,
    v' = -percussion w' + pull pitch + (h r sin(pitch) / L) w^2.

The coefficients depend on the parameters and the pitch. The proof's coordinates are

    z4 = w + drive emf gap,                   in whose rate gap' cancels,
    z3 = pitch,
    z2 = v + arm w + couple drive emf gap,    with arm = percussion(0) + r log(L / L(0)) and
                                              couple = arm - percussion, so that w^2 cancels too,
    z1 = position + (the middle of arm) pitch.

With _ for a derivative by the pitch, that leaves

    z2' = pull pitch + couple z4' + couple_ w drive emf gap,
    z4' = drive (u - emf (v / r - w) - lean pitch + (drive_ / drive) w emf gap) - spin w^2.

The reference obeys the same equations with the nominal, upright coefficients and no gap. It is
subtracted throughout. All numbers here are balls, and all arrays hold balls.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx

from sigi_common.schema import Section
from sigi_model.robot.closed_loop import Arithmetic, Assumptions
from sigi_model.robot.physics import Physics, inertias, motor_torque
from sigi_model.robot.settings import Uncertainty
from sigi_verification.checker.exact import require

BALLS = Arithmetic(arb, lambda square: np.array(arb_mat(square.tolist()).exp().tolist()))
TERMS = 7
SPEED, PITCH, RATE, SLIP, TORQUE, CHANGE, ONE = range(TERMS)
"""What bounds are linear in: the sizes of five signals and of the input's change, and 1."""
_PIECES = 3  # of each range, since ball arithmetic overestimates on wide ones

Range = tuple[float, float]


class Case(NamedTuple):
    """Some of the robots: a part of each of four intervals, given by shares from 0 to 1."""

    strength: Range = (0.0, 1.0)
    """Of the motors' torque for each volt."""
    inertia: Range = (0.0, 1.0)
    cog_height: Range = (0.0, 1.0)
    delay: Range = (0.0, 1.0)

    def halves(self, axis: int) -> tuple["Case", "Case"]:
        """Return two cases that cover this one."""
        (low, high), name = self[axis], self._fields[axis]
        middle = (low + high) / 2
        return self._replace(**{name: (low, middle)}), self._replace(**{name: (middle, high)})


class Coefficients(NamedTuple):
    """Balls that hold the coefficients. The last three need only hold their largest sizes."""

    emf: arb
    drive: arb
    lean: arb
    pull: arb
    arm: arb
    couple: arb
    spin: arb
    drive_slope: arb
    """drive_ / drive"""
    couple_slope: arb


@dataclass(frozen=True, eq=False)
class Flow:
    """z' = model (z, u) + d, where |d| <= disturbance (|signals (z, u)|, 0, 1)."""

    model: Any
    signals: Any
    disturbance: Any
    coefficients: Coefficients
    play: arb
    """A bound on |z4 - w|."""
    drift: arb
    """A bound on |z2 - v - arm w|, to which the reference contributes."""


def balls(section: Section) -> Any:
    """Return a section's numbers as balls, under the same names."""
    return SimpleNamespace(**{name: arb(value) for name, value in section})


def most(ball: arb) -> arb:
    """Return a bound on the size."""
    return ball.abs_upper()


def part_of(low: arb, high: arb, shares: Range) -> tuple[arb, arb]:
    """Return the ends of a part of an interval."""
    first, last = (low + (high - low) * share for share in shares)
    return first, last


def coefficients(
    physics: Physics, uncertainty: Uncertainty | None, case: Case, pitch: float
) -> Coefficients:
    """Bound the coefficients of a case's robots, up to this size of the pitch (rad)."""
    return _coefficients(physics, uncertainty, case._replace(delay=(0.0, 1.0)), pitch, ctx.prec)


@lru_cache(maxsize=2048)
def _coefficients(
    physics: Physics, uncertainty: Uncertainty | None, case: Case, pitch: float, _precision: int
) -> Coefficients:
    """Many cases differ only in their delay, so the results are kept, for each precision."""
    require(0 <= pitch <= 1.5, "its bound on the pitch is out of range")
    values = vars(balls(physics))
    r, g = values["wheel_radius"], values["gravity"]

    def ends(name: str) -> tuple[arb, arb]:
        share = arb(getattr(uncertainty, name) if uncertainty else 0)
        return values[name] * (1 - share), values[name] * (1 + share)

    # The torque for each volt is 2 emf / resistance, so a range of it also confines the emf.
    constants, resistances = ends("motor_constant"), ends("motor_resistance")
    extremes = [
        motor_torque(values | {"motor_constant": k, "motor_resistance": ohm}, [0, 0, 0, 0], 1)
        for k, ohm in zip(constants, resistances[::-1], strict=True)
    ]
    weak, strong = part_of(extremes[0], extremes[1], case.strength)
    emf = (constants[0] * values["gear_ratio"]).max(weak * resistances[0] / 2)
    emf = emf.union((constants[1] * values["gear_ratio"]).min(strong * resistances[1] / 2))
    count, found = _PIECES if uncertainty else 1, []
    # The coefficients are even or odd in the pitch, and change about evenly with its square.
    marks = [(arb(index) / (3 * count)).sqrt() * pitch for index in range(3 * count + 1)]
    angles = [low.union(high) for low, high in pairwise(marks)]
    for inertia, height, angle in product(
        _pieces(*part_of(*ends("body_inertia"), case.inertia), count),
        _pieces(*part_of(*ends("cog_height"), case.cog_height), count),
        angles,
    ):
        m, j, h = inertias(values | {"body_inertia": inertia, "cog_height": height})
        low, high = angle.lower().max(arb(0)), angle.upper()
        cos, sinc = low.cos().union(high.cos()), low.sinc().union(high.sinc())  # both fall
        determinant, lever = m * j - h * cos * h * cos, m * r + h * cos
        upright, percussion = (j + r * h) / (m * r + h), (j + r * h * cos) / lever
        shrinkage = (h * (cos - 1) / (m * r + h)).log1p()  # log(L / L(0))
        spin, sway = h * h * cos * high.sin() / determinant, h * high.sin() / lever
        # couple_ = percussion L_ / L, and the percussion is monotonic in the pitch's size.
        couple = upright.union(percussion) * shrinkage
        found += [
            Coefficients(
                emf=emf,
                drive=-torque * lever / (r * determinant),
                lean=h * sinc * m * g * r / (torque * lever),
                pull=h * sinc * g / lever,
                arm=upright + r * shrinkage,
                couple=couple,
                spin=spin,
                drive_slope=sway + 2 * spin,
                couple_slope=sway * percussion,
            )
            for torque in (weak, strong)
        ]
    return Coefficients(*map(_hull, zip(*found, strict=True)))


def _pieces(low: arb, high: arb, count: int) -> list[arb]:
    marks = [low + (high - low) * index / count for index in range(count + 1)]
    return [marks[index].union(marks[index + 1]) for index in range(count)]


def _hull(entries: Any) -> arb:
    require(all(ball.is_finite() for ball in entries), "a coefficient has no finite bound")
    return min(ball.lower() for ball in entries).union(max(ball.upper() for ball in entries))


def flow(physics: Physics, assumptions: Assumptions, case: Case, path: Range) -> Flow:
    """Return the motion of a case's robots while the pitch and its rate are within ``path``.

    Each coefficient is its midpoint plus a deviation, which gives a sector-bounded term. Its
    distance from the nominal coefficient acts on the reference, which gives a bounded one.
    """
    c = coefficients(physics, assumptions.uncertainty, case, path[0])
    nominal, radius = coefficients(physics, None, case, 0.0), arb(physics.wheel_radius)
    errors, reference = balls(assumptions.errors), balls(assumptions.driving)
    z, term = BALLS.array(np.eye(5)), BALLS.array(np.eye(TERMS))
    one, gap = term[ONE], errors.backlash / 2
    play = most(c.drive * c.emf) * gap

    def deviation(name: str, size: Any, reference_size: arb) -> Any:
        ball = getattr(c, name)
        return size * ball.rad() + one * (most(ball - getattr(nominal, name)) * reference_size)

    turning = 1 + c.arm.mid() / radius
    slip = z[1] / radius - z[3] * turning  # v / r - w
    torque = z[4] - slip * c.emf.mid() - z[2] * c.lean.mid()  # in volts, less that of gravity
    acceleration = torque * c.drive.mid()

    # Each error bounds the distance of a true signal from its row above.
    rate = term[RATE] + one * play
    whole_rate = rate + one * reference.pitch_rate
    drift = most(c.arm - nominal.arm) * reference.pitch_rate + most(c.couple) * play
    speed_error = rate * c.arm.rad() + one * drift
    slip_error = speed_error / radius + one * (abs(turning) * play)
    torque_error = (
        slip_error * most(c.emf)
        + deviation("emf", term[SLIP], reference.speed / radius + reference.pitch_rate)
        + deviation("lean", term[PITCH], reference.pitch)
        + whole_rate * (most(c.drive_slope * c.emf) * gap)
        + one * (errors.deadband + errors.pwm + errors.arithmetic)
    )
    acceleration_error = (
        torque_error * most(c.drive)
        + deviation("drive", term[TORQUE], reference.pitch_acceleration / abs(nominal.drive))
        + whole_rate * (most(c.spin) * path[1])
    )
    forward_error = (
        deviation("pull", term[PITCH], reference.pitch)
        + deviation("couple", term[TORQUE] * most(c.drive), reference.pitch_acceleration)
        + acceleration_error * most(c.couple)
        + whole_rate * (most(c.couple_slope) * play)
    )
    forward = z[2] * c.pull.mid() + acceleration * c.couple.mid()
    return Flow(
        model=np.array([z[1], forward, z[3], acceleration]),
        signals=np.array([z[1], z[2], z[3], slip, torque]),
        disturbance=np.array([speed_error, forward_error, one * play, acceleration_error]),
        coefficients=c,
        play=play,
        drift=drift,
    )
