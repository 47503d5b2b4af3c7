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
from sigi_verification.checker.reach.zonotope import Zonotope

_ORDER = 8
_MAX_NORM = 1.9
_MARGINS = (1.0, 3.0)


class Arc(NamedTuple):
    """Where the paths end, and how they bend.

    At the share s of the time, a path is within s (1 - s) ``bend`` / 2 of the point at that share
    of a chord from its start to a point of ``end``.
    """

    end: Zonotope
    bend: Array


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


def flow(rate: Program, values: Zonotope, states: int, time: float) -> Arc:
    """Follow the first ``states`` rows of ``values`` for ``time``, with the other rows held.

    A cell for which no box is confirmed gets NaN.
    """
    centre, radius = values.centre, padded(values.radius, values.size)
    shift, growth, margin = _forecast(rate, centre, radius, states, time)
    pending = np.arange(centre.shape[1])
    for attempt, factor in enumerate(_MARGINS):
        middle, half = centre[:, pending], radius[:, pending]
        middle[:states] += shift[:, pending]
        half[:states] += (growth + factor * margin)[:, pending]
        tried, confirmed = _arc(
            rate, values.cells(pending) if attempt else values, middle, half, time
        )
        tried.end.error[:, ~confirmed] = np.nan
        if attempt:
            arc.end.terms[:, :, pending] = tried.end.terms  # noqa: F821
            arc.end.error[:, pending], arc.bend[:, pending] = tried.end.error, tried.bend  # noqa: F821
        else:
            arc = Arc(Zonotope(tried.end.terms, tried.end.error), tried.bend)
        pending = pending[~confirmed & np.isfinite(tried.bend).all(axis=0)]
        if not len(pending):
            break
    return arc


def _forecast(
    rate: Program, centre: Array, radius: Array, states: int, time: float
) -> tuple[Array, Array, Array]:
    """Guess how the box must move and grow to hold the paths. No proof rests on the guess."""
    model = rate.model(centre, radius)
    move, spread = time * model.centre, time * model.radius
    gain = time * np.abs(model.terms[:, 1 : 1 + states]) / radius[:states]
    term = np.abs(move) + spread
    margin = 0.05 * term + 0.01 * radius[:states]
    for order in range(2, 5):
        term = _product(gain, term) / order
        margin += 1.25 * term
    low, high = np.minimum(move - spread, 0.0), np.maximum(move + spread, 0.0)
    return (high + low) / 2, (high - low) / 2, margin


def _arc(
    rate: Program, values: Zonotope, centre: Array, radius: Array, time: float
) -> tuple[Arc, Mask]:
    """Solve e' = R (1, e, held) +- r in the box's symbols e, with the time scaled to one."""
    model = rate.model(centre, radius)
    states = len(model.error)
    model = model.scaled(time / radius[:states], np.zeros((1, 1)))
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
    bend = padded(np.abs(bent).sum(axis=1), norm * size)

    symbols = in_box(values, centre, radius)
    end = solution.at(symbols)
    low, high = between(symbols.rows(slice(states)).bounds(), end.bounds(), bend)
    confirmed = (norm < _MAX_NORM) & (low > -1).all(axis=0) & (high < 1).all(axis=0)
    arc = Arc(end.scaled(radius[:states], centre[:states]), padded(bend * radius[:states], 0.0))
    return arc, confirmed


def _product(matrices: Array, vectors: Array) -> Array:
    return np.einsum("ikn,kn->in", matrices, vectors)
