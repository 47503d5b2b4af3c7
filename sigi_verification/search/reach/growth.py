"""A tree of cells that is still being cut, and its form in a certificate."""

from typing import Any

import numpy as np

from sigi_common.arrays import Array, Indices
from sigi_verification.checker.reach.system import Flight
from sigi_verification.checker.reach.tree import LEAF, NEVER, Tree

THINNEST = 2.0**-40


class Growth:
    """The nodes of a tree. ``scores`` says, for each axis, how much a cut along it should help."""

    def __init__(self, scores: Array) -> None:
        dimensions = len(scores)
        self.cuts, self.children = np.array([LEAF]), np.array([0])
        self.ranks, self.steps = np.array([NEVER]), np.array([0])
        self.centre: Array = np.zeros((dimensions, 1))
        self.radius: Array = np.ones((dimensions, 1))
        self.roughness: Array = np.zeros(1)
        """The errors of each cell's first steps, as measured or as expected from its parent's."""
        self.scores: Array = scores[:, None].copy()

    def split(self, nodes: Indices) -> Indices:
        """Halve each leaf along its best axis, and return the children, side by side."""
        scores = np.where(self.radius[:, nodes] > THINNEST, self.scores[:, nodes], -1.0)
        children = len(self.cuts) + np.arange(2 * len(nodes))
        self.cuts[nodes], self.children[nodes] = scores.argmax(axis=0), children[::2]
        parents, count = np.repeat(nodes, 2), len(children)
        along = self.cuts[parents], children
        self.cuts = np.r_[self.cuts, np.full(count, LEAF)]
        self.ranks = np.r_[self.ranks, np.full(count, NEVER)]
        self.children = np.r_[self.children, np.zeros(count, dtype=np.intp)]
        self.steps = np.r_[self.steps, np.zeros(count, dtype=np.intp)]
        self.centre, self.radius, self.scores = (
            np.hstack([each, each[:, parents]]) for each in (self.centre, self.radius, self.scores)
        )
        self.roughness = np.r_[self.roughness, self.roughness[parents] / 4 ** (1 / len(scores))]
        self.radius[along] /= 2
        self.scores[along] /= 2
        self.centre[along] += np.tile([-1, 1], len(nodes)) * self.radius[along]
        return children

    def tree(self) -> Tree:
        """Return the tree as it is now."""
        tree = Tree(len(self.centre), self.cuts.copy(), self.children.copy(), self.ranks.copy())
        vars(tree)["boxes"] = self.centre, self.radius  # they are known already
        return tree

    def prune(self) -> Indices:
        """Undo the cuts that lead to no proved cell, and return the nodes that remain, in order."""
        useful = self.ranks != NEVER
        for inner in reversed(self.tree().levels):
            useful[inner] = useful[self.children[inner]] | useful[self.children[inner] + 1]
        self.cuts[~useful] = LEAF
        firsts = self.children[np.concatenate([np.zeros(0, dtype=np.intp), *self.tree().levels])]
        return np.asarray(np.r_[0, np.stack([firsts, firsts + 1], axis=1).ravel()])

    def document(self) -> dict[str, Any]:
        """Return the JSON form of the pruned tree."""
        order = self.prune()
        leaves = order[self.cuts[order] == LEAF]
        return {
            "cuts": self.cuts[order].tolist(),
            "steps": self.steps[leaves].tolist(),
            "ranks": np.where(self.ranks[leaves] == NEVER, 0, self.ranks[leaves]).tolist(),
        }


def influence(flight: Flight, metric: Array) -> Array:
    """Return how far each axis of the cells now stretches them, as (axes, cells), in a metric."""
    count, columns = flight.system.states, slice(1, 1 + flight.system.dimensions)
    stretch = np.tensordot(metric[:, :count], flight.states.terms[:, columns], axes=1)
    if len(flight.parameters.error):
        stretch += np.tensordot(metric[:, count:], flight.parameters.terms[:, columns], axes=1)
    return np.nan_to_num(np.sqrt(np.square(stretch).sum(axis=0)), posinf=0.0)
