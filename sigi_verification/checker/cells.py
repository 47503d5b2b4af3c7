"""Proves, cell by cell, that a quadratic form in the state and the input is not negative."""

from collections.abc import Iterator, Sequence
from itertools import product
from operator import mul
from typing import Any

import numpy as np
from flint import fmpq_mat, fmpz_mat

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_verification.checker.envelope import Envelope, integers, whole_numbers
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import (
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
from sigi_verification.checker.polytope import Polytope, grazes, orthants
from sigi_verification.checker.screen import surely_between, surely_positive
from sigi_verification.checker.symmetry import is_odd

MAX_STATES = 10
MAX_DEPTH = 1000
MAX_EFFORT = 2_000_000_000
"""Vertices times weights in one tree: some minutes of work."""
_BATCH = 1 << 22  # about how many numbers the screen holds in one array


def check_cells(
    loop: Loop,
    equilibrium: Equilibrium,
    axes: Array,
    form: fmpq_mat,
    tree: list[Any],
    exempt: Sequence[Array] = (),
) -> None:
    """Prove (y, u)' form (y, u) >= 0 at every y = axes @ w, |w| <= 1, outside ``exempt``.

    y is the state and u the clipped input, both as deviations from the equilibrium. ``exempt``
    holds the axes of other ellipsoids. ``tree`` lists the nodes below each orthant, depth first.
    Under an odd network the claim is the same at -y, so it may end after half of the orthants.
    """
    states, inputs = loop.B.shape
    require(states <= MAX_STATES, f"cells are limited to {MAX_STATES} states")
    pick = block([[fmpq_mat(states, inputs)], [diagonal([1] * inputs)]])
    require(is_semidefinite(-pick.transpose() * form * pick), "its form is not concave in u")
    frame = block([[block([[matrix(axes)], [fmpq_mat(inputs, states)]]), pick]])
    form = frame.transpose() * (form + form.transpose()) * frame
    whole_form, float_form = form.numer_denom()[0], rounded(form)
    envelope, limit = Envelope(loop.network, equilibrium, axes), loop.input_limit
    others = [(matrix(other).inv() * matrix(axes)).numer_denom() for other in exempt]
    mirrored = is_odd(loop.network, equilibrium.signals[0])
    for cells, listed in _batches(loop, _leaves(loop, tree, others, mirrored)):
        gains = numbers({"gains": listed}, "gains", len(cells), 2, inputs, states)
        between = surely_between(loop.network, limit, equilibrium, axes, cells, gains)
        positive = surely_positive(float_form, gains)
        for index in np.flatnonzero(~(between & positive)):
            if not between[index]:
                require(
                    is_between(cells[index], envelope, limit, gains[index]),
                    "the network leaves its bounds in a cell",
                )
            if not positive[index]:
                require(
                    is_nonnegative(whole_form, gains[index]),
                    "the Lyapunov function does not fall in a cell",
                )


def _leaves(
    loop: Loop, tree: list[Any], others: list[tuple[fmpz_mat, Any]], mirrored: bool
) -> Iterator[tuple[Polytope, Any]]:
    """Make the cuts, prove the cells that need no gains, and yield the others with their gains."""
    states, inputs = loop.B.shape
    cost = sum(layer.weight.size for layer in loop.network.layers) + (100 << inputs)
    too_much = "its cells are more work than the checker's limit"
    require(len(tree) * (states + 1) * cost <= MAX_EFFORT, too_much)
    listed = [node["cut"] for node in tree if isinstance(node, dict) and "cut" in node]
    cuts = iter(numbers({"cut": listed}, "cut", len(listed), states + 1).tolist())
    nodes, effort = tree[::-1], 0
    pending = list(orthants(states))[::-1]
    spared = len(pending) // 2 if mirrored else 0
    while len(pending) > spared or (pending and nodes):
        cell, node = pending.pop(), nodes.pop() if nodes else None
        require(isinstance(node, dict), "its cells do not cover the region")
        assert node is not None
        effort += len(cell.points) * (cost + len(cell.points))
        require(effort <= MAX_EFFORT, too_much)
        if "cut" in node:
            require(cell.planes < MAX_DEPTH, f"its cuts are more than {MAX_DEPTH} deep")
            plane, _ = whole_numbers(next(cuts))
            near, far = cell.split(plane)
            pending += [near] if grazes(plane) else [far, near]
        elif "outside" in node:
            plane, _ = whole_numbers(numbers(node, "outside", states + 1).tolist())
            *normal, offset = plane
            beyond = all(sum(map(mul, normal, p)) > offset * p[-1] for p in cell.points)
            require(grazes(plane) and beyond, "a cell is not outside the ellipsoid")
        elif "inside" in node:
            index = part(node, "inside", int)
            require(0 <= index < len(others), "a cell refers to no earlier ellipsoid")
            require(_inside(cell, *others[index]), "a cell is not inside the earlier ellipsoid")
        else:
            yield cell, node.get("gains")
    require(not nodes, "it has more cells than its cuts make")


def _batches(
    loop: Loop, leaves: Iterator[tuple[Polytope, Any]]
) -> Iterator[tuple[list[Polytope], list[Any]]]:
    cells, gains, load, signals = [], [], 0, sum(loop.network.widths)
    for cell, own in leaves:
        cells.append(cell)
        gains.append(own)
        load += signals * (signals + len(cell.points)) + 100 * len(cell.points)
        if load > _BATCH:
            yield cells, gains
            cells, gains, load = [], [], 0
    if cells:
        yield cells, gains


def _inside(cell: Polytope, change: fmpz_mat, unit: Any) -> bool:
    images = fmpz_mat([point[:-1] for point in cell.points]) * change.transpose()
    return all(
        sum(entry * entry for entry in image) <= (unit * point[-1]) ** 2
        for image, point in zip(images.tolist(), cell.points, strict=True)
    )


def is_nonnegative(form: fmpz_mat, bounds: Array) -> bool:
    """Decide (w, K w)' form (w, K w) >= 0 for each K whose rows are among the ``bounds``.

    The form is concave in u, so its least value over a box of inputs is at such a corner.
    """
    (gains, unit), states = integers(bounds), bounds.shape[-1]
    top = [[unit * (row == column) for column in range(states)] for row in range(states)]
    graphs = (fmpz_mat([*top, *rows]) for rows in product(*gains.transpose(1, 0, 2).tolist()))
    return all(is_semidefinite(fmpq_mat(graph.transpose() * form * graph)) for graph in graphs)


def is_between(cell: Polytope, envelope: Envelope, limit: Array | None, bounds: Array) -> bool:
    """Prove bounds[0] w <= u <= bounds[1] w over the cell, in integers."""
    gains, unit = integers(bounds)
    points = np.array(cell.points, dtype=object).T
    low, high = envelope.bounds(cell)
    lows, highs = envelope.rest
    # The upper side is the lower side of the negated network.
    for lines, least, rest in (
        (gains[0], low, (lows, highs)),
        (-gains[1], -high, (-highs, -lows)),
    ):
        for index, line in enumerate(lines @ points[:-1] * envelope.unit):
            holds = (line <= least[index] * unit).all()
            if limit is not None:
                clip = rational(limit[index]) * envelope.unit
                ceiling = int(clip.floor()) - rest[1][index, 0]
                floor = -int(clip.ceil()) - rest[1][index, 0]
                holds = holds and (line <= ceiling * unit * points[-1]).all()
                holds = holds or (line <= floor * unit * points[-1]).all()
            if not holds:
                return False
    return True
