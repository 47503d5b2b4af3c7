"""Bounds on a network over a polytope, in integers.

Every signal is a deviation from its value at the equilibrium. A pair of bounds has one column
per vertex, and means: at the convex combination of the vertices with any weights, the signal
lies between the same combinations of the columns. Columns are scaled by their vertex's t.
"""

import math
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq
from numpy.typing import NDArray

from sigi_common.arrays import Array
from sigi_model.network import Network
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.polytope import Polytope

Integers = NDArray[Any]
SLOPE_UNIT = 1 << 24
_FINENESS = 1 << 64  # the equilibrium's signals are rounded outwards at least this finely


def whole_numbers(entries: list[float]) -> tuple[list[int], int]:
    """Return whole numbers, and the unit that divides them to give ``entries`` exactly."""
    ratios = [entry.as_integer_ratio() for entry in entries]
    unit = max([denominator for _, denominator in ratios])
    return [numerator * (unit // denominator) for numerator, denominator in ratios], unit


def integers(array: Array) -> tuple[Integers, int]:
    """Return ``whole_numbers`` in the shape of the array."""
    whole, unit = whole_numbers(array.ravel().tolist())
    return np.array(whole, dtype=object).reshape(array.shape), unit


class Envelope:
    """Bounds the network's output at the states ``equilibrium + axes @ w``."""

    def __init__(self, network: Network, equilibrium: Equilibrium, axes: Array) -> None:
        self._relu = network.activation == "relu"
        whole, unit = integers(axes)
        finer = max(1, _FINENESS // unit)
        self._axes, unit = whole * finer, unit * finer
        self._layers = []
        for layer, rest in zip(network.layers, equilibrium.signals, strict=True):
            weight, scale = integers(layer.weight)
            self.unit = unit = unit * scale
            lows = np.array([[int((low * unit).floor())] for low, _ in rest], dtype=object)
            highs = np.array([[int((high * unit).ceil())] for _, high in rest], dtype=object)
            self._layers.append((weight, unit, lows, highs))
            unit *= 1 if self._relu else SLOPE_UNIT
        self.rest = (lows, highs)
        """Bounds on the output at the equilibrium, in ``unit``."""

    def bounds(self, cell: Polytope) -> tuple[Integers, Integers]:
        """Return the lower and the upper bounds of the output, in ``unit``.

        Each activation is written as slope * input + residual. Every signal is then a linear
        form in w and the residuals, which are bounded by a middle and a radius.
        """
        points = np.array(cell.points, dtype=object).T
        middle, radius, t = points[:-1], points[:0], points[-1]
        form = self._layers[0][0] @ self._axes
        relax = _relax_relu if self._relu else _relax_tanh
        for index, (_, unit, *rest) in enumerate(self._layers, start=1):
            centre = form @ middle
            spread = np.abs(form[:, len(points) - 1 :]) @ radius
            low, high = centre - spread, centre + spread
            if index < len(self._layers):
                slope, least, most = relax(low, high, rest, t, unit, cell.central)
                loose = ((least != 0) | (most != 0)).any(axis=1)
                half = (least[loose] + most[loose]) // 2
                middle, radius = np.vstack([middle, half]), np.vstack([radius, most[loose] - half])
                weight, live = self._layers[index][0], slope != 0
                form = weight[:, live] @ (slope[live, None] * form[live])
                form = np.hstack([form, weight[:, loose]])
        return low, high


def _relax_relu(
    low: Integers, high: Integers, rest: list[Integers], t: Integers, unit: int, central: bool
) -> tuple[Integers, Integers, Integers]:
    """Use relu(z) = 0 z + relu(z) = 1 z + relu(-z); either residual is convex and >= 0."""
    floor, ceiling = rest[0] * t, rest[1] * t
    low, high = low + floor, high + ceiling
    on = (high > 0).any(axis=1)
    mixed = on & (low < 0).any(axis=1)
    # Either slope is sound. The odd factor keeps symmetric cells away from a tie.
    on[mixed] = 1000 * (high[mixed] // t).max(axis=1) > -1001 * (low[mixed] // t).min(axis=1)
    if central:
        on = (on | (rest[0][:, 0] > 0)) & ~(rest[1][:, 0] < 0)
    column = on[:, None]
    least = -np.maximum(np.where(column, -floor, ceiling), 0)
    most = np.maximum(np.where(column, -low, high), 0)
    most -= np.maximum(np.where(column, -ceiling, floor), 0)
    return on.astype(int).astype(object), least, most


def _relax_tanh(
    low: Integers, high: Integers, rest: list[Integers], t: Integers, unit: int, central: bool
) -> tuple[Integers, Integers, Integers]:
    """Bound the residuals in ball arithmetic; slopes are in ``SLOPE_UNIT``."""
    starts, stops = (low // t).min(axis=1), (high // t).max(axis=1) + 1
    rows = []
    with ctx.workprec(128):
        for start, stop, first, last in zip(starts, stops, *(r[:, 0] for r in rest), strict=True):
            at_rest = arb(fmpq(first, unit)).union(arb(fmpq(last, unit)))
            left, right = arb(fmpq(first + start, unit)), arb(fmpq(last + stop, unit))
            rows.append(_sector(left, right) if central else _band(left, right, at_rest, unit))
    slope, least, most = np.array(rows, dtype=object).T
    scale = np.maximum(np.abs(low), np.abs(high)) if central else t
    return slope, least[:, None] * scale, most[:, None] * scale


def _sector(left: arb, right: arb) -> tuple[int, int, int]:
    """Return a slope, and how far below and above it tanh' can be between the two points."""
    slopes = [1 - left.tanh() ** 2, 1 - right.tanh() ** 2]
    if not (left > 0 or right < 0):
        slopes.append(arb(1))
    least, most = _outwards(slopes, SLOPE_UNIT)
    slope = (least + most) // 2
    return slope, slope - most, most - slope


def _band(left: arb, right: arb, at_rest: arb, unit: int) -> tuple[int, int, int]:
    """Return the chord's slope s, and the range of tanh(z) - s z less its value at rest."""
    a, b = float(left), float(right)
    chord = (math.tanh(b) - math.tanh(a)) / (b - a) if b - a > 1e-7 else 1 - math.tanh(a) ** 2
    whole = min(max(round(chord * SLOPE_UNIT), 1), SLOPE_UNIT - 1)  # any slope is sound
    slope = arb(whole) / SLOPE_UNIT
    turn = (1 - slope).sqrt().atanh()
    places = [left, right, *(z for z in (turn, -turn) if not (z < left or z > right))]
    offset = at_rest.tanh() - slope * at_rest
    return whole, *_outwards([z.tanh() - slope * z - offset for z in places], unit * SLOPE_UNIT)


def _outwards(balls: list[arb], unit: int) -> tuple[int, int]:
    """Return whole numbers of ``unit`` below and above all the balls."""
    scaled = [ball * unit for ball in balls]
    least, most = min(ball.lower() for ball in scaled), max(ball.upper() for ball in scaled)
    return int(least.floor().unique_fmpz()), int(most.ceil().unique_fmpz())
