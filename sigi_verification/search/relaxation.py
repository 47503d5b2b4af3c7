"""The checker's bounds on a network over a cell, in floating point and with their causes."""

from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_model.network import Network
from sigi_verification.checker.envelope import SLOPE_UNIT


@dataclass(frozen=True, eq=False)
class Bounds:
    """One row for each hidden neuron and then each output; one column for each vertex.

    A neuron's input is ``rest + centre`` give or take ``spread``. It is the ``linear`` map of w
    and of the hidden neurons' residuals, which are known to within ``radius``.
    """

    rest: Array
    centre: Array
    spread: Array
    linear: Array
    radius: Array
    slope: Array


class Relaxation:
    """Bounds a centred network at the states ``axes @ w``."""

    def __init__(self, network: Network, axes: Array) -> None:
        self.relu = network.activation == "relu"
        self._weights = [layer.weight for layer in network.layers]
        self._weights[0] = self._weights[0] @ axes
        rests, signal = [], np.zeros(len(axes))
        for layer in network.layers:
            rests.append(layer.weight @ signal + layer.bias)
            signal = np.maximum(rests[-1], 0) if self.relu else np.tanh(rests[-1])
        self.rest = np.concatenate(rests)[:, None]
        self.hidden = len(self.rest) - len(rests[-1])

    def bounds(self, points: Array, central: bool) -> Bounds:
        """Bound every neuron over the convex hull of the rows of ``points``."""
        count, states = points.shape
        middle, radius = np.zeros((states + self.hidden, count)), np.zeros((self.hidden, count))
        middle[:states] = points.T
        linear = np.zeros((len(self.rest), states + self.hidden))
        centre, spread = np.empty((2, len(self.rest), count))
        slope = np.empty(self.hidden)
        relax = _relax_relu if self.relu else _relax_tanh
        before = slice(0, 0)
        for weight in self._weights:
            rows = slice(before.stop, before.stop + len(weight))
            if before.stop:
                linear[rows] = weight * slope[before] @ linear[before]
                linear[rows, states + before.start : states + before.stop] = weight
            else:
                linear[rows, :states] = weight
            centre[rows], spread[rows] = (
                linear[rows] @ middle,
                np.abs(linear[rows, states:]) @ radius,
            )
            if rows.stop <= self.hidden:
                low, high = centre[rows] - spread[rows], centre[rows] + spread[rows]
                slope[rows], least, most = relax(low, high, self.rest[rows], central)
                middle[states + rows.start : states + rows.stop] = (least + most) / 2
                radius[rows] = (most - least) / 2
            before = rows
        return Bounds(self.rest, centre, spread, linear, radius, slope)


def _relax_relu(low: Array, high: Array, rest: Array, central: bool) -> tuple[Array, Array, Array]:
    low, high = low + rest, high + rest
    on = (1000 * high.max(axis=1) > -1001 * low.min(axis=1))[:, None]
    if central:
        on = np.where(rest == 0, on, rest > 0)
    least = -np.maximum(np.where(on, -rest, rest), 0)
    return on[:, 0] * 1.0, least, np.maximum(np.where(on, -low, high), 0) + least


def _relax_tanh(low: Array, high: Array, rest: Array, central: bool) -> tuple[Array, Array, Array]:
    left, right = rest + low.min(axis=1)[:, None], rest + high.max(axis=1)[:, None]
    if central:
        least = 1 - np.tanh(np.maximum(-left, right)) ** 2
        most = 1 - np.tanh(np.maximum(np.maximum(left, -right), 0)) ** 2
        size = ((most - least) / 2 + 2 / SLOPE_UNIT) * np.maximum(np.abs(low), np.abs(high))
        return (least + most)[:, 0] / 2, -size, size
    chord = (np.tanh(right) - np.tanh(left)) / np.maximum(right - left, 1e-7)
    chord = np.where(right - left > 1e-7, chord, 1 - np.tanh(left) ** 2)
    slope = np.clip(np.round(chord * SLOPE_UNIT), 1, SLOPE_UNIT - 1) / SLOPE_UNIT
    turn = np.arctanh(np.sqrt(1 - slope))
    places = np.clip(np.hstack([left, right, turn, -turn]), left, right)
    residuals = np.tanh(places) - np.tanh(rest) - slope * (places - rest)
    return slope[:, 0], residuals.min(axis=1)[:, None], residuals.max(axis=1)[:, None]
