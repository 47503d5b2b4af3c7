"""The states that a certificate covers, and tests of membership that are never wrongly true.

A test runs in floating point with a proved bound on its rounding, and is repeated in rationals
for the few states that the bound leaves in doubt.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from flint import fmpq, fmpq_mat

from sigi_common.arrays import Array, Mask
from sigi_common.errors import InputError
from sigi_model.controller_folder import Model
from sigi_verification.checker.exact import (
    Interval,
    diagonal,
    is_semidefinite,
    matrix,
    rational,
    rounded,
)
from sigi_verification.checker.rounding import above, nearest, product_size, rounding_error


class Shape(Protocol):
    """A set of states."""

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row. It is never true of a state outside the set."""

    @property
    def cover(self) -> tuple["Ellipsoid", ...]:
        """Ellipsoids whose union holds the whole set."""

    def moved(self, shift: Array) -> "Shape":
        """Return the set moved by about ``shift``. It serves to measure, and proves nothing."""


def settled(states: Array, inside: Mask, possible: Mask, test: Callable[[Array], bool]) -> Mask:
    """Return ``inside``, with the answer of an exact ``test`` where a state is only possible."""
    doubtful = possible & ~inside
    if not np.count_nonzero(doubtful):
        return inside
    result = np.array(inside)
    result[doubtful] = [test(state) for state in np.asarray(states)[doubtful]]
    return result[()]


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The states ``c + axes @ w`` with |w| <= 1. With singular axes it counts as empty.

    c is ``centre``, or else some point within the intervals of ``enclosure``, which ``centre``
    then approximates. A state counts as inside only if it is so wherever that point is.
    """

    centre: Array
    axes: Array
    enclosure: Sequence[Interval] | None = None

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row."""
        inner, outer = self._levels
        with np.errstate(all="ignore"):  # an overflow or a NaN fails both comparisons
            offsets = states - self.centre
            if offsets.ndim == 1:  # the control loop's case, in half the time
                scaled = self.inverse @ offsets
                level = scaled @ scaled
                inside = level < inner or (level < outer and self._contains_exactly(states))
                return np.array(inside)[()]
            # One state per column keeps the long axis contiguous, which is twice as fast.
            scaled = self.inverse @ offsets.reshape(-1, len(self.axes)).T
            square = np.einsum("ij,ij->j", scaled, scaled).reshape(offsets.shape[:-1])
        return settled(states, square < inner, square < outer, self._contains_exactly)

    def _contains_exactly(self, state: Array) -> bool:
        total = fmpq(0)
        offsets = [
            (x - (low + high) / 2, (high - low) / 2)
            for x, (low, high) in zip(map(rational, state), self.intervals, strict=True)
        ]
        for row in self.exact_inverse:
            middle = sum(entry * offset for entry, (offset, _) in zip(row, offsets, strict=True))
            radius = sum(abs(entry) * half for entry, (_, half) in zip(row, offsets, strict=True))
            total += (abs(middle) + radius) ** 2
        return bool(total <= 1)

    @cached_property
    def _levels(self) -> tuple[float, float]:
        """The computed |w|^2 is below the first only inside, and below the second all over it.

        The computed w is within ``doubt`` max(1, |w|) of the true one.
        """
        if not self.exact_inverse:
            return 0.0, 0.0
        with np.errstate(all="ignore"):
            doubt = float(self.error(self.inverse).sum()) + rounding_error(1.0, len(self.axes) + 2)
        return 1 - 2 * doubt, (1 + doubt) * (1 + doubt)

    def error(self, weight: Array) -> Array:
        """Bound the error of ``weight @ (state - centre)``, against c, for the states inside."""
        size = product_size(weight, np.abs(self.axes).sum(axis=1) + self.blur)
        return rounding_error(size, len(self.axes) + 2) + 2 * product_size(weight, self.blur)

    @cached_property
    def intervals(self) -> Sequence[Interval]:
        """Intervals that hold c."""
        return self.enclosure or [(entry, entry) for entry in map(rational, self.centre)]

    @cached_property
    def blur(self) -> Array:
        """A bound on |c - centre|."""
        pairs = zip(map(rational, self.centre), self.intervals, strict=True)
        return np.array([above(max(entry - low, high - entry)) for entry, (low, high) in pairs])

    @cached_property
    def exact_inverse(self) -> list[list[fmpq]]:
        """The rows of the inverse of the axes; none if they are singular."""
        exact = matrix(self.axes)
        return exact.inv().tolist() if exact.det() else []

    @cached_property
    def inverse(self) -> Array:
        """The same, with each entry rounded to nearest."""
        rows = self.exact_inverse
        return rounded(fmpq_mat(rows)) if rows else 0 * self.axes

    def shrunk(self, level: fmpq) -> "Ellipsoid":
        """Return an ellipsoid that is proved to lie within |w|^2 <= level, and nearly fills it."""
        inverse, room = fmpq_mat(self.exact_inverse), diagonal([level] * len(self.axes))
        for margin in (0.0, *(16.0**-power for power in range(13, -1, -1))):
            axes = self.axes * (math.sqrt(nearest(level)) * (1 - margin))
            image = inverse * matrix(axes)
            if is_semidefinite(room - image.transpose() * image):
                break  # at the latest with the last margin, which leaves nothing
        return Ellipsoid(self.centre, axes, self.enclosure)

    def moved(self, shift: Array) -> "Ellipsoid":
        """Return the ellipsoid about ``centre + shift``."""
        return Ellipsoid(self.centre + shift, self.axes)

    @property
    def cover(self) -> tuple["Ellipsoid", ...]:
        """The ellipsoid itself."""
        return (self,)

    @cached_property
    def log_volume(self) -> float:
        """The natural logarithm of the volume, which binary64 holds at any scale."""
        half, determinant = len(self.centre) / 2, abs(matrix(self.axes).det())
        if not determinant:
            return -math.inf
        ball = half * math.log(math.pi) - math.lgamma(half + 1)
        return ball + math.log(int(determinant.p)) - math.log(int(determinant.q))

    @property
    def volume(self) -> float:
        """In the units of the states; 0 or infinite beyond the range of binary64."""
        with np.errstate(all="ignore"):
            return float(np.exp(self.log_volume))

    @property
    def extent(self) -> Array:
        """Half-widths of the smallest box about the origin that holds it."""
        return np.abs(self.centre) + np.linalg.norm(self.axes, axis=1)


