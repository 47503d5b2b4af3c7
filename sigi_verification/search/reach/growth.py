"""A tree of cells that is still being cut, and its form in a certificate."""

from typing import Any

import numpy as np

from sigi_common.arrays import Array, Indices
from sigi_verification.checker.reach.system import Flight
from sigi_verification.checker.reach.tree import LEAF, NEVER, Tree

THINNEST = 2.0**-40


class Growth:
    """The nodes of a tree. ``scores`` says, for each axis, how much a cut along it should help.

    A ``symmetric`` tree is cut only in one half of the cube, and the other half is its image.
    """

    def __init__(self, scores: Array, symmetric: bool = False) -> None:
        dimensions, self.symmetric = len(scores), symmetric
        self.cuts, self.children = np.array([LEAF]), np.array([0])
        self.ranks, self.steps = np.array([NEVER]), np.array([0])
        self.centre: Array = np.zeros((dimensions, 1))
        self.radius: Array = np.ones((dimensions, 1))
        self.roughness: Array = np.zeros(1)
        """The errors of each cell's first steps, as measured or as expected from its parent's."""
        self.scores: Array = scores[:, None].copy()
        self.mirrors = np.array([0])
        """Each node's image in a symmetric tree, and otherwise the node itself."""
        if symmetric:
            self.mirrors = np.r_[0, self._halve(np.array([0]))[::-1]]

    def own(self, nodes: Indices) -> Indices:
        """Return the nodes that are no images. Of each pair, the checker follows the later."""
        return nodes[self.mirrors[nodes] <= nodes]

    def prove(self, nodes: Indices, steps: Indices, rank: int) -> None:
        """Give leaves and their images a rank."""
        for each in (nodes, self.mirrors[nodes]):
            self.steps[each], self.ranks[each] = steps, rank

    def split(self, nodes: Indices) -> Indices:
        """Halve each leaf along its best axis, and return the children, side by side."""
        if not self.symmetric:
            children = self._halve(nodes)
            self.mirrors = np.r_[self.mirrors, children]
            return children
        self.scores[:, self.mirrors[nodes]] = self.scores[:, nodes]
        images, children = np.split(self._halve(np.r_[self.mirrors[nodes], nodes]), 2)
        swapped = np.arange(len(children)) ^ 1
        self.mirrors = np.r_[self.mirrors, children[swapped], images[swapped]]
        return children

    def _halve(self, nodes: Indices) -> Indices:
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
        useful[0] |= self.symmetric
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
