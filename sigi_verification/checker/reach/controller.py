"""Encloses the clipped network on zonotopes: its value, or its difference from an equilibrium."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_verification.checker.reach.elementary import band, tanh
from sigi_verification.checker.reach.rounding import SLACK, above, below, padded
from sigi_verification.checker.reach.zonotope import Zonotope

_MAX_SYMBOLS = 320
"""Neurons get a noise symbol each until there are this many; the others' errors are intervals."""


class Stage(NamedTuple):
    """An affine map, then tanh or else a clip to [low, high]. A ReLU is the clip to [0, inf]."""

    weight: Array
    bias: Array
    tanh: bool
    low: Array
    high: Array
    is_relu: bool = False


@dataclass(frozen=True, eq=False)
class Controller:
    """The stages of u = clip(net(x)).

    With ``anchors`` it maps d to (u(a + t d) - u(a)) / t instead, for every t in (0, 1] and every
    state a that the anchors were computed for.
    """

    stages: list[Stage]
    anchors: list[Array] | None = None
    """For each stage: bounds on the input of its tanh, or the result of ``_knees``."""

    @staticmethod
    def of(loop: Loop) -> "Controller":
        """Return the stages that equal a loop's network and its clip exactly."""
        stages: list[Stage] = []
        for layer, name in zip(loop.network.layers, loop.network.activations, strict=True):
            weight = layer.weight
            if stages and stages[-1].is_relu:
                stages[-1], weight = _unpaired(stages[-1], weight)
            low = np.full(len(weight), 0.0 if name == "relu" else -np.inf)
            high = np.full_like(low, np.inf)
            stages.append(Stage(weight, layer.bias, name == "tanh", low, high, name == "relu"))
        low, high = loop.plant.input_box
        if loop.network.activations[-1] is None:
            return Controller([*stages[:-1], stages[-1]._replace(low=low, high=high)])
        return Controller([*stages, Stage(np.eye(len(low)), np.zeros(len(low)), False, low, high)])

    def __call__(self, states: Zonotope) -> Zonotope:
        """Enclose the inputs, in the symbols of the states."""
        signal = states
        for index, stage in enumerate(self.stages):
            inner = 0 < index < len(self.stages) - 1
            promote = inner and signal.symbols + len(signal.error) <= _MAX_SYMBOLS
            signal = signal.mapped(stage.weight, None if self.anchors else stage.bias, promote)
            low, high = signal.bounds()
            if self.anchors:
                relax = _tanh_difference if stage.tanh else _clip_difference
                line = relax(self.anchors[index], low, high)
            elif stage.tanh:
                line = band("tanh", low, high)[:3]
            elif stage.is_relu:
                line = _relu(low, high)
            else:
                line = _clip(stage.low[:, None], stage.high[:, None], low, high)
            signal = signal.scaled(*line)
        return signal.folded(states.symbols)

    def anchored(self, state: list[arb]) -> tuple["Controller", list[arb]]:
        """Return the controller of differences from a state in these balls, and its inputs."""
        anchors = []
        for stage in self.stages:
            sums = arb_mat(stage.weight.tolist()) * arb_mat([[entry] for entry in state])
            state = [a + b for a, b in zip(sums.entries(), stage.bias.tolist(), strict=True)]
            if stage.tanh:
                table = [(below(entry), above(entry)) for entry in state]
                anchors.append(np.array(table).T[..., None])
                state = [entry.tanh() for entry in state]
            else:
                clips = list(zip(state, stage.low.tolist(), stage.high.tolist(), strict=True))
                anchors.append(np.array([_knees(*each) for each in clips]).T[..., None])
                state = [_clipped(*each) for each in clips]
        return Controller(self.stages, anchors), state


