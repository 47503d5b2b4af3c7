"""Batches of zonotopes: affine forms in shared noise symbols, with rounding errors included."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigi_common.arrays import Array, Indices, Mask
from sigi_verification.checker.exact import matrix, require, rounded
from sigi_verification.checker.reach.rounding import SLACK, padded

Selection = slice | Mask | Indices


@dataclass(frozen=True, eq=False)
class Zonotope:
    """For each cell of a batch, the vectors x with |x - terms @ (1, e)| <= error for an |e| <= 1.

    ``terms`` is (rows, 1 + symbols, cells) and ``error`` is (rows, cells). Zonotopes that derive
    from each other share their leading symbols e, which keeps the dependence between them.
    """

    terms: Array
    error: Array
    spread: Array | None = None
    """The sum of the symbols' absolute terms in each row, where it is known already."""

    @staticmethod
    def box(centre: Array, radius: Array) -> "Zonotope":
        """Return the boxes centre +- radius, with one symbol for each row."""
        rows, cells = centre.shape
        terms = np.zeros((rows, 1 + rows, cells))
        terms[:, 0] = centre
        terms[np.arange(rows), 1 + np.arange(rows)] = radius
        return Zonotope(terms, np.zeros((rows, cells)))

    @staticmethod
    def points(points: Array) -> "Zonotope":
        """Return single vectors, one for each column."""
        return Zonotope(points[:, None], np.zeros_like(points))

    @staticmethod
    def stack(parts: Sequence["Zonotope"]) -> "Zonotope":
        """Join the rows of zonotopes. The symbols of each must lead those of the widest."""
        error = np.concatenate([part.error for part in parts])
        terms = np.zeros((len(error), 1 + max(part.symbols for part in parts), error.shape[1]))
        row = 0
        for part in parts:
            terms[row : row + len(part.error), : 1 + part.symbols] = part.terms
            row += len(part.error)
        return Zonotope(terms, error)

    @property
    def symbols(self) -> int:
        """The number of noise symbols."""
        return self.terms.shape[1] - 1

    @property
    def centre(self) -> Array:
        """The constant terms."""
        return self.terms[:, 0]

    @cached_property
    def radius(self) -> Array:
        """The largest distance of each row from its centre, before padding."""
        return self._spread + self.error

    @cached_property
    def _spread(self) -> Array:
        return np.abs(self.terms[:, 1:]).sum(axis=1) if self.spread is None else self.spread

    @cached_property
    def size(self) -> Array:
        """The largest absolute value of each row, before padding."""
        return np.abs(self.centre) + self.radius

    def bounds(self) -> tuple[Array, Array]:
        """Return a lower and an upper bound on each row."""
        radius = padded(self.radius, self.size)
        return self.centre - radius, self.centre + radius

    def rows(self, which: Selection) -> "Zonotope":
        """Return some of the rows."""
        return Zonotope(self.terms[which], self.error[which], self._spread[which])

    def cells(self, which: Selection) -> "Zonotope":
        """Return some of the cells."""
        return Zonotope(np.ascontiguousarray(self.terms[:, :, which]), self.error[:, which])

    def mapped(self, weight: Array, bias: Array | None = None, promote: bool = False) -> "Zonotope":
        """Enclose weight @ x + bias. The bound also covers one rounding of each weight.

        With ``promote`` the error of each row of x first becomes a new symbol.
        """
        rows, columns, cells = self.terms.shape
        terms = np.empty((len(weight), columns + promote * rows, cells))
        old = terms.reshape(len(weight), -1)[:, : columns * cells]
        np.matmul(weight, self.terms.reshape(rows, -1), out=old)
        absolute = np.abs(weight)
        size = absolute @ self.size
        if bias is not None:
            terms[:, 0] += bias[:, None]
            size += np.abs(bias)[:, None]
        if promote:
            np.multiply(weight[:, :, None], self.error, out=terms[:, columns:])
        return Zonotope(terms, padded(0.0 if promote else absolute @ self.error, size))

    def scaled(self, slope: Array, offset: Array, error: Array | float = 0.0) -> "Zonotope":
        """Enclose slope * x + offset +- error, row by row. It covers two roundings of the slope."""
        terms = self.terms * slope[:, None]
        terms[:, 0] += offset
        absolute = np.abs(slope)
        size = absolute * self.size + np.abs(offset)
        return Zonotope(terms, padded(absolute * self.error + error, size), absolute * self._spread)

    def at(self, symbols: "Zonotope") -> "Zonotope":
        """Enclose the forms where their symbols take the values in the rows of ``symbols``."""
        terms = np.einsum("ikn,kgn->ign", self.terms[:, 1:], symbols.terms)
        terms[:, 0] += self.centre
        doubt = symbols.error + SLACK * symbols.size
        error = self.error + np.einsum("ikn,kn->in", np.abs(self.terms[:, 1:]), doubt)
        return Zonotope(terms, padded(error, np.abs(self.centre)))

    def widened(self, error: Array) -> "Zonotope":
        """Add to the error."""
        return Zonotope(self.terms, padded(self.error + error, 0.0), self.spread)

    def promoted(self, rows: Indices) -> "Zonotope":
        """Turn the errors of some rows into new symbols, so that later steps can cancel them."""
        columns = self.terms.shape[1]
        terms = np.zeros((len(self.error), columns + len(rows), self.error.shape[1]))
        terms[:, :columns] = self.terms
        terms[rows, columns + np.arange(len(rows))] = self.error[rows]
        error = self.error.copy()
        error[rows] = 0.0
        return Zonotope(terms, error)

    def folded(self, symbols: int) -> "Zonotope":
        """Move all but the first ``symbols`` symbols into the error."""
        rest = np.abs(self.terms[:, 1 + symbols :]).sum(axis=1)
        return Zonotope(self.terms[:, : 1 + symbols], padded(self.error + rest, 0.0))

    def reduced(self, scale: Array, fixed: int, kept: int) -> "Zonotope":
        """Keep the first ``fixed`` symbols and ``kept`` others, and enclose the rest in a box.

        Girard's rule keeps those that a box would enclose worst, in the units of ``scale``.
        """
        free = np.abs(self.terms[:, 1 + fixed :]) / scale[:, None, None]
        order = np.argsort(free.max(axis=0) - free.sum(axis=0), axis=0, kind="stable")
        by_rank = np.take_along_axis(self.terms[:, 1 + fixed :], order[None], axis=1)
        ranked = Zonotope(np.concatenate([self.terms[:, : 1 + fixed], by_rank], axis=1), self.error)
        return ranked.folded(fixed + kept).promoted(np.arange(len(free)))


@dataclass(frozen=True, eq=False)
class Frame:
    """The coordinates w in which x = centre + axes @ w. Its cube is the set |w| <= 1."""

    centre: Array
    axes: Array

    @cached_property
    def inverse(self) -> Array:
        """The exact inverse of the axes, with each entry rounded."""
        inverse = rounded(matrix(self.axes).inv())
        sizes = np.abs(inverse[inverse != 0])
        require(sizes.min() > 1e-150 and sizes.max() < 1e150, "its axes are too badly scaled")
        return inverse

    def local(self, states: Zonotope) -> Zonotope:
        """Enclose the coordinates of states."""
        return states.scaled(np.ones((1, 1)), -self.centre[:, None]).mapped(self.inverse)
