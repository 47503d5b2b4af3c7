"""Proves, box by box, that a quadratic form in the state and the input is not negative.

A box costs the same in any number of states, where a polytope's vertices multiply. Everything
about a box is in floating point with a bound on its rounding.
docs/concepts/proofs.md gives the argument.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq_mat
from numpy.typing import NDArray

from sigi_common.arrays import Array, Mask
from sigi_model.loop import Loop
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import (
    MAX_MAGNITUDE,
    Interval,
    block,
    diagonal,
    is_semidefinite,
    matrix,
    numbers,
    part,
    rational,
    require,
    rounded,
)
from sigi_verification.checker.reach.rounding import BITS, padded
from sigi_verification.checker.reach.system import System
from sigi_verification.checker.reach.zonotope import Zonotope
from sigi_verification.checker.rounding import above, nearest, rounding_error

Codes = NDArray[np.intp]
LEAF = 0
PARTS = 8
"""The code PARTS i + k cuts a box along the axis i, at k / PARTS of its width."""
MAX_NODES = 2_000_000
MAX_DEPTH = 1000
MAX_EFFORT = 200.0
"""The sum of ``Decrease.cost`` over one link: some minutes of work."""
_SWEEPS = 4
_UNDERFLOW = 2.0**-500  # more than any underflow can grow to, as no factor exceeds MAX_MAGNITUDE


def check_boxes(
    loop: Loop,
    equilibrium: Equilibrium,
    axes: Array,
    form: fmpq_mat,
    link: dict[str, Any],
    exempt: Sequence[Array],
) -> None:
    """Prove (y, u)' form (y, u) >= 0 at every y = axes @ w, |w| <= 1, outside ``exempt``.

    The link's ``boxes`` list a tree breadth first, so the k-th node that is cut has the children
    2 k + 1 and 2 k + 2. Its root is the cube about the ball.
    """
    states, inputs = loop.B.shape
    allowance = numbers(link, "allowance", states, states)
    demand = numbers(link, "demand", inputs, states + inputs)
    require(matrix(allowance).det() != 0, "its allowance is singular")
    units = diagonal([1] * (states + inputs)).tolist()
    w, u = fmpq_mat(units[:states]), fmpq_mat(units[states:])
    frame, given, used = block([[matrix(axes) * w], [u]]), matrix(allowance) * w, matrix(demand)
    room = frame.transpose() * form * frame - given.transpose() * given + used.transpose() * used
    require(is_semidefinite(room), "its allowance and demand do not imply that V falls")
    decrease = Decrease(loop, equilibrium, axes, allowance, demand, exempt)
    codes, children = _read_tree(link, states)
    require(
        np.count_nonzero(codes == LEAF) * decrease.cost <= MAX_EFFORT,
        "its boxes are more work than the checker's limit",
    )
    pending = [(np.zeros(1, dtype=np.intp), np.array([[[-1.0]] * states, [[1.0]] * states]), 0)]
    while pending:
        nodes, boxes, depth = pending.pop()
        require(depth <= MAX_DEPTH, f"its cuts are more than {MAX_DEPTH} deep")
        boxes, leaves = within_ball(boxes), codes[nodes] == LEAF
        require(decrease.holds(boxes[..., leaves])[0].all(), "V is not proved to fall in a box")
        nodes = nodes[~leaves]
        boxes = cut(boxes[..., ~leaves], codes[nodes])
        nodes = (children[nodes, None] + (0, 1)).ravel()
        for start in range(0, len(nodes), 1 << 14):
            some = slice(start, start + (1 << 14))
            pending.append((nodes[some], boxes[..., some], depth + 1))


def _read_tree(link: dict[str, Any], states: int) -> tuple[Codes, Codes]:
    """Return each node's code and its first child."""
    listed = part(link, "boxes", list)
    require(
        len(listed) <= MAX_NODES
        and all(type(code) is int and 0 <= code < PARTS * states for code in listed),
        f"its boxes must be up to {MAX_NODES} whole numbers from 0 to {PARTS * states - 1}",
    )
    codes = np.array(listed, dtype=np.intp)
    inner = codes != LEAF
    children = 2 * np.cumsum(inner) - 1
    whole = len(codes) == 2 * inner.sum() + 1 and (children > np.arange(len(codes)))[inner].all()
    require(whole, "its boxes do not form a tree")
    return codes, children


