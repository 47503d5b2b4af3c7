"""Branch and bound: cuts cells until each has its gains, or shows a state that fails."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InvalidCertificateError
from sigi_verification.checker.cells import MAX_DEPTH
from sigi_verification.checker.envelope import integers
from sigi_verification.checker.exact import storable
from sigi_verification.checker.polytope import Polytope, grazes, orthants
from sigi_verification.checker.symmetry import is_odd
from sigi_verification.search import cuts
from sigi_verification.search.budget import Budget
from sigi_verification.search.condition import Condition, squares
from sigi_verification.search.gains import Obstacle, find_gains
from sigi_verification.search.relaxation import Relaxation

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
Node = dict[str, Any]
VERTEX_WORK = 1e-4
"""The work of checking one vertex of a proof."""
_FIRST_BATCH = 0.05  # of the budget for each open cell, before the work is shared out
_BATCH = 0.5


@dataclass
class Tree:
    """Nodes depth first, with the cells that are still open in their places."""

    entries: list[Node | Polytope]
    vertices: int = 0
    """The vertices of all closed cells and of their mirror images: a measure of checking time."""
    failures: list[Array] = field(default_factory=list)
    """States at which the condition is false, or too close to false to be proved."""

    @property
    def proved(self) -> bool:
        """Whether every cell is closed."""
        return not any(isinstance(entry, Polytope) for entry in self.entries)

    @property
    def fields(self) -> dict[str, Any]:
        """What a link stores of a whole tree."""
        return {"cells": self.entries}


def split_until_proved(
    condition: Condition, budget: Budget, max_vertices: float, share: Map
) -> Tree:
    """Split cells until the proof is whole, fails, or passes the budget or ``max_vertices``.

    The batches do not depend on the number of workers, so neither does the tree.
    """
    network, cells = condition.loop.network, list(orthants(len(condition.axes)))
    copies = 2 if is_odd(network, network.layers[0].bias.tolist()) else 1
    tree = Tree(list(cells[: len(cells) // copies]))
    run: Map = map
    batch = _FIRST_BATCH
    while not (tree.proved or tree.failures or tree.vertices > max_vertices):
        places = [i for i, entry in enumerate(tree.entries) if isinstance(entry, Polytope)][:16]
        if budget.exhausted:
            break
        task = partial(_explore, condition, min(batch, budget.left / len(places)), budget.timed)
        branches = list(run(task, [tree.entries[place] for place in places]))
        for place, (branch, work) in zip(places[::-1], branches[::-1], strict=True):
            tree.entries[place : place + 1] = branch.entries
            tree.vertices += copies * branch.vertices
            tree.failures += branch.failures
            budget.spend(work)
        if tree.vertices > 10_000:
            run, batch = share, _BATCH
    return tree


def _explore(
    condition: Condition, amount: float, timed: bool, root: Polytope
) -> tuple[Tree, float]:
    """Split one cell depth first, on a budget of its own; return the subtree and its cost."""
    relaxation = Relaxation(condition.loop.network, condition.axes)
    tree, pending = Tree([]), [root]
    budget = Budget(amount, timed)
    while pending and not (tree.entries and budget.exhausted):
        cell = pending[-1]
        points = np.array([[entry / point[-1] for entry in point[:-1]] for point in cell.points])
        step = _next_step(condition, relaxation, points, cell)
        budget.spend(5e-4 + 2e-6 * relaxation.hidden + 2e-5 * len(points))
        if not isinstance(step, dict):
            tree.failures.append(condition.axes @ step)
            break
        if "cut" in step:
            plane = integers(np.array(step["cut"], dtype=np.float64))[0].tolist()
            try:
                near, far = cell.split(plane)
            except InvalidCertificateError:  # more vertices than the checker takes
                tree.failures.append(condition.axes @ points.mean(axis=0))
                break
            pending[-1:] = [near] if grazes(plane) else [far, near]
        else:
            tree.vertices += len(pending.pop().points) * ("gains" in step)
        tree.entries.append(step)
    tree.entries += pending[::-1]
    return tree, budget.spent


def _next_step(
    condition: Condition, relaxation: Relaxation, points: Array, cell: Polytope
) -> Node | Array:
    """Return the cell's node, or the point at which the proof is stuck."""
    for index, to_ball in enumerate(condition.exempt_maps):
        if squares(points @ to_ball.T).max() < 1 - 1e-9:
            return {"inside": index}
    central = cell.central
    bounds = relaxation.bounds(points, central)
    found = find_gains(condition, points, bounds)
    if not isinstance(found, Obstacle):
        return {"gains": storable(_short(found))}
    witness = found.weights @ points
    radius, slack = np.sqrt(squares(witness)), condition.slack(witness)
    fails = slack < 1e-4
    if cell.planes >= MAX_DEPTH // 4:
        return witness
    if radius > (1 + 1e-4 if fails else 1.01):
        cut = cuts.tangent_cut(witness)
        nearest = (points @ cut[:-1]).min() / cut[-1]
        if abs(nearest - 1) > 1e-12:
            return {"cut" if nearest < 1 else "outside": cut}

    def candidates() -> Iterator[list[float]]:
        # Where there is room, proving through an exempt ellipsoid is cheaper than cutting it out.
        if slack < 0.1 and condition.depth(witness) < (0.97 if fails else 0.6):
            yield cuts.exempt_cut(condition, points, witness)
        if not fails:
            yield from cuts.clip_cuts(condition, points, bounds, found, central)
            if relaxation.relu:
                yield from cuts.kink_cuts(condition, points, bounds, found, central)
            elif relaxation.hidden:
                yield cuts.curvature_cut(points, bounds, found, central)
            yield cuts.plain_cut(condition, points, central)

    for cut in candidates():
        heights = points @ cut[:-1] - cut[-1]
        sizes = np.abs(points) @ np.abs(cut[:-1]) + abs(cut[-1])
        if (heights > 1e-5 * sizes).any() and (heights < -1e-5 * sizes).any():
            return {"cut": cut}
    return witness


def _short(gains: Array) -> Array:
    """Keep eleven digits, which the margins allow for, to halve the size of the file."""
    return np.array([float(f"{entry:.10e}") for entry in gains.flat]).reshape(gains.shape)
