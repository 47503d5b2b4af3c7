"""The invariant set of a robust proof, in terms of what the running controller knows.

The region is only the slice of that set with no previous input and a settled observer. While the
robot runs, its seven states follow from the observer's estimate, which is taken for the robot's
state, from the previous feedback, and from the observer's residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from sigi_common.arrays import Array
from sigi_model.robot.closed_loop import Assumptions, estimation, linear_model
from sigi_model.robot.physics import Physics
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.robot_flow import BALLS, Case, Range, flow
from sigi_verification.checker.robot_step import SIZE, starts
from sigi_verification.checker.rounding import above, product_size, rounding_error

_KNOWN = 6  # the error that the law sees, the previous feedback and the residual
_ROUNDINGS = 100  # more than any term of V passes through


@dataclass(frozen=True, eq=False)
class InvariantSet:
    """The y with V(y, e) <= 1 for every case, and for all errors e of size up to 1.

    y is what the controller knows, less ``centre``. Each V is at most
    y' ``squares`` y + 2 |``mixed`` y|_1 + ``constants``.
    """

    centre: Array
    squares: Array
    mixed: Array
    constants: Array
    size: Array
    """Bounds every V's matrix over (y, e), entry by entry, with nothing cancelled."""
    blur: float
    """A bound on the distance of ``centre`` from the true equilibrium."""

    @np.errstate(all="ignore")  # an overflow or a NaN fails the comparison
    def contains(self, known: Sequence[float]) -> bool:
        """Test (the error that the law sees, the previous feedback, the observer's residual)."""
        y = np.subtract(known, self.centre)
        levels = self.squares @ np.outer(y, y).ravel() + self.constants
        levels += 2 * np.abs(self.mixed @ y).reshape(len(levels), -1).sum(axis=1)
        # A rounding is at most 2^-53 of the size, so this much more size stands for the blur.
        reach = np.append(np.abs(y), np.ones(4))
        reach[0] += self.blur * 2.0**53
        return bool(levels.max() + rounding_error(reach @ self.size @ reach, _ROUNDINGS) < 1)


def invariant_set(
    physics: Physics,
    assumptions: Assumptions,
    equilibrium: Equilibrium,
    path: Range,
    cases: Sequence[tuple[Case, Array, Array]],
) -> InvariantSet:
    """Return the set for a loop with an observer, from each case with its P and its offset.

    Call it at the precision of the check, on which the proof's coordinates depend.
    """
    observer = assumptions.observer
    assert observer is not None
    linear, unit = estimation(physics, observer, None, BALLS), BALLS.array(np.eye(_KNOWN + 4))
    back = BALLS.hold(linear_model(physics, BALLS), -BALLS.number(observer.delay))
    at_sample = np.vstack([back @ unit[:5], unit[_KNOWN:]])  # undoes the observer's prediction
    memory = BALLS.array(np.zeros((SIZE, len(unit))))
    memory[4:6], memory[6] = -np.outer(BALLS.array(observer.gain)[:, 0], unit[5]), unit[4]
    by_body, forms, size = {}, [], np.zeros((len(unit), len(unit)))
    for case, shape, offset in cases:
        # The coordinates depend on the body alone, so few maps serve all cases.
        body = Case(inertia=case.inertia, cog_height=case.cog_height)
        if body not in by_body:
            motion = flow(physics, assumptions, body, path)
            found = starts(physics, assumptions, motion, linear) @ at_sample + memory
            radii = np.reshape([float(ball.rad()) for ball in found.flat], found.shape)
            by_body[body] = found.astype(float), radii * 2.0**53
        middles, spare = by_body[body]
        shift = np.outer(offset, np.eye(len(unit))[-1])
        for rows, reach in zip(middles - shift, abs(middles) + abs(shift) + spare, strict=True):
            forms.append(rows.T @ shape @ rows)
            size = np.maximum(size, product_size(reach.T, product_size(shape, reach)))
    (squares, _), (mixed, errors) = (
        np.split(half, [_KNOWN], axis=2) for half in np.split(np.array(forms), [_KNOWN], axis=1)
    )
    corners = np.array(list(product((-1.0, 1.0), repeat=4)))  # V is convex in the errors
    (low, high), place = equilibrium.state[0], equilibrium.centre[0]
    return InvariantSet(
        centre=np.append(place, np.zeros(_KNOWN - 1)),
        squares=squares.reshape(len(forms), -1),
        mixed=mixed.reshape(-1, _KNOWN),
        constants=np.einsum("ki,nij,kj->nk", corners, errors, corners).max(axis=1),
        size=size,
        blur=above(high - low) + abs(place) * 2.0**-52,
    )
