"""The robot's nonlinear equations as linear ones whose coefficients vary, in ball arithmetic.

Solving ``sigi_model.robot.physics.accelerations`` for the two accelerations gives, exactly,

    pitch''    = drive (u - emf (velocity / radius - pitch')) + tip pitch
    position'' = (shift + couple) pitch'' + pull pitch.

The nonlinear remainder is each coefficient's distance from the middle of its range, times the
signal beside it. So it vanishes at the equilibrium.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from flint import arb, ctx, fmpq

from sigi_model.robot.physics import Physics, inertias, motor_torque
from sigi_model.robot.settings import Uncertainty
from sigi_verification.checker.exact import ends, require

_PIECES = 6  # of each interval, since ball arithmetic overestimates on wide ones
_GRID = 1 << 40


@dataclass(frozen=True)
class Span:
    """An interval."""

    middle: fmpq
    radius: fmpq


@dataclass(frozen=True)
class Coefficients:
    """Their ranges. ``upright_drive`` and ``shift`` depend on the parameters alone."""

    emf: Span
    upright_drive: Span
    droop: Span
    """drive / upright_drive"""
    tip: Span
    shift: Span
    couple: Span
    pull: Span

    def drive(self, first: fmpq, last: fmpq) -> Span:
        """Return the drive of the robots whose upright drive is between two shares of its range."""
        upright, droop = self.upright_drive, self.droop
        values = [
            (upright.middle - upright.radius * (2 * share - 1))
            * (droop.middle + sign * droop.radius)
            for share, sign in product((first, last), (-1, 1))
        ]
        return Span((max(values) + min(values)) / 2, (max(values) - min(values)) / 2)


@lru_cache(maxsize=64)
def coefficients(
    physics: Physics, uncertainty: Uncertainty, pitch: float, pitch_rate: float, shifted: bool
) -> Coefficients:
    """Bound the coefficients over the parameters, and over pitch and its rate up to these sizes.

    If ``shifted``, ``shift`` is the whole factor at zero pitch, and otherwise zero.
    """
    require(0 <= pitch <= 1.5 and pitch_rate >= 0, "its bounds on the path are out of range")
    emf, torques, drive, droop, tip, shift, couple, pull = [], [], [], [], [], [], [], []
    with ctx.workprec(64):
        values = {name: arb(value) for name, value in physics.model_dump().items()}
        r, g = values["wheel_radius"], values["gravity"]

        def pieces(*names: str) -> list[dict[str, arb]]:
            shares = [arb(getattr(uncertainty, name)) for name in names]
            ranges = [
                _pieces(values[n] * (1 - s), values[n] * (1 + s))
                for n, s in zip(names, shares, strict=True)
            ]
            return [values | dict(zip(names, balls, strict=True)) for balls in product(*ranges)]

        for motor in pieces("motor_constant", "motor_resistance"):
            torques.append(motor_torque(motor, [0, 0, 0, 0], 1))
            emf.append(motor["motor_constant"] * motor["gear_ratio"])
        torque = _span(torques)
        # The coefficients are even in the pitch, and affine in the square of its rate.
        for body, angle in product(
            pieces("body_inertia", "cog_height"), _pieces(arb(0), arb(pitch))
        ):
            m, j, h = inertias(body)
            low, high = angle.lower().max(arb(0)), angle.upper()
            cos, sinc = low.cos().union(high.cos()), low.sinc().union(high.sinc())  # both fall
            determinant, lever = m * j - h * cos * h * cos, m * r + h * cos
            upright = (m * r * r - j) / (m * r + h)
            shift.append((upright - r) * shifted)
            couple.append(upright * h * (1 - cos) / lever + (upright - r) * (not shifted))
            droop.append(
                (1 - h * (1 - cos) / (m * r + h)) * (1 - h * h * (1 - cos * cos) / determinant)
            )
            for sign, rate in ((-1, arb(0)), (1, arb(pitch_rate))):
                drive.append(
                    -(m + h / r) / (m * j - h * h) * arb(torque.middle + sign * torque.radius)
                )
                tip.append(h * sinc * (m * g - h * cos * rate * rate) / determinant)
                pull.append(h * sinc * (g + r * rate * rate) / lever)
        return Coefficients(*map(_span, (emf, drive, droop, tip, shift, couple, pull)))


def _pieces(low: arb, high: arb) -> list[arb]:
    marks = [low + (high - low) * index / _PIECES for index in range(_PIECES + 1)]
    return [marks[index].union(marks[index + 1]) for index in range(_PIECES)]


def _span(balls: list[arb]) -> Span:
    require(all(ball.is_finite() for ball in balls), "a coefficient has no finite bound")
    low = (ends(min(ball.lower() for ball in balls))[0] * _GRID).floor()
    high = (ends(max(ball.upper() for ball in balls))[1] * _GRID).ceil()
    return Span(fmpq(high + low, 2 * _GRID), fmpq(high - low, 2 * _GRID))
