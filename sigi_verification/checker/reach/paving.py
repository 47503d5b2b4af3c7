"""A paving: cells of a parallelotope, each of which reaches a set that was proved before it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_verification.checker.exact import numbers, part, read_axes, require
from sigi_verification.checker.reach.arrival import MAX_STEPS, arrivals
from sigi_verification.checker.reach.rounding import padded
from sigi_verification.checker.reach.system import System, within
from sigi_verification.checker.reach.tree import NEVER, Indices, Tree, read_tree
from sigi_verification.checker.reach.zonotope import Frame, Zonotope

MAX_PAVINGS = 8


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
    """The leaves with a rank, of a tree over a frame's cube and the parameters."""

    frame: Frame
    tree: Tree
    steps: Indices
    safe: bool

    @property
    def cells(self) -> int:
        """The number of leaves with a rank."""
        return int(np.count_nonzero(self.tree.ranks != NEVER))

    def holds(
        self,
        states: Zonotope,
        cells: tuple[Array, Array] | None = None,
        before: Indices | int = NEVER,
    ) -> Mask:
        """Test whether each cell is inside the leaves of a rank below ``before``.

        That is for the parameters of ``cells`` (centres and radii), and by default for all.
        """
        low, high = self.frame.local(states).bounds()
        rest = np.ones((self.tree.dimensions - len(low), low.shape[1]))
        middle, half = (0.0, rest) if cells is None else (each[len(low) :] for each in cells)
        low, high = np.vstack([low, middle - half]), np.vstack([high, middle + half])
        return self.tree.covers(low, high, before)


def read_pavings(system: System, proof: dict[str, object]) -> list[Paving]:
    """Read the pavings of a proof, which need not have any, without checking them."""
    entries = part(proof, "pavings", list) if "pavings" in proof else []
    require(len(entries) <= MAX_PAVINGS, f"it has more than {MAX_PAVINGS} pavings")
    pavings = []
    for entry in entries:
        centre = numbers(entry, "centre", system.states)
        frame = Frame(centre, read_axes(entry, "axes", system.states))
        part(entry, "ranks", list)
        tree, steps = read_tree(entry, system.dimensions, MAX_STEPS)
        require(tree.ranks.min() != NEVER, "a paving has no cell")
        pavings.append(Paving(frame, tree, steps, part(entry, "safe", bool)))
    return pavings


def check_paving(system: System, paving: Paving, earlier: Sequence[Target], basis: Frame) -> None:
    """Prove that each cell reaches an earlier target or leaves of lower rank, or raise.

    A safe paving must keep the limits on the way, and may use only safe targets.
    """
    tree = paving.tree
    nodes = np.flatnonzero(tree.ranks != NEVER)
    centre, radius = (each[:, nodes] for each in tree.boxes)
    targets = [target for target in earlier if target.safe or not paving.safe]
    journeys = arrivals(system, paving.frame, centre, radius, paving.steps[nodes], basis)
    for cells, states, low, high in journeys:
        safe = within(system.constraints, low, high)
        require(not paving.safe or safe.all(), "a cell of a safe paving may leave the limits")
        inside = paving.holds(
            states, (centre[:, cells], radius[:, cells]), tree.ranks[nodes[cells]]
        )
        for target in targets:
            if not inside.all():
                inside |= target.holds(states)
        require(inside.all(), "a cell of a paving does not reach a proved set")
