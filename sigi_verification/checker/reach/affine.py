"""Runs a tape in affine arithmetic, which encloses the function on a box by a linear model."""

from collections.abc import Sequence

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.checker.exact import require
from sigi_verification.checker.reach.elementary import Band, band
from sigi_verification.checker.reach.rounding import SLACK, TINY, nearest, padded
from sigi_verification.checker.reach.tape import ONE, Sum, Tape
from sigi_verification.checker.reach.zonotope import Zonotope

MAX_OPERATIONS = 1500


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
        self._signed = np.hstack([np.maximum(self.weight, 0), np.minimum(self.weight, 0)])

    def forms(self, results: Zonotope) -> Zonotope:
        """Enclose the sums, given the results that they use."""
        doubt = self._doubt[:, :-1] @ results.size + self._doubt[:, -1:]
        return results.mapped(self.weight, self.bias).widened(doubt)

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Bound the sums in interval arithmetic, given bounds on the results that they use."""
        doubt = self._doubt[:, :-1] @ np.maximum(-low, high) + self._doubt[:, -1:]
        bias, ends = self.bias[:, None], []
        for sign, corner in ((-1, np.vstack([low, high])), (1, np.vstack([high, low]))):
            size = np.abs(self._signed) @ np.abs(corner) + np.abs(bias)
            ends.append(self._signed @ corner + bias + sign * padded(doubt, size))
        return ends[0], ends[1]


class Program:
    """A tape that is ready to run on batches of boxes."""

    def __init__(self, tape: Tape) -> None:
        require(len(tape.operations) <= MAX_OPERATIONS, "the plant's equations are too long")
        self.variables = tape.variables
        self.operations = [(name, Sums(operands)) for name, operands in tape.operations]
        self.outputs = Sums(tape.outputs)
        every = [self.outputs, *(sums for _, sums in self.operations)]
        require(all(sums.defined for sums in every), "a constant of the plant is undefined or huge")

    def model(self, centre: Array, radius: Array) -> Zonotope:
        """Enclose f(centre + radius * e) for |e| <= 1. It is NaN unless f is defined on the box.

        Each result also carries an interval, which knows, say, that a square is not negative.
        """
        box, count = Zonotope.box(centre, radius), self.variables
        terms = np.empty((count + len(self.operations), *box.terms.shape[1:]))
        error, low, high = np.empty((3, len(terms), centre.shape[1]))
        terms[:count], error[:count], (low[:count], high[:count]) = box.terms, 0.0, box.bounds()
        for index, (name, sums) in enumerate(self.operations, count):
            used = sums.used
            operands = sums.forms(Zonotope(terms[used], error[used]))
            (least, most), (floor, ceiling) = operands.bounds(), sums.bounds(low[used], high[used])
            least, most = np.maximum(least, floor), np.minimum(most, ceiling)
            if name == "product":
                result, low[index], high[index] = _product(operands, least, most)
            else:
                line = _band(name, least, most)
                result = operands.scaled(line.slope, line.offset, line.error)
                low[index], high[index] = line.low[0], line.high[0]
            terms[index], error[index] = result.terms[0], result.error[0]
        used = self.outputs.used
        undefined = 0 * (error + low + high).sum(axis=0)
        return self.outputs.forms(Zonotope(terms[used], error[used])).widened(undefined)


def _product(pair: Zonotope, low: Array, high: Array) -> tuple[Zonotope, Array, Array]:
    """Use a b = c b + k a - c k + (a - c) (b - k), with c and k the centres of a and b."""
    c, k = pair.centre
    terms = c * pair.terms[1] + k * pair.terms[0]
    terms[0] = c * k
    error = np.abs(c) * pair.error[1] + np.abs(k) * pair.error[0] + pair.radius[0] * pair.radius[1]
    # The product of two radii has twice the rounding of one, so the size counts twice.
    error = padded(error, 2 * pair.size[0] * pair.size[1])
    corners = np.array([low[0] * low[1], low[0] * high[1], high[0] * low[1], high[0] * high[1]])
    least, most = corners.min(axis=0), corners.max(axis=0)
    least, most = least - SLACK * np.abs(least) - TINY, most + SLACK * np.abs(most) + TINY
    return Zonotope(terms[None], error[None]), least, most


def _band(name: str, low: Array, high: Array) -> Band:
    zero, size = 0 * (high - low), np.maximum(-low, high)
    if name == "part":
        return Band(zero + 0.5, zero, size / 2, np.minimum(low, 0.0), np.maximum(high, 0.0))
    if name == "sign":
        least, most = np.where(low > 0, 1.0, -1.0), np.where(high < 0, -1.0, 1.0)
        return Band(zero, (least + most) / 2, (most - least) / 2, least, most)
    if name == "abs":
        # |x| - slope x is convex and not negative, so it is largest at an end.
        slope = np.clip((high + low) / (high - low + TINY), -1.0, 1.0)
        half = np.maximum(np.abs(low) - slope * low, np.abs(high) - slope * high) / 2
        return Band(
            slope, half, padded(half, 2 * size), np.maximum(np.maximum(low, -high), 0), size
        )
    return band(name, low, high)
