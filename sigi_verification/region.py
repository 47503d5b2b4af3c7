"""The states that a certificate covers, for fast tests of membership in floating point."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from sigi_model.arrays import Array, Mask
from sigi_model.controller_folder import Model

_ROUNDING = 1e-12


class Shape(Protocol):
    """A set of states. Rounding may leave out states at its edge, but never adds one."""

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row."""

    @property
    def cover(self) -> tuple["Ellipsoid", ...]:
        """Ellipsoids whose union holds the whole set."""


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The states ``centre + axes @ w`` with |w| <= 1."""

    centre: Array
    axes: Array

    @cached_property
    def _test(self) -> tuple[Array, float]:
        inverse = np.linalg.inv(self.axes)
        error = np.abs(inverse) @ (np.abs(self.axes).sum(axis=1) + np.abs(self.centre))
        return inverse.T, 1 - _ROUNDING * float(error.sum())

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row."""
        inverse, level = self._test
        scaled = (states - self.centre) @ inverse
        return np.einsum("...i,...i->...", scaled, scaled) <= level

    @property
    def cover(self) -> tuple["Ellipsoid", ...]:
        """The ellipsoid itself."""
        return (self,)

    @property
    def volume(self) -> float:
        """In the units of the states."""
        half = len(self.centre) / 2
        return math.pi**half / math.gamma(half + 1) * abs(float(np.linalg.det(self.axes)))

    @property
    def extent(self) -> Array:
        """Half-widths of the smallest box about the origin that holds it."""
        return np.abs(self.centre) + np.linalg.norm(self.axes, axis=1)


@dataclass(frozen=True, eq=False)
class Union:
    """A union of ellipsoids, which may be empty."""

    cover: tuple[Ellipsoid, ...]

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row."""
        inside = np.zeros(np.shape(states)[:-1], dtype=np.bool_)
        for ellipsoid in reversed(self.cover):  # the last is the largest, as a rule
            inside = inside | ellipsoid.contains(states)
            if inside.all():
                break
        return inside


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
    """For the robust model: bounds on the states in the long run, under the errors."""

    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row."""
        return self.shape.contains(np.asarray(states, dtype=np.float64))

    @property
    def extent(self) -> Array:
        """Half-widths of a box about the origin that holds the region."""
        return np.max([ellipsoid.extent for ellipsoid in self.shape.cover], axis=0)
