"""A binary tree of boxes that halves the cube [-1, 1]^d, so that its leaves leave no gap."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigi_common.arrays import Array, Indices, Mask
from sigi_verification.checker.exact import part, require

LEAF = -1
MAX_NODES = 2_000_000
MAX_HALVINGS = 45
"""Along one axis. The corners of every box are then exact in binary64."""
NEVER = 2**31
"""The rank of a leaf about which nothing is claimed."""
_MAX_VISITS = 4_000_000  # at one depth, for one batch of boxes


@dataclass(frozen=True, eq=False)
class Tree:
    """Node i is halved along the axis ``cuts[i]`` into the nodes ``children[i]`` and the next."""

    dimensions: int
    cuts: Indices
    children: Indices
    ranks: Indices
    """For each leaf, its place in the order of the proof."""

    @cached_property
    def levels(self) -> list[Indices]:
        """The nodes that are cut, by depth."""
        levels: list[Indices] = []
        nodes = np.zeros(1, dtype=np.intp)
        while len(inner := nodes[self.cuts[nodes] != LEAF]):
            require(len(levels) < MAX_HALVINGS * self.dimensions, "its cells are too thin")
            levels.append(inner)
            nodes = np.stack([self.children[inner], self.children[inner] + 1], axis=1).ravel()
        return levels

    @cached_property
    def boxes(self) -> tuple[Array, Array]:
        """The centre and the radius of every node, as (dimensions, nodes)."""
        centre = np.zeros((self.dimensions, len(self.cuts)))
        radius = np.ones_like(centre)
        for inner in self.levels:
            axis = self.cuts[inner]
            for sign, child in ((-1, self.children[inner]), (1, self.children[inner] + 1)):
                centre[:, child], radius[:, child] = centre[:, inner], radius[:, inner]
                radius[axis, child] /= 2
                centre[axis, child] += sign * radius[axis, child]
        require(radius.min() >= 2.0**-MAX_HALVINGS, "its cells are too thin")
        return centre, radius

    def mirrors(self) -> Indices:
        """Return for each node the one whose box is its own times -1, or -1 if there is none."""
        found = np.full(len(self.cuts), -1)
        found[0] = 0
        for inner in self.levels:
            inner = inner[(found[inner] >= 0) & (self.cuts[found[inner]] == self.cuts[inner])]
            own, other = self.children[inner], self.children[found[inner]]
            found[own], found[own + 1] = other + 1, other
        return found

    @cached_property
    def _summary(self) -> tuple[Array, Indices, Indices]:
        """Where each node is cut, and the least and the greatest rank of the leaves below it."""
        least, most = self.ranks.copy(), self.ranks.copy()
        for inner in reversed(self.levels):
            left = self.children[inner]
            least[inner] = np.minimum(least[left], least[left + 1])
            most[inner] = np.maximum(most[left], most[left + 1])
        return self.boxes[0][self.cuts, np.arange(len(self.cuts))], least, most

    def covers(self, low: Array, high: Array, before: Indices | int = NEVER) -> Mask:
        """Test whether leaves of a rank below ``before`` cover each box (dimensions, boxes)."""
        middles, least, most = self._summary
        covered = np.asarray(((low >= -1) & (high <= 1)).all(axis=0))
        limits = np.broadcast_to(before, covered.shape)
        if covered.shape == (1,) and covered[0]:
            return np.array([self._covers_one(low[:, 0].tolist(), high[:, 0].tolist(), limits[0])])
        boxes = np.flatnonzero(covered)
        nodes = np.zeros_like(boxes)
        while 0 < len(boxes) <= _MAX_VISITS:
            limit = limits[boxes]
            covered[boxes[least[nodes] >= limit]] = False
            undecided = (most[nodes] >= limit) & covered[boxes]
            boxes, nodes = boxes[undecided], nodes[undecided]
            axis, middle, child = self.cuts[nodes], middles[nodes], self.children[nodes]
            right = high[axis, boxes] > middle
            left = (low[axis, boxes] < middle) | ~right
            boxes = np.concatenate([boxes[left], boxes[right]])
            nodes = np.concatenate([child[left], child[right] + 1])
        covered[boxes] = False
        return covered

    def _covers_one(self, low: list[float], high: list[float], before: int) -> bool:
        """The same for one box, fast enough for a control loop."""
        middles, least, most = self._summary
        nodes = [0]
        while nodes:
            node = nodes.pop()
            if least[node] >= before:
                return False
            if most[node] >= before:
                axis, middle, child = self.cuts[node], middles[node], self.children[node]
                right = high[axis] > middle
                nodes += [child] * bool(low[axis] < middle or not right) + [child + 1] * bool(right)
        return True


def read_tree(holder: object, dimensions: int, max_steps: int) -> tuple[Tree, Indices]:
    """Return a proof's tree, and the steps of each node. Without ``ranks`` all leaves have rank 1.

    Nodes are listed breadth first, so the k-th that is cut has the children 2k + 1 and 2k + 2.
    """
    cuts = _whole_numbers(holder, "cuts", LEAF, dimensions - 1)
    require(len(cuts) * dimensions <= 8 * MAX_NODES, "it has too many cells")
    leaves = cuts == LEAF
    children = 2 * np.cumsum(~leaves) - 1
    is_tree = (
        len(cuts) == 2 * (~leaves).sum() + 1 and (children > np.arange(len(cuts)))[~leaves].all()
    )
    require(is_tree, "its cuts do not form a tree")
    steps, ranks = np.zeros_like(cuts), np.full_like(cuts, NEVER)
    counts = _whole_numbers(holder, "steps", 0, max_steps)
    ranked = isinstance(holder, dict) and "ranks" in holder
    order = _whole_numbers(holder, "ranks", 0, MAX_NODES) if ranked else np.ones_like(counts)
    require(len(counts) == len(order) == leaves.sum(), "its steps or ranks do not match its cells")
    steps[leaves], ranks[leaves] = counts, np.where(order > 0, order, NEVER)
    return Tree(dimensions, cuts, children, ranks), steps


def _whole_numbers(holder: object, name: str, least: int, most: int) -> Indices:
    entries = part(holder, name, list)
    require(len(entries) <= MAX_NODES, f"it has more than {MAX_NODES} {name}")
    require(
        all(type(entry) is int and least <= entry <= most for entry in entries),
        f"its {name} must be whole numbers from {least} to {most}",
    )
    return np.array(entries, dtype=np.intp)
