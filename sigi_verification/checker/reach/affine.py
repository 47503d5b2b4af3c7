"""Runs a tape in affine arithmetic, which encloses the function on a box by a linear model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb

from sigi_common.arrays import Array
from sigi_verification.checker.exact import require
from sigi_verification.checker.reach.elementary import Band, band
from sigi_verification.checker.reach.rounding import TINY, nearest, padded
from sigi_verification.checker.reach.tape import ONE, Sum, Tape
from sigi_verification.checker.reach.zonotope import Zonotope


class Sums:
    """Affine sums of a tape in floating point: weight @ results[used] + bias, with their doubts."""

    def __init__(self, sums: Sequence[Sum]) -> None:
        self.used = np.array(sorted({0}.union(*sums) - {ONE}))
        table = np.zeros((2, len(sums), len(self.used) + 1))
        for row, terms in enumerate(sums):
            for index, ball in terms.items():
                column = -1 if index == ONE else np.searchsorted(self.used, index)
                table[:, row, column] = nearest(ball)
        self.defined = bool(np.isfinite(table).all())
        self.weight, self.bias = table[0, :, :-1], table[0, :, -1]
        self._doubt = table[1]
        up, down = np.maximum(self.weight, 0), np.minimum(self.weight, 0)
        self._upper = np.block([[up, -down], [-down, up]])

    def forms(self, results: Zonotope) -> Zonotope:
        """Enclose the sums, given the results that they use."""
        doubt = self._doubt[:, :-1] @ results.size + self._doubt[:, -1:]
        return results.mapped(self.weight, self.bias).widened(doubt)

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Bound the sums in interval arithmetic, given bounds on the results that they use."""
        doubt = self._doubt[:, :-1] @ np.maximum(-low, high) + self._doubt[:, -1:]
        ends, bias = np.concatenate([high, -low]), self.bias[:, None]
        most = (self._upper @ ends).reshape(2, len(bias), -1)
        most += padded(doubt, (self._upper @ np.abs(ends)).reshape(most.shape) + np.abs(bias))
        return bias - most[1], bias + most[0]


class Group(NamedTuple):
    """Operations of one name. A product's second operands follow all of the first ones."""

    name: str
    operands: slice
    results: list[int]


class Program:
    """A tape that is ready to run on batches of boxes.

    Its ``levels`` hold operations that use only earlier levels, and so can run together.
    """

    def __init__(self, tape: Tape) -> None:
        self.variables, self.results = tape.variables, tape.variables + len(tape.operations)
        depths: dict[int, int] = {}
        levels: dict[int, dict[str, dict[int, tuple[Sum, ...]]]] = {}
        for index, (name, operands) in enumerate(tape.operations, tape.variables):
            if name == "cos":
                shifted = operands[0] | {ONE: operands[0].get(ONE, 0) + arb.pi() / 2}
                name, operands = "sin", (shifted,)
            depths[index] = 1 + max(depths.get(used, 0) for each in operands for used in each)
            levels.setdefault(depths[index], {}).setdefault(name, {})[index] = operands
        self.levels: list[tuple[Sums, list[Group]]] = []
        for depth in sorted(levels):
            sums: list[Sum] = []
            groups = []
            for name, members in levels[depth].items():
                first = len(sums)
                sums += [each for side in zip(*members.values(), strict=True) for each in side]
                groups.append(Group(name, slice(first, len(sums)), list(members)))
            self.levels.append((Sums(sums), groups))
        self.outputs = Sums(tape.outputs)
        every = [self.outputs, *(sums for sums, _ in self.levels)]
        require(all(sums.defined for sums in every), "a constant of the plant is undefined or huge")

    def model(self, centre: Array, radius: Array) -> Zonotope:
        """Enclose f(centre + radius * e) for |e| <= 1. It is NaN unless f is defined on the box.

        Each result also carries an interval, which knows, say, that a square is not negative.
        """
        box, count = Zonotope.box(centre, radius), self.variables
        terms = np.empty((self.results, *box.terms.shape[1:]))
        error, low, high = np.empty((3, self.results, centre.shape[1]))
        terms[:count], error[:count], (low[:count], high[:count]) = box.terms, 0.0, box.bounds()
        for sums, groups in self.levels:
            used = sums.used
            operands = sums.forms(Zonotope(terms[used], error[used]))
            (least, most), (floor, ceiling) = operands.bounds(), sums.bounds(low[used], high[used])
            least, most = np.maximum(least, floor), np.minimum(most, ceiling)
            for name, rows, into in groups:
                if name == "product":
                    result, *ends = _product(operands.rows(rows), least[rows], most[rows])
                else:
                    slope, offset, miss, *ends = _band(name, least[rows], most[rows])
                    result = operands.rows(rows).scaled(slope, offset, miss)
                terms[into], error[into], (low[into], high[into]) = result.terms, result.error, ends
        used = self.outputs.used
        undefined = 0 * (error + low + high).sum(axis=0)
        return self.outputs.forms(Zonotope(terms[used], error[used])).widened(undefined)


def _product(pairs: Zonotope, low: Array, high: Array) -> tuple[Zonotope, Array, Array]:
    """Use a b = c b + k a - c k + (a - c) (b - k), with c and k the centres of a and b."""
    a, b = slice(len(low) // 2), slice(len(low) // 2, None)
    c, k = pairs.centre[a], pairs.centre[b]
    terms = c[:, None] * pairs.terms[b] + k[:, None] * pairs.terms[a]
    terms[:, 0] = c * k
    error: Array = np.abs(c) * pairs.error[b] + np.abs(k) * pairs.error[a]
    error = padded(error + pairs.radius[a] * pairs.radius[b], pairs.size[a] * pairs.size[b])
    corners = np.array([low[a] * low[b], low[a] * high[b], high[a] * low[b], high[a] * high[b]])
    least, most = corners.min(axis=0), corners.max(axis=0)
    least, most = least - padded(0.0, np.abs(least)), most + padded(0.0, np.abs(most))
    return Zonotope(terms, error), least, most


def _band(name: str, low: Array, high: Array) -> Band:
    zero, size = 0 * (high - low), np.maximum(-low, high)
    if name == "part":
        return Band(zero + 0.5, zero, size / 2, np.minimum(low, 0.0), np.maximum(high, 0.0))
    if name == "sign":
        least, most = np.where(low > 0, 1.0, -1.0), np.where(high < 0, -1.0, 1.0)
        return Band(zero, (least + most) / 2, (most - least) / 2, least, most)
    closest = np.maximum(np.maximum(low, -high), 0.0)
    if name == "square":
        # x^2 = 2 m x - m^2 + (x - m)^2, with m the middle of the interval.
        middle = (low + high) / 2
        half = np.square(np.maximum(middle - low, high - middle)) / 2
        least, most = closest * closest, size * size
        ends = np.maximum(least - padded(0.0, least), 0.0), padded(most, 0.0)
        return Band(2 * middle, half - middle * middle, padded(half, most), *ends)
    if name == "abs":
        # |x| - slope x is convex and not negative, so it is largest at an end.
        slope = np.clip((high + low) / (high - low + TINY), -1.0, 1.0)
        half = np.maximum(np.abs(low) - slope * low, np.abs(high) - slope * high) / 2
        return Band(slope, half, padded(half, 2 * size), closest, size)
    return band(name, low, high)
