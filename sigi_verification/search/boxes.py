"""Branch and bound on boxes, a whole level of the tree at a time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InvalidCertificateError
from sigi_model.loop import Loop
from sigi_verification.checker.boxes import (
    LEAF,
    MAX_DEPTH,
    PARTS,
    Codes,
    Decrease,
    cut,
    within_ball,
)
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import storable
from sigi_verification.search.budget import Budget
from sigi_verification.search.condition import Condition, sphere, squares
from sigi_verification.search.splitting import VERTEX_WORK, Map

_SHRINK = 1e-6  # of the allowance and the demand, so that they imply the condition exactly
_SURPLUS = 20.0
_TASK = 0.15  # work in one task
_SHARED_FROM = 3.0  # work, after which starting workers pays
_LEVEL_WORK = 2e-3
_SEARCH_WORK = 1.3  # for a box, over that of checking it
_PROBED_FROM = 0.1  # work in one level
_DEEPEST = MAX_DEPTH // 2
_MAX_FAILURES = 50
_EVEN = 0.4  # the weight of a box's mere width in the choice of a cut
_SLAB = 0.4  # of its distance from the equilibrium, at which a box's face is cut off


@dataclass
class Boxes:
    """An attempt at a link of boxes. It is proved if it has its ``fields``."""

    fields: dict[str, Any] = field(default_factory=dict)
    vertices: int = 0
    """The vertices of cells that take as long to check."""
    failures: list[Array] = field(default_factory=list)

    @property
    def proved(self) -> bool:
        """Whether every box is closed."""
        return bool(self.fields)


def cut_until_proved(
    loop: Loop,
    equilibrium: Equilibrium,
    condition: Condition,
    budget: Budget,
    max_vertices: float,
    share: Map,
) -> Boxes:
    """Cut boxes until the proof is whole, fails, or passes the budget or ``max_vertices``.

    No box depends on another, so the tree does not depend on the number of workers.
    """
    condition = _aligned(condition)
    weight, gain, allowance = condition.cone
    weight = np.linalg.svd(weight)[0].T @ weight  # orthogonal rows suit Gershgorin's theorem
    fields = {
        "axes": storable(condition.axes),
        "allowance": storable(allowance * (1 - _SHRINK)),
        "demand": storable(np.hstack([-weight @ gain, weight]) * (1 + _SHRINK)),
    }
    try:
        axes, allowance, demand = map(np.array, fields.values())
        decrease = Decrease(loop, equilibrium, axes, allowance, demand, condition.exempt)
    except InvalidCertificateError:
        return Boxes()
    task, size = partial(_step, decrease, condition), int(_TASK / decrease.cost) + 1
    boxes = np.array([[[-1.0]] * len(axes), [[1.0]] * len(axes)])
    levels: list[Codes] = []
    leaves, probed = 0, False
    while count := boxes.shape[-1]:
        boxes, work, coming = within_ball(boxes), count * decrease.cost, float(count)
        if not probed and work > _PROBED_FROM:
            probed, most = True, max_vertices * VERTEX_WORK / decrease.cost
            coming, failures = _probe(task, boxes, most, decrease.cost, budget)
            if failures:
                return Boxes(failures=failures)
        vertices = int((leaves + coming) * decrease.cost / VERTEX_WORK)
        needed = _SEARCH_WORK * (2 * coming - count) * decrease.cost
        if vertices > max_vertices or needed > budget.left or len(levels) >= _DEEPEST:
            return Boxes(vertices=vertices)
        run = share if count > size and leaves * decrease.cost > _SHARED_FROM / 2 else map
        results = list(run(task, np.array_split(boxes, -(-count // size), axis=-1)))
        budget.spend(_LEVEL_WORK + _SEARCH_WORK * work)
        if failures := [state for _, found in results for state in found]:
            return Boxes(failures=failures[:: len(failures) // _MAX_FAILURES + 1])
        codes = np.concatenate([codes for codes, _ in results])
        levels.append(codes)
        leaves += int(np.count_nonzero(codes == LEAF))
        boxes = cut(boxes[..., codes != LEAF], codes[codes != LEAF])
    return Boxes(fields | {"boxes": np.concatenate(levels).tolist()}, vertices)


def _probe(
    task: Callable[[Array], tuple[Codes, list[Array]]],
    boxes: Array,
    most: float,
    cost: float,
    budget: Budget,
) -> tuple[float, list[Array]]:
    """Estimate the leaves below ``boxes``, up to ``most``, by following a sample of each level.

    This is Knuth's estimator. It also meets most failures at a small part of the cost.
    """
    random, size = np.random.default_rng(0), min(boxes.shape[-1] // 8 + 16, 300)
    leaves, weight = 0.0, 1.0
    for _ in range(_DEEPEST):
        count = boxes.shape[-1]
        if not count or leaves + weight * count > 2 * most:
            break
        boxes = within_ball(boxes[..., random.permutation(count)[:size]])
        weight *= count / boxes.shape[-1]
        codes, failures = task(boxes)
        budget.spend(_LEVEL_WORK + _SEARCH_WORK * cost * len(codes))
        if failures:
            return leaves, failures
        leaves += weight * np.count_nonzero(codes == LEAF)
        boxes = cut(boxes[..., codes != LEAF], codes[codes != LEAF])
    return leaves + weight * boxes.shape[-1], []


def _aligned(condition: Condition) -> Condition:
    """Turn the axes of the same ellipsoid, so that the network depends most on the first few."""
    axes, network = condition.axes, condition.loop.network
    states = 0.7 * sphere(np.random.default_rng(0), 4 * len(axes), len(axes)) @ axes.T
    slopes = np.vstack([condition.cone[0] @ network.gain(state) @ axes for state in states])
    turned = axes @ np.linalg.svd(slopes, full_matrices=False)[2].T
    return replace(condition, axes=np.array(storable(turned)))


def _step(decrease: Decrease, condition: Condition, boxes: Array) -> tuple[Codes, list[Array]]:
    """Return each box's code, and states at which the condition is false or nearly so."""
    proved, worst = decrease.holds(boxes, _SURPLUS)
    codes = np.full(len(proved), LEAF)
    boxes, points = boxes[..., ~proved], np.nan_to_num(worst[:, ~proved].T)
    points = points / np.maximum(np.sqrt(squares(points)), 1.0)[:, None]
    fails = (condition.slack(points) < 1e-5) & (condition.depth(points) > 0.97)
    fails &= squares(points) > (0 if condition.exempt else 1e-6)
    if fails.any():
        return codes, list(points[fails][:_MAX_FAILURES] @ condition.axes.T)
    cuts = [
        _cuts(condition, boxes[..., start : start + 512]) for start in range(0, len(points), 512)
    ]
    codes[~proved] = np.concatenate([codes[:0], *cuts])
    return codes, []