@dataclass(frozen=True, eq=False)
class Union:
    """A union of shapes, which may be empty."""

    parts: tuple[Shape, ...]

    @cached_property
    def cover(self) -> tuple[Ellipsoid, ...]:
        """The parts' covers."""
        return tuple(ellipsoid for part in self.parts for ellipsoid in part.cover)

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row."""
        inside = np.zeros(np.shape(states)[:-1], dtype=np.bool_)
        for part in reversed(self.parts):  # the last is the largest, as a rule
            inside = inside | part.contains(states)
            if inside.all():
                break
        return inside

    def moved(self, shift: Array) -> "Union":
        """Return the union of the moved parts."""
        return Union(tuple(part.moved(shift) for part in self.parts))


@dataclass(frozen=True, eq=False)
class Overlap:
    """The part of a shape that is within another."""

    shape: Shape
    within: Shape

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row."""
        return self.shape.contains(states) & self.within.contains(states)

    @property
    def cover(self) -> tuple[Ellipsoid, ...]:
        """That of the first shape."""
        return self.shape.cover

    def moved(self, shift: Array) -> "Overlap":
        """Return the overlap of the moved shapes."""
        return Overlap(self.shape.moved(shift), self.within.moved(shift))


@dataclass(frozen=True, eq=False)
class Region:
    """What a certificate claims: the states of ``shape`` converge to ``equilibrium``."""

    model: Model
    equilibrium: Array
    shape: Shape
    safe: Shape
    """The part whose trajectories also never leave the loop's limits."""
    statement: tuple[str, ...]
    """What is proved, what is assumed and what is not covered, in plain sentences."""
    final_set: Array | None = None
    """Bounds on the states' distance from ``equilibrium`` in the long run, where errors or
    uncertain parameters keep them from it."""
    contains_running: Callable[[Sequence[float]], bool] | None = None
    """Where the proof is also about an observer's states: the test of its whole invariant set. It
    takes the state that the law sees, then the previous feedback (V) and the residual (m)."""

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row. Any other shape raises an ``InputError``."""
        return self.shape.contains(self._rows(states))

    def keeps_limits(self, states: Array) -> Mask:
        """Test, like ``contains``, whether states are also proved never to leave the limits."""
        return self.safe.contains(self._rows(states))

    def _rows(self, states: Array) -> Array:
        """Refuse a column or a number, which numpy would repeat into other states."""
        rows, size = np.asarray(states, dtype=np.float64), len(self.equilibrium)
        if (rows.shape or (1,))[-1] != size:
            remedy = f"give {size} numbers, or one row of {size} for each state"
            raise InputError("states", "", f"have the shape {rows.shape}", remedy)
        return np.atleast_1d(rows)

    @property
    def extent(self) -> Array:
        """Half-widths of a box about the origin that holds the region."""
        return np.max([ellipsoid.extent for ellipsoid in self.shape.cover], axis=0)
