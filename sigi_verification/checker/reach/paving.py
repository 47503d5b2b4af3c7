"""A paving: cells of a parallelotope, each of which reaches a set that was proved before it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from sigi_common.arrays import Array, Indices, Mask
from sigi_verification.checker.exact import numbers, part, read_axes, require
from sigi_verification.checker.reach.arrival import MAX_STEPS, arrivals
from sigi_verification.checker.reach.rounding import padded
from sigi_verification.checker.reach.system import System, within
from sigi_verification.checker.reach.tree import MAX_NODES, NEVER, Tree, read_tree
from sigi_verification.checker.reach.zonotope import Frame, Zonotope

_TINY = 2.0**-100


class Target(Protocol):
    """A set of states that is proved, for every value of the parameters."""

    @property
    def safe(self) -> bool:
        """Whether its trajectories are also proved to keep the limits."""

    def holds(self, states: Zonotope) -> Mask:
        """Test whether each cell is inside."""


@dataclass(frozen=True, eq=False)
class Ball:
    """The ellipsoid |w|_2 <= 1 of a frame, whose centre is known to within ``radius``."""

    frame: Frame
    radius: Array
    safe: bool

    def holds(self, states: Zonotope) -> Mask:
        """Test whether each cell is inside, by the triangle inequality or by its bounding box."""
        local = self.frame.local(states.widened(self.radius[:, None]))
        lengths = np.sqrt(np.square(local.terms).sum(axis=0)).sum(axis=0)
        reach = np.minimum(lengths + local.error.sum(axis=0), np.linalg.norm(local.size, axis=0))
        return np.asarray(padded(reach, 1.0) <= 1)


@dataclass(frozen=True, eq=False)
class Paving:
    """The leaves of a rank below ``before``, in a tree over a frame's cube and the parameters."""

    frame: Frame
    tree: Tree
    steps: Indices
    safe: int
    """The leaves up to this rank also keep the limits."""
    before: int = NEVER

    @property
    def leaves(self) -> Indices:
        """The nodes that are its cells."""
        return np.flatnonzero(self.tree.ranks < self.before)

    @property
    def safe_part(self) -> "Paving":
        """The cells that keep the limits."""
        return replace(self, before=self.safe + 1)

    def holds(
        self,
        states: Zonotope,
        cells: tuple[Array, Array] | None = None,
        before: Indices | None = None,
    ) -> Mask:
        """Test whether each set of states is inside the leaves of a rank below ``before``.

        That is for the parameters of ``cells`` (centres and radii), and by default for all.
        """
        return self._covers(*self.frame.local(states).bounds(), cells, before)

    def holds_on_faces(self, points: Array) -> Mask:
        """Test the states (one a column) that have a coordinate of exactly zero in the frame.

        Such a state lies between cells, and rounding makes ``holds`` ask for both. Cells are
        closed, so those below all such faces will do, or those above. Other states get False.
        """
        frame, inside = self.frame, np.zeros(points.shape[1], dtype=np.bool_)
        central = points == frame.centre[:, None]
        diagonal = np.array_equal(frame.axes, np.diag(frame.axes.diagonal()))
        if diagonal and len(columns := np.flatnonzero(central.any(axis=0))):
            low, high = frame.local(Zonotope.points(points[:, columns])).bounds()
            central = central[:, columns]
            for top in (0.0, _TINY):  # each encloses zero; the tree takes one left and one right
                box = np.where(central, 0.0, low), np.where(central, top, high)
                inside[columns] |= self._covers(*box, None, None)
        return inside

    def _covers(
        self, low: Array, high: Array, cells: tuple[Array, Array] | None, before: Indices | None
    ) -> Mask:
        rest = np.ones((self.tree.dimensions - len(low), low.shape[1]))
        middle, half = (0.0, rest) if cells is None else (each[len(low) :] for each in cells)
        low, high = np.vstack([low, middle - half]), np.vstack([high, middle + half])
        return self.tree.covers(low, high, self.before if before is None else before)


def read_paving(system: System, proof: dict[str, object]) -> Paving | None:
    """Read the paving of a proof, if it has one, without checking it."""
    if "paving" not in proof:
        return None
    entry = part(proof, "paving", dict)
    frame = Frame(numbers(entry, "centre", system.states), read_axes(entry, "axes", system.states))
    part(entry, "ranks", list)
    tree, steps = read_tree(entry, system.dimensions, MAX_STEPS)
    safe = part(entry, "safe", int)
    require(0 <= safe <= MAX_NODES, "the last safe rank of its paving is out of range")
    return Paving(frame, tree, steps, safe)


def is_symmetric(system: System, frame: Frame, inner: Sequence[Target]) -> bool:
    """Whether all that is proved of a cell holds for its mirror image too.

    The paths from x and -x mirror each other, so they must converge to the origin. That is a fixed
    point of an odd loop, and so it is the equilibrium of any ball that holds it.
    """
    origin = Zonotope.box(np.zeros((system.states, 1)), np.zeros((system.states, 1)))
    balls = all(isinstance(target, Ball) for target in inner)
    at_origin = balls and any(target.holds(origin)[0] for target in inner)
    return system.odd and at_origin and not frame.centre.any()


def check_paving(system: System, paving: Paving, inner: Sequence[Target]) -> None:
    """Prove that each cell reaches one of the ``inner`` sets or leaves of lower rank, or raise.

    A safe cell must keep the limits on its way, and may use only the inner sets that are safe.
    """
    tree, nodes = paving.tree, paving.leaves
    if is_symmetric(system, paving.frame, inner):
        # Of two leaves of one rank that mirror each other, the earlier need not be followed.
        mirrors = tree.mirrors()[nodes]
        nodes = nodes[(mirrors <= nodes) | (tree.ranks[mirrors] != tree.ranks[nodes])]
    centre, radius = (each[:, nodes] for each in tree.boxes)
    journeys = arrivals(system, paving.frame, centre, radius, paving.steps[nodes])
    for cells, states, low, high in journeys:
        ranks = tree.ranks[nodes[cells]]
        free = ranks > paving.safe
        kept = within(system.constraints, low, high)
        require((free | kept).all(), "a safe cell may leave the limits")
        inside = paving.holds(states, (centre[:, cells], radius[:, cells]), ranks)
        for target in inner:
            if not inside.all():
                inside |= target.holds(states) & (free | target.safe)
        require(inside.all(), "a cell of its paving does not reach a proved set")