def _unpaired(stage: Stage, onward: Array) -> tuple[Stage, Array]:
    """Replace each w relu(z) - w relu(-z) by w z, as bounds on the two would not cancel."""
    low, onward, seen = stage.low.copy(), onward.copy(), dict[tuple[float, ...], int]()
    for neuron, row in enumerate(np.hstack([stage.weight, stage.bias[:, None], onward.T])):
        other = seen.pop(tuple(-row), None)
        if other is None:
            seen[tuple(row)] = neuron
        else:
            low[other], onward[:, neuron] = -np.inf, 0.0
    return stage._replace(low=low, is_relu=bool((low == 0).all())), onward


def _relu(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The usual case of ``_clip``, in fewer steps. The ReLU less the line is convex and >= 0."""
    down, up = np.maximum(-low, 0.0), np.maximum(high, 0.0)
    size = down + up
    slope = up / size
    half = np.maximum(slope * down, up - slope * up) / 2
    return slope, half, padded(half, size)


def _clip(floor: Array, ceiling: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return slope, offset and error of a line about the clip on [low, high].

    With a slope in [0, 1], the clip less the line falls, rises between the kinks, and falls again.
    """
    first, last = (np.minimum(np.maximum(end, floor), ceiling) for end in (low, high))
    slope = np.minimum((last - first) / (high - low), 1.0)
    left, right = (np.minimum(np.maximum(kink, low), high) for kink in (floor, ceiling))
    under = np.minimum(first - slope * left, last - slope * high)
    over = np.maximum(first - slope * low, last - slope * right)
    size = np.maximum(-first, last) + np.maximum(-low, high)
    return slope, (over + under) / 2, padded((over - under) / 2, size)


def _clipped(value: arb, low: float, high: float) -> arb:
    for sign, limit in ((1, low), (-1, high)):
        if abs(limit) < np.inf and not sign * value >= sign * limit:
            value = arb(limit) if sign * value <= sign * limit else value.union(arb(limit))
    return value


def _knees(anchor: arb, low: float, high: float) -> list[float]:
    """Return P and Q with min(d, P) <= (clip(a + t d) - clip(a)) / t <= max(d - Q, 0) for d >= 0.

    The signal surely passes for a distance P, and is surely blocked for a distance Q. The same two
    numbers for the direction d <= 0 follow.
    """
    knees = []
    for a, floor, ceiling in ((anchor, low, high), (-anchor, -high, -low)):
        room = np.inf if ceiling == np.inf else max(below(ceiling - a), 0.0)
        wait = 0.0 if floor == -np.inf else max(below(floor - a), 0.0)
        knees += [room if below(a) >= floor else 0.0, np.inf if below(a) >= ceiling else wait]
    return knees


def _clip_difference(knees: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Both bounds are piecewise linear, so a line is furthest from them at an end or a knee."""
    places = np.clip(np.stack([np.zeros_like(knees[0]), *knees[:2], *-knees[2:]]), low, high)
    places = np.concatenate([low[None], high[None], places])
    up, down = np.maximum(places, 0.0), np.maximum(-places, 0.0)
    least = np.minimum(up, knees[0]) - np.maximum(down - knees[3], 0.0)
    most = np.maximum(up - knees[1], 0.0) - np.minimum(down, knees[2])
    slope = (least[1] + most[1] - least[0] - most[0]) / (2 * (high - low))
    under, over = (least - slope * places).min(axis=0), (most - slope * places).max(axis=0)
    size = (1 + np.abs(slope)) * np.maximum(-low, high)
    return slope, (over + under) / 2, padded((over - under) / 2, size)


def _tanh_difference(anchor: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The difference is d times 1 - tanh^2 somewhere between the anchor and the anchor plus d."""
    size = np.maximum(-low, high)
    room = padded(0.0, size + np.abs(anchor).max(axis=0))
    ends = [anchor[0] + np.minimum(low, 0.0) - room, anchor[1] + np.maximum(high, 0.0) + room]
    (first, last), _ = tanh(np.stack(ends))
    nearest, furthest = np.maximum(np.maximum(first, -last), 0.0), np.maximum(-first, last)
    steep, flat = 1 - nearest * nearest, 1 - furthest * furthest
    spread = (steep - flat) / 2 + 4 * SLACK
    return (steep + flat) / 2, np.zeros_like(size), padded(spread * size, size)