@np.errstate(all="ignore")
def _cuts(condition: Condition, boxes: Array) -> Codes:
    """Halve each box where its bound is loosest. One about the equilibrium loses a slab."""
    low, high = boxes
    centre, radius = (low + high) / 2, (high - low) / 2
    blame = np.nan_to_num(_blame(condition, centre, radius))
    blame = blame / (blame.sum(axis=0) + 1e-300) + _EVEN * radius / radius.sum(axis=0)
    codes = PARTS * blame.argmax(axis=0) + PARTS // 2
    # Halving would leave the equilibrium at a corner of one box in every orthant.
    central = ((low <= 0) & (high >= 0)).all(axis=0)
    for index in np.flatnonzero(central):
        reach = np.maximum(-low, high)[:, index]
        lengths = sum(np.linalg.norm(each, axis=0) for each in condition.exempt_maps[-1:]) + 1e-300
        axis = np.argmax(reach * lengths)
        first, last = boxes[:, axis, index]
        place = PARTS * ((first if -first > last else last) * _SLAB - first) / (last - first)
        codes[index] = PARTS * axis + np.clip(np.nan_to_num(np.round(place)), 1, PARTS - 1)
    return codes


def _blame(condition: Condition, centre: Array, radius: Array) -> Array:
    """Estimate how much each box's width along each axis takes from its bound.

    Each neuron's distance from its chord is carried to the output, and is shared among the axes
    as they widen its input. A gain at which V does not fall costs the square of a width too.
    """
    (weight, gain, allowance), network = condition.cone, condition.loop.network
    first, *later = network.layers
    slope = (first.weight @ condition.axes)[..., None] * radius
    value: Array = first.weight @ condition.axes @ centre + first.bias[:, None]
    error, history = np.zeros_like(value), []
    for layer in later:
        spread = np.abs(slope)
        activation = np.tanh if network.activation == "tanh" else partial(np.maximum, 0.0)
        chord, value, gap = _chord(activation, value, spread.sum(axis=1) + error)
        history.append((layer.weight, chord, gap, spread / (spread.sum(axis=1)[:, None] + 1e-300)))
        slope = np.tensordot(layer.weight, slope * chord[:, None], 1)
        value = layer.weight @ value + layer.bias[:, None]
        error = np.abs(layer.weight) @ (chord * error + gap)
    carried: Array = np.eye(len(gain))[..., None]
    blame, error = np.zeros_like(radius), np.zeros_like(value)
    for matrix, chord, gap, shares in history[::-1]:
        carried = matrix.T @ carried
        loose = np.abs(carried) * gap
        blame += np.einsum("ic,inc->nc", loose.sum(axis=0), shares)
        carried, error = carried * chord, error + loose.sum(axis=1)
    low, high = (side[:, None] for side in condition.loop.plant.input_box)
    span = np.abs(slope).sum(axis=1) + error + 1e-300
    chord, value, gap = _chord(lambda u: np.clip(u, low, high), value, span)
    blame = blame * np.maximum(chord.max(axis=0), 0.1)
    blame += np.einsum("ic,inc->nc", gap / span, np.abs(slope))
    demand = weight @ (value - condition.rest[:, None] - gain @ centre)
    slope = np.tensordot(weight, slope * chord[:, None] - gain[..., None] * radius, 1)
    excess = np.square(np.linalg.inv(allowance).T @ (slope / radius)).sum(axis=1)
    concave = np.maximum(1 - 1 / excess, 0) * np.abs(slope).sum(axis=1)
    price = 2 * (np.abs(weight.T @ demand) + np.abs(weight.T) @ np.abs(slope).sum(axis=1) / 2)
    return blame * price.sum(axis=0) + np.einsum("ic,inc->nc", concave, np.abs(slope))


def _chord(function: Any, middle: Array, radius: Array) -> tuple[Array, Array, Array]:
    """Return a function's chord, its mean value, and about how far it strays from that line."""
    ends = [function(middle + side * radius) for side in (-1, 1)]
    chord, mean = (ends[1] - ends[0]) / (2 * radius + 1e-300), (ends[0] + ends[1]) / 2
    left, right = (
        function(middle + side * radius) - mean - side * chord * radius for side in (-0.4, 0.4)
    )
    return chord, mean + (left + right) / 3, (np.abs(left) + np.abs(right)) / 2.5
