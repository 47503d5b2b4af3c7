"""Proves the two conditions on many cells at once, in floating point with a bound on its error.

True is a proof. False says nothing, and leaves the cell to the exact tests in ``cells.py``.
docs/concepts/proofs.md gives the argument.
"""

from collections.abc import Sequence
from itertools import chain, product

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_model.network import Network
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.polytope import Polytope
from sigi_verification.checker.rounding import (
    TINY,
    nearest,
    product_size,
    rounding_error,
    surely_definite,
)


@np.errstate(all="ignore")
def surely_between(
    network: Network,
    limit: Array | None,
    equilibrium: Equilibrium,
    axes: Array,
    cells: Sequence[Polytope],
    gains: Array,
) -> Mask:
    """Prove gains[c, 0] w <= u <= gains[c, 1] w over each cell c, for a ReLU network.

    u is the network's output at ``equilibrium + axes @ w``, clipped to ``limit``, less that at the
    equilibrium.
    """
    proved = np.zeros(len(cells), dtype=np.bool_)
    if network.activation != "relu":
        return proved
    # Repeating a vertex changes nothing, and lets cells of about one size share an array.
    vertices = [cell.points + cell.points[:1] * (-len(cell.points) % 4) for cell in cells]
    centre, counts = equilibrium.centre, np.array([len(points) for points in vertices])
    rest = np.array([[nearest(low)] for low, _ in equilibrium.signals[-1]])
    clip = np.inf if limit is None else limit[:, None]
    for count in set(counts.tolist()):
        group = np.flatnonzero(counts == count)
        entries = chain.from_iterable(chain.from_iterable(vertices[index] for index in group))
        try:
            whole = np.fromiter(map(float, entries), np.float64).reshape(len(group), count, -1)
        except OverflowError:
            continue
        points = np.ascontiguousarray((whole / whole[..., -1:]).transpose(0, 2, 1))  # (w, 1)
        low, high = output_bounds(network, np.column_stack([axes, centre]), points)
        w = points[:, None, :-1]
        lines = gains[group] @ w + rest
        size = product_size(gains[group], np.abs(w) + TINY) + np.abs(rest)
        error = rounding_error(size, len(axes) + 4)
        holds = np.isfinite(error).all(axis=(1, 2, 3))
        # The upper side is the lower side of the negated network.
        for line, bound in ((lines[:, 0] + error[:, 0], low), (error[:, 1] - lines[:, 1], -high)):
            under = (line <= np.minimum(bound, clip)).all(axis=-1)
            holds &= (under | (line <= -clip).all(axis=-1)).all(axis=-1)
        proved[group] = holds
    return proved


def output_bounds(network: Network, frame: Array, points: Array) -> tuple[Array, Array]:
    """Bound a ReLU network at the states ``frame @ (w, 1)``, as ``envelope.py`` does.

    ``points[c]`` holds the vertices (w, 1) of cell c as columns, each entry after three roundings.
    At any convex combination of them, the output lies between the same combinations of the
    columns of the results. These are NaN after an overflow.

    relu(z) = z + relu(-z) = 0 z + relu(z), so each signal is a linear form in w, 1 and these
    residuals. A residual lies between 0 and its row of ``tops``, which starts with the points.
    """
    tops, fixed = points, points.shape[1]
    form = np.broadcast_to(frame, (len(points), *frame.shape))
    reach = np.abs(points).max(axis=(0, 2)) + TINY
    size, largest, roundings = product_size(frame, reach), reach.max(), 4
    for index, layer in enumerate(network.layers):
        form = layer.weight @ form
        if index:
            added = np.broadcast_to(layer.weight, (len(points), *layer.weight.shape))
            form = np.concatenate([form, added], axis=-1)
        form[..., fixed - 1] += layer.bias
        size = product_size(layer.weight, size) + np.abs(layer.bias) + TINY * largest
        roundings += layer.weight.shape[1] + 1
        error = rounding_error(size, roundings + tops.shape[1] + 1)[:, None]
        base, residuals = form[..., :fixed] @ points, tops[:, fixed:]
        low = base + np.minimum(form[..., fixed:], 0) @ residuals - error
        high = base + np.maximum(form[..., fixed:], 0) @ residuals + error
        if not np.isfinite(high - low).all():
            return (np.full((len(points), network.widths[-1], points.shape[2]), np.nan),) * 2
        if index < len(network.layers) - 1:
            # Either slope is sound; this is the choice of the exact envelope.
            on = (1000 * high.max(axis=-1) > -1001 * low.min(axis=-1))[..., None]
            top = np.maximum(np.where(on, -low, high), 0)
            form, tops = form * on, np.concatenate([tops, top], axis=1)
            size, largest = size + top.max(axis=(0, 2)), max(largest, top.max())
    return low, high


def surely_positive(form: Array, gains: Array) -> Mask:
    """Prove (w, K w)' F (w, K w) > 0 for each cell c and each K with rows of ``gains[c]``.

    F is symmetric, and ``form`` holds its entries rounded to nearest.
    """
    count, _, inputs, states = gains.shape
    proved = np.ones(count, dtype=np.bool_)
    graphs = np.tile(np.eye(states + inputs, states), (count, 1, 1))
    for sides in product((0, 1), repeat=inputs):
        graphs[:, states:] = gains[:, sides, range(inputs)]
        proved &= surely_definite(form, graphs)
    return proved
