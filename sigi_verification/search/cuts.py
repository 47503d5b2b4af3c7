"""Where to cut a cell whose bounds are too loose. A cut is (normal, offset) of a plane in w."""

import math
from collections.abc import Iterator

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.search.condition import Condition, squares
from sigi_verification.search.gains import Obstacle
from sigi_verification.search.relaxation import Bounds

_NORMAL = 1 << 20  # normals are whole numbers up to this size, which keeps vertices short


def rounded_cut(normal: Array, offset: float) -> list[float]:
    """Round a plane to short numbers."""
    scale = _NORMAL / np.abs(normal).max()
    mantissa, exponent = math.frexp(offset * scale)
    short = math.ldexp(round(mantissa * _NORMAL), exponent) / _NORMAL if exponent > -150 else 0.0
    return [*map(int, np.round(normal * scale)), int(short) if short.is_integer() else short]


def tangent_cut(point: Array) -> list[float]:
    """Return the cut that touches the unit ball, and takes off the side towards ``point``."""
    normal = rounded_cut(point, 0.0)[:-1]
    return [*normal, math.isqrt(sum(int(entry) ** 2 for entry in normal)) + 1]


def exempt_cut(condition: Condition, points: Array, witness: Array) -> list[float]:
    """Take off the vertex that is farthest outside the exempt ellipsoid around ``witness``."""
    radii = np.sqrt(squares(condition.exempt_maps @ witness))
    farthest = np.sqrt(squares(points @ condition.exempt_maps.transpose(0, 2, 1)).max(axis=1))
    best = np.argmin(np.where(radii <= max(radii.min(), 0.9), farthest, np.inf))
    images = points @ condition.exempt_maps[best].T
    tip = images[np.argmax(squares(images))] / farthest[best]
    lowest = max(float(tip @ condition.exempt_maps[best] @ witness), float((images @ tip).min()))
    return rounded_cut(tip @ condition.exempt_maps[best], max(0.9, (1 + lowest) / 2))


def kink_cuts(
    condition: Condition, points: Array, bounds: Bounds, obstacle: Obstacle, central: bool
) -> Iterator[list[float]]:
    """Yield cuts along the kinks of ReLUs and the clip, those that cost most first."""
    states, hidden, mix = points.shape[1], len(bounds.radius), obstacle.weights
    level = bounds.rest + bounds.centre
    # How much each neuron's looseness reaches the output, directly or through later neurons.
    reach = np.abs(bounds.linear[hidden + obstacle.input, states:])
    loose = bounds.radius @ mix > 0
    reach = reach + 0.5 * (reach * loose) @ np.abs(bounds.linear[:hidden, states:])
    side = np.where(bounds.slope[:, None] > 0, -level[:hidden], level[:hidden])
    cost = reach * (np.maximum(side, 0) @ mix)
    cost[bounds.spread[:hidden].any(axis=1)] /= 2  # a kink behind loose neurons is not yet a plane
    for neuron in np.argsort(-cost)[:4]:
        if cost[neuron] > 0:
            yield _level_cut(points, level[neuron], central)


def clip_cuts(
    condition: Condition, points: Array, bounds: Bounds, obstacle: Obstacle, central: bool
) -> Iterator[list[float]]:
    """Yield the cut where the input saturates, if the cell's bounds are sharp enough to tell."""
    if condition.loop.input_limit is not None:
        row = len(bounds.radius) + obstacle.input
        excess = obstacle.sign * (bounds.rest[row] + bounds.centre[row])
        excess = excess - condition.loop.input_limit[obstacle.input]
        if min(excess.max(), -excess.min()) > 2 * bounds.spread[row].max() + 1e-3 * np.ptp(excess):
            yield _level_cut(points, excess, central)


def _level_cut(points: Array, values: Array, central: bool) -> list[float]:
    """Return the plane on which the affine fit to ``values`` is zero."""
    anchor = np.argmin(squares(points))  # exact at the origin, where scale matters
    origin, level = (points[anchor], values[anchor]) if central else (points.mean(0), values.mean())
    normal = np.linalg.lstsq(points - origin, values - level, rcond=1e-9)[0]
    if not normal.any():
        return [0] * (points.shape[1] + 1)
    return rounded_cut(normal, float(normal @ origin - level))


def curvature_cut(points: Array, bounds: Bounds, obstacle: Obstacle, central: bool) -> list[float]:
    """Halve the cell where the tanh neurons bend most across it."""
    states, hidden = points.shape[1], len(bounds.radius)
    error = np.abs(bounds.linear[hidden + obstacle.input, states:]) * bounds.radius.max(axis=1)
    rows = bounds.linear[:hidden, :states]
    widths = np.ptp(rows @ points.T, axis=1) + 1e-300
    rows = rows / widths[:, None] * np.sqrt(error / (error.max() + 1e-300) + 1e-9)[:, None]
    return _halve(points, rows.T @ rows + 1e-9 * np.eye(states) / squares(points).max(), central)


def plain_cut(condition: Condition, points: Array, central: bool) -> list[float]:
    """Halve the cell's width; beside the origin, its angle."""
    allowance = condition.cone[2]
    if not central or len(allowance) == 1:
        return _halve(points, allowance.T @ allowance, central)
    lengths = np.sqrt(squares(points @ allowance.T))
    rays = points[lengths > 0] / lengths[lengths > 0, None]
    return [*_halve(rays, allowance.T @ allowance, False)[:-1], 0]


def _halve(points: Array, metric: Array, from_origin: bool) -> list[float]:
    start = np.zeros(points.shape[1]) if from_origin else points.mean(axis=0)
    for _ in range(1 if from_origin else 3):
        offsets = points - start
        start, end = points[np.argmax(np.sum(offsets @ metric * offsets, axis=1))], start
    normal = metric @ (start - end)
    return rounded_cut(normal, float(normal @ (start + end) / 2))
