"""Two linear gains that meet the condition, with the network between them over a cell."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import nnls

from sigi_common.arrays import Array
from sigi_verification.search.condition import Condition, squares
from sigi_verification.search.relaxation import Bounds

_MARGIN = 1e-5  # of the allowance, against rounding here and in the stored gains


@dataclass(frozen=True, eq=False)
class Obstacle:
    """Why no gains were found: at this mix of the vertices, one bound of one input is too far."""

    weights: Array
    input: int
    sign: int
    """+1 for the upper bound, -1 for the lower."""


def find_gains(condition: Condition, points: Array, bounds: Bounds) -> Array | Obstacle:
    """Return the lower and the upper gain. With one input, they are found if they exist."""
    weight, gain, allowance = condition.cone
    inputs, states = gain.shape
    lengths = np.sqrt(squares(points @ allowance.T))
    away = lengths > 0
    rays = (points[away] / lengths[away, None]).T
    directions = allowance @ rays
    starts = [gain]
    if inputs > 1:  # the nearest gains, row by row, need not be the best together
        point = points.mean(axis=0)
        along = allowance.T @ allowance @ point / squares(allowance @ point)
        starts += [
            bounds.linear[-inputs:, :states],
            gain + np.outer(condition.inputs(point) - gain @ point, along),
        ]
    for start in starts:
        gains, worst = np.empty((2, inputs, states)), (-1.0, np.ones(away.sum()), 0, 1)
        for index, (side, sign) in product(range(inputs), enumerate((-1, 1))):
            scale = 1 / np.linalg.norm(weight[:, index])
            offset = sign * start[index] @ rays
            size, shift, weights = min(
                (
                    _least_shift(directions, (heights[away] / lengths[away] - offset) / scale)
                    for heights in _upper_bounds(condition, bounds, index, sign)
                    if (heights[~away] <= 0).all()
                ),
                key=lambda found: found[0],
            )
            gains[side, index] = start[index] + sign * scale * shift @ allowance
            if size > worst[0]:
                worst = (size, weights, index, sign)
        if worst[0] < 1 - _MARGIN if inputs == 1 else worst[0] < 2 and _meets(condition, gains):
            return gains
    mix = np.zeros(len(points))
    mix[away] = (worst[1] if worst[1].any() else 1) / lengths[away]
    return Obstacle(mix / mix.sum(), *worst[2:])


def _upper_bounds(condition: Condition, bounds: Bounds, index: int, sign: int) -> list[Array]:
    """Return the alternative upper bounds on sign * u at the vertices."""
    row = index - len(condition.rest)
    high = sign * bounds.centre[row] + bounds.spread[row]
    if condition.loop.input_limit is None:
        return [high]
    limit, rest = condition.loop.input_limit[index], sign * condition.rest[index]
    options = [np.maximum(high, -limit - rest)]
    if high.max() > limit - rest:
        options.append(np.full_like(high, limit - rest))
    return options


def _least_shift(directions: Array, heights: Array) -> tuple[float, Array, Array]:
    """Find the shortest s with s . direction >= height; return |s|, s and the multipliers."""
    heights = heights + _MARGIN
    if heights.max() <= 0:
        return 0.0, np.zeros(len(directions)), np.zeros(len(heights))
    stacked = np.vstack([directions, heights])
    target = np.zeros(len(stacked))
    target[-1] = 1
    try:
        weights, _ = nnls(stacked, target, maxiter=30 * len(heights))
    except RuntimeError:
        return np.inf, np.zeros(len(directions)), np.maximum(heights, 0)
    residual = stacked @ weights - target
    shift = residual[:-1] / max(-residual[-1], 1e-30)
    met = (shift @ directions >= heights - _MARGIN / 2).all()
    return (float(np.linalg.norm(shift)) if met else np.inf), shift, weights


def _meets(condition: Condition, gains: Array) -> bool:
    weight, gain, allowance = condition.cone
    corners = np.array(list(product(*gains.transpose(1, 0, 2))))
    scaled = weight @ (corners - gain) @ np.linalg.inv(allowance)
    return bool(np.linalg.norm(scaled, 2, axis=(1, 2)).max() < 1 - _MARGIN)