def cut(boxes: Array, codes: Codes) -> Array:
    """Return the lower and the upper part of each box in turn. Boxes are (ends, states, count)."""
    (axis, eighths), index = np.divmod(codes, PARTS), np.arange(len(codes))
    low, high = boxes[:, axis, index]
    parts = np.repeat(boxes, 2, axis=-1)
    parts[1, axis, 2 * index] = parts[0, axis, 2 * index + 1] = low + (high - low) * eighths / PARTS
    return parts


def within_ball(boxes: Array) -> Array:
    """Shrink boxes about their points with |w| <= 1. One that has none may end up inverted."""
    gaps = np.square(np.maximum(np.maximum(boxes[0], -boxes[1]), 0.0))
    squares = 1 + rounding_error(len(gaps) + 1, len(gaps) + 4) - (gaps.sum(axis=0) - gaps)
    reach = np.sqrt(np.maximum(squares, 0.0))
    return np.stack([np.maximum(boxes[0], -reach), np.minimum(boxes[1], reach)])


class Decrease:
    """The test of |demand (w, u)| <= |allowance w| on boxes of w.

    Without an exempt ellipsoid it bounds u(t w) / t for every t in (0, 1] at once. The test is
    homogeneous, so boxes then need only cover the sphere |w| = 1.
    """

    def __init__(
        self,
        loop: Loop,
        equilibrium: Equilibrium,
        axes: Array,
        allowance: Array,
        demand: Array,
        exempt: Sequence[Array],
    ) -> None:
        states, inputs = loop.B.shape
        self._axes, self._allowance, self._demand = axes, allowance, demand
        self._inverse = rounded(matrix(allowance).inv())
        require(np.abs(self._inverse).max() <= MAX_MAGNITUDE, "its allowance is too small")
        changes = [matrix(other).inv() * matrix(axes) for other in exempt]
        self._exempt = [rounded(each.transpose() * each) for each in changes] or [np.eye(states)]
        self._controller = System.of(loop).controller
        self._state, self._rest = _middles(equilibrium.state), _middles(equilibrium.signals[-1])
        if not exempt:
            with ctx.workprec(BITS):
                balls = [arb(low).union(arb(high)) for low, high in equilibrium.state]
                self._controller = self._controller.anchored(balls)[0]
            self._state, self._rest = 0 * self._state, 0 * self._rest
        widths = loop.network.widths
        entries = max(widths) * min(sum(widths[:-2]) + 1, 320 + states)
        bends = sum(widths[1:-1]) * (0.04 if loop.network.activation == "relu" else 0.25)
        self.cost = 1.3e-6 * (3 + 0.008 * entries + bends + 0.025 * (states**2 << inputs))
        """About the seconds that one box takes on a desktop core."""
        self._batch = min(max(200_000 // (entries + states**2), 8), 1024)

    @np.errstate(all="ignore")
    def holds(self, boxes: Array, surplus: float = 1.0) -> tuple[Mask, Array]:
        """Return which boxes are proved, and for each of the others its worst point w.

        A search asks for a ``surplus`` over the bound on rounding, so that every processor agrees.
        """
        centres = (boxes[0] + boxes[1]) / 2
        radii = padded(np.maximum(boxes[1] - centres, centres - boxes[0]), 0.0)
        proved, worst = (boxes[0] > boxes[1]).any(axis=0), centres.copy()
        for shape in self._exempt:
            proved |= _is_inside(shape, centres, radii)
        left = np.flatnonzero(~proved)
        for start in range(0, len(left), self._batch):
            some = left[start : start + self._batch]
            centre, radius = centres.take(some, axis=1), radii.take(some, axis=1)
            least, error, step = self._bound(centre, radius, *self._inputs(centre, radius))
            proved[some], worst[:, some] = least > surplus * error, centre + step
        return proved, worst

    def _inputs(self, centre: Array, radius: Array) -> tuple[Array, Array, Array]:
        """Return a gain, a middle and an error with |u - middle - gain (w - centre)| <= error."""
        states = Zonotope.box(centre, radius).mapped(self._axes, self._state[0])
        found = self._controller(states.widened(self._state[1, :, None]))
        rest, blur = self._rest[..., None]
        error = padded(found.error + blur, found.size + np.abs(rest))
        return found.terms[:, 1:] / radius, found.centre - rest, error

    def _bound(
        self, centre: Array, radius: Array, gain: Array, middle: Array, error: Array
    ) -> tuple[Array, Array, Array]:
        """Bound |allowance w|^2 - |v|^2 from below, where v = demand (w, u), for |w| <= 1.

        Returns the bound, its rounding error and the step from the centre to the worst point.
        """
        (inputs, states, count), allowance = gain.shape, self._allowance
        of_state, of_input = np.hsplit(self._demand, [states])
        slope = of_state[..., None] + np.tensordot(of_input, gain, 1)  # of v
        slope_size = np.abs(of_state)[..., None] + np.tensordot(np.abs(of_input), np.abs(gain), 1)
        roundings = 6 * (states + inputs) + 16
        # By Gershgorin's theorem, the allowance outweighs this share of each square in |v|^2.
        rows, sizes = self._inverse.T @ slope, np.abs(self._inverse.T) @ slope_size
        discs = np.abs(np.einsum("inc,jnc->ijc", rows, rows)).sum(axis=1)
        discs += rounding_error(np.einsum("inc,jnc->ic", sizes, sizes), roundings)
        share = 1 / np.maximum(discs + rounding_error(1.0, 1), 1.0)
        square = allowance.T @ allowance
        convex = square[..., None] - np.einsum("inc,ikc->nkc", slope * share[:, None], slope)
        span = np.einsum("inc,nc->ic", np.abs(slope), radius)
        base = _dot(allowance @ centre, allowance @ centre) - _dot((1 - share) * span, span)

        least, worst, most = np.full(count, np.inf), np.zeros_like(centre), np.zeros(count)
        for signs in product((-1.0, 1.0), repeat=inputs):  # the form is concave in u
            v = of_state @ centre + of_input @ (middle + np.array(signs)[:, None] * error)
            value, pull = base - _dot(v, v), square @ centre - np.einsum("inc,ic->nc", slope, v)
            step, price = _descend(convex, pull, value, centre, radius)
            bend = np.einsum("nkc,kc->nc", convex, step) + price * step
            value += price * (_dot(centre, centre) - 1) - _dot(step, bend)
            value -= 2 * _dot(np.abs(pull + price * centre + bend), radius)
            worst = np.where(value < least, step, worst)
            least, most = np.minimum(least, value), np.maximum(most, price)

        reach = np.abs(centre) + 2 * radius
        given = np.abs(allowance) @ reach
        used = np.abs(of_state) @ reach + np.abs(of_input) @ (
            np.abs(middle) + error + 2 * np.einsum("inc,nc->ic", np.abs(gain), radius)
        )
        size = _dot(given, given) + _dot(used, used) + most * (_dot(reach, reach) + 1)
        largest = (np.abs(gain).max(axis=1) + np.abs(middle) + error).max(axis=0) + most
        least = np.where(largest <= MAX_MAGNITUDE, least, np.nan)
        return least, rounding_error(size, roundings) + _UNDERFLOW, worst


def _descend(
    convex: Array, pull: Array, value: Array, centre: Array, radius: Array
) -> tuple[Array, Array]:
    """Guess the step d that minimises value + 2 pull' d + d' convex d, and a price for the ball.

    This is coordinate descent, with Polyak's rule for the price. Any |d| <= radius and any price
    that is not negative give a true bound.
    """
    step, price = np.zeros_like(centre), np.zeros_like(value)
    for sweep in range(_SWEEPS):
        if sweep:
            excess = _dot(centre + step, centre + step) - 1
            now = value + _dot(step, 2 * pull + np.einsum("nkc,kc->nc", convex, step))
            lack = np.maximum(-now - price * excess, 0.0)
            price = np.maximum(price + 2 * lack * excess / (excess * excess + 0.01), 0.0)
        for axis, row in enumerate(convex):
            rise = pull[axis] + _dot(row, step) + price * (centre[axis] + step[axis])
            moved = step[axis] - rise / (np.abs(row[axis]) + price + 1e-14)
            step[axis] = np.minimum(np.maximum(moved, -radius[axis]), radius[axis])
    return step, price


def _is_inside(shape: Array, centre: Array, radius: Array) -> Mask:
    """Prove w' shape w < 1 on boxes; ``shape`` holds entries that are rounded to nearest."""
    pull, reach = shape @ centre, np.abs(centre) + radius
    most = _dot(centre, pull) + _dot(radius, 2 * np.abs(pull) + np.abs(shape) @ radius)
    return most + rounding_error(1 + _dot(reach, np.abs(shape) @ reach), 2 * len(shape) + 4) < 1


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("nc,nc->c", left, right)


def _middles(intervals: list[Interval]) -> Array:
    """Return a number in or beside each interval, and a bound on its distance from both ends."""
    middles = [nearest((low + high) / 2) for low, high in intervals]
    require(np.isfinite(middles).all(), "the loop has no equilibrium at the stated point")
    pairs = zip(map(rational, middles), intervals, strict=True)
    return np.array([middles, [above(max(x - low, high - x)) for x, (low, high) in pairs]])
