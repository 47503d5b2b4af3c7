"""Encloses the true solution of x' = f(x, u) over a short time in which u is held.

On a box B, affine arithmetic gives x' = a linear model + a bounded error. That inclusion is solved
by a series with a bounded tail. The result counts only if the whole path stays strictly inside B,
since then the model held all the way.
"""

import math
from typing import NamedTuple

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_verification.checker.reach.affine import Program
from sigi_verification.checker.reach.rounding import padded
from sigi_verification.checker.reach.zonotope import Selection, Zonotope

_ORDER = 8
_MAX_NORM = 1.9  # the drift needs it below 2, and the bend needs its square below 8


class Model(NamedTuple):
    """The rates on the box centre +- radius, as forms in the box's symbols."""

    forms: Zonotope
    centre: Array
    radius: Array

    def cells(self, which: Selection) -> "Model":
        """Return some of the cells."""
        return Model(self.forms.cells(which), self.centre[:, which], self.radius[:, which])


class Arc(NamedTuple):
    """Where the paths end, and how they bend.

    At the share s of the time, a path is within s (1 - s) ``bend`` / 2 of the point at that share
    of a chord from its start to a point of ``end``.
    """

    end: Zonotope
    bend: Array
    rates: Model


def between(
    start: tuple[Array, Array], end: tuple[Array, Array], bend: Array
) -> tuple[Array, Array]:
    """Bound a quantity along an arc, given its bounds at both ends.

    The second of the two bounds adds nothing at the start, so a path may begin at a limit.
    """
    bounds = []
    for first, last in ((-start[0], -end[0]), (start[1], end[1])):
        pad = padded(bend, 8 * (np.abs(first) + np.abs(last)))
        even = np.maximum(first, last) + pad / 8
        bounds.append(np.minimum(even, np.maximum(first, last + pad / 2)))
    return -bounds[0], bounds[1]


def in_box(values: Zonotope, centre: Array, radius: Array) -> Zonotope:
    """Enclose (values - centre) / radius: the symbols of the box, in those of the values."""
    return values.scaled(1 / radius, -centre / radius)


def flow(rate: Program, values: Zonotope, time: float, last: Model | None) -> Arc:
    """Follow the states, which are the first rows of ``values``, with the other rows held.

    The ``last`` model only helps to guess the box. A cell whose box is not confirmed gets NaN.
    """
    centre, radius = values.centre, padded(values.radius, values.size)
    guide = last or Model(rate.model(centre, radius), centre, radius)
    arc, confirmed = _arc(rate, values, *_forecast(guide, centre, radius, time, 1.0), time)
    again = np.flatnonzero(~confirmed & np.isfinite(arc.bend).all(axis=0))
    terms, error = arc.end.terms, arc.end.error
    if len(again):
        box = _forecast(arc.rates.cells(again), centre[:, again], radius[:, again], time, 3.0)
        second, confirmed[again] = _arc(rate, values.cells(again), *box, time)
        terms[:, :, again], error[:, again] = second.end.terms, second.end.error
        arc.bend[:, again] = second.bend
    return arc._replace(end=Zonotope(terms, np.where(confirmed, error, np.nan)))


def _forecast(
    guide: Model, centre: Array, radius: Array, time: float, caution: float
) -> tuple[Array, Array]:
    """Guess a box that holds the paths from the given one. No proof rests on the guess."""
    states, slopes = len(guide.forms.error), time * guide.forms.terms[:, 1:] / guide.radius
    move = time * guide.forms.centre + _product(slopes, centre - guide.centre)
    gain = np.abs(slopes)
    spread = _product(gain, radius) + time * guide.forms.error
    term = np.abs(move) + spread
    margin = 0.1 * term + 0.02 * radius[:states]
    for order in range(2, 5):
        term = _product(gain[:, :states], term) / order
        margin += 1.5 * term
    low, high = np.minimum(move - spread, 0.0), np.maximum(move + spread, 0.0)
    centre, radius = centre.copy(), radius.copy()
    centre[:states] += (high + low) / 2
    radius[:states] += (high - low) / 2 + caution * margin
    return centre, radius


def _arc(
    rate: Program, values: Zonotope, centre: Array, radius: Array, time: float
) -> tuple[Arc, Mask]:
    """Solve e' = R (1, e, held) +- r in the box's symbols e, with the time scaled to one."""
    rates = Model(rate.model(centre, radius), centre, radius)
    states = len(rates.forms.error)
    model = rates.forms.scaled(time / radius[:states], np.zeros((1, 1)))
    square = model.terms[:, 1 : 1 + states]
    absolute = np.abs(square)
    norm, size = padded(absolute.sum(axis=1).max(axis=0), 0.0), model.size.max(axis=0)

    # The linear part moves by the sum of M^k R / (k + 1)!, where M is the square block of R.
    bent = np.einsum("ikn,kgn->ign", square, model.terms)
    series = model.terms + bent / _ORDER
    for order in range(_ORDER - 1, 1, -1):
        series = model.terms + np.einsum("ikn,kgn->ign", square, series) / order
    series[np.arange(states), 1 + np.arange(states)] += 1
    power = np.square(np.square(np.square(norm)))
    tail = size * power / math.factorial(_ORDER + 1) / (1 - _MAX_NORM / (_ORDER + 2))
    # By the time s the error moves the path by at most s D, for any D >= r + |M| D / 2.
    drift = np.broadcast_to(model.error.max(axis=0) / (1 - norm / 2), model.error.shape)
    for _ in range(4):
        drift = model.error + _product(absolute, drift) / 2
    solution = Zonotope(series, padded(drift + tail, drift + 8 * size + 1))
    # This bounds the linear solution's curvature while that is in the box. It cannot leave a
    # confirmed box: an excess over 1 would add only norm^2 / 8 times itself to the bulge.
    bend = padded(np.abs(bent).sum(axis=1), norm * size)

    symbols = in_box(values, centre, radius)
    end = solution.at(symbols)
    low, high = between(symbols.rows(slice(states)).bounds(), end.bounds(), bend)
    confirmed = (norm < _MAX_NORM) & (low > -1).all(axis=0) & (high < 1).all(axis=0)
    end = end.scaled(radius[:states], centre[:states])
    return Arc(end, padded(bend * radius[:states], 0.0), rates), confirmed


def _product(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ikn,kn->in", matrices, vectors)
