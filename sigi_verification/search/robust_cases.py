"""Covers all robots with cases, halving each until its Lyapunov function is found."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np
from flint import ctx
from scipy.linalg import solve_discrete_lyapunov

from sigi_common.arrays import Array
from sigi_model.robot.closed_loop import Assumptions
from sigi_model.robot.physics import Physics
from sigi_verification.checker.robot_flow import BALLS, Case
from sigi_verification.checker.robot_step import BALANCE, INPUT, REMAINDERS, SIZE, step
from sigi_verification.checker.robust import PRECISION, Prover
from sigi_verification.search.budget import Budget
from sigi_verification.search.robust_program import Model, in_floats

# The axes of ``Case``, in the order in which halving them gains most.
_HALVINGS = (0, 3, 0, 3, 2, 1, 3, 0, 2, 1, 0, 3)
_EXTREMES = ((0, 1, 1, 1), (1, 0, 0, 1), (1, 1, 0, 0), (0, 1, 1, 0), (1, 0, 0, 0))
_GAIN_OF_A_HALVING = 1.2  # by which it divides the final level, at best
_MODEL_WORK = 0.015


@dataclass(frozen=True, eq=False)
class Family:
    """All robots of some assumptions, under a network with this ``gain`` at the equilibrium."""

    physics: Physics
    assumptions: Assumptions
    gain: Array
    limit: float
    radius: float
    """The spectral radius of the slowest robot's linear loop."""
    budget: Budget

    @property
    def prover(self) -> Prover:
        """The checker's tests of one case."""
        return Prover(self.physics, self.limit)

    @property
    def halvings(self) -> list[int]:
        """The axes to halve, in turn; those along which all robots are alike are left out."""
        shares, (least, most) = self.assumptions.uncertainty, self.assumptions.delay
        strength = shares.motor_constant + shares.motor_resistance
        widths = (strength, shares.body_inertia, shares.cog_height, most - least)
        return [axis for axis in _HALVINGS if widths[axis] > 0]

    def rate(self, speed: float) -> float:
        """Return V's factor a sample, if it falls at this share of the slowest mode's rate."""
        return float(self.radius ** (2 * speed))

    def under(self, assumptions: Assumptions) -> "Family":
        """Return the same robots with other errors or references."""
        return replace(self, assumptions=assumptions)

    def corner(self, ends: tuple[int, ...], depth: int) -> Case:
        """Return the case at an end (0 or 1) of each axis, after ``depth`` halvings."""
        case = Case()
        for axis in self.halvings[:depth]:
            case = case.halves(axis)[ends[axis]]
        return case

    def corners(self, depth: int) -> list[Case]:
        """Return the cases at all corners."""
        return list(dict.fromkeys(self.corner(ends, depth) for ends in product((0, 1), repeat=4)))

    def extremes(self, depth: int) -> list[Case]:
        """Return a weak and a strong robot at each end of the delay: usually the hardest."""
        return list(dict.fromkeys(self.corner(e, depth) for e in _EXTREMES))

    def model(self, case: Case, path: Array) -> Model:
        """Return a case's step, about the linear loop's steady response to the balance point."""
        self.budget.spend(_MODEL_WORK)
        with ctx.workprec(PRECISION):
            exact = step(self.physics, self.assumptions, case, (float(path[0]), float(path[1])))
            rows = in_floats(exact)
            closed = rows.after + rows.after[:, [INPUT]] @ self.gain @ rows.estimate
            offset = np.linalg.solve(np.eye(SIZE) - closed[:, :SIZE], closed[:, BALANCE])
            offset = np.where(np.abs(offset) < 1e-15, 0.0, offset)
            return Model(exact.shifted(BALLS.array(offset)), offset, self.gain, self.limit)

    def first_frame(self, box: Array) -> Array:
        """Return an invariant ellipsoid of the linear loop, on which the input nears its limit."""
        rows = self.model(Case(), box[2:]).step
        feedback = self.gain @ rows.estimate[:, :SIZE]
        closed = rows.after[:, :SIZE] + rows.after[:, [INPUT]] @ feedback
        start = rows.starts[0][:, :4] * box
        typical = np.append(np.linalg.norm(rows.terms[:, :SIZE] @ start, axis=1) / 3, 1)
        pushes = np.hstack([start / 10, rows.after[:, REMAINDERS] * (rows.remainders @ typical)])
        spread = solve_discrete_lyapunov(closed, pushes @ pushes.T)
        frame = np.linalg.cholesky(spread + 1e-4 * np.diag(spread.diagonal()))
        return frame * 0.75 * self.limit / np.linalg.norm(feedback @ frame)

    def solved(self, cost: Any, constraints: list[Any]) -> bool:
        """Minimise without Clarabel's own scaling, which undoes ours; after a failure, with it."""
        import cvxpy as cp

        problem = cp.Problem(cp.Minimize(cost), constraints)
        if self.budget.solve(problem, equilibrate_enable=False):
            return True
        return problem.status not in cp.settings.INF_OR_UNB and self.budget.solve(problem)


@dataclass(eq=False)
class Leaf:
    """A case's part of the proof, which the checker has accepted."""

    case: Case
    model: Model
    entry: dict[str, Any]
    sets: list[Any]
    """The checker's sublevel sets, which the state ends in."""
    frame: Array
    """The axes of the first function's V <= 1."""
    size: float
    """By how much the fitted ellipsoid has to be scaled for this case."""


@dataclass
class Cover:
    """The tree of cases, depth first, or the case at which it is stuck."""

    nodes: list[dict[str, Any]] = field(default_factory=list)
    leaves: list[Leaf] = field(default_factory=list)
    stuck: Case | None = None


def cover(
    family: Family,
    depths: tuple[int, int],
    solve: Callable[[Case], Leaf | None],
    good: Callable[[Leaf], bool],
) -> Cover:
    """Halve cases between the least and the most ``depths``, until each has a ``good`` leaf.

    A case that fails by far is halved several times before its parts are tried.
    """
    axes, found, pending = family.halvings[: depths[1]], Cover(), [(Case(), depths[0])]
    while pending:
        case, hopeful = pending.pop()
        depth = depth_of(case)
        if family.budget.exhausted:
            return replace(found, stuck=case)
        last = depth == len(axes)
        leaf = solve(case) if last or depth >= hopeful else None
        if leaf is not None and leaf.size > 0 and (last or good(leaf)):
            found.nodes.append(leaf.entry)
            found.leaves.append(leaf)
        elif last:
            return replace(found, stuck=case)
        else:
            found.nodes.append({"halve": axes[depth]})
            hopeful = depth + _further_halvings(leaf) if depth >= hopeful else hopeful
            pending += [(half, hopeful) for half in case.halves(axes[depth])[::-1]]
    return found


def depth_of(case: Case) -> int:
    """Return how many halvings lead to a case."""
    return round(-sum(math.log2(high - low) for low, high in case))


def _further_halvings(failed: Leaf | None) -> int:
    if failed is None:
        return 2
    level = max(-failed.size, 1.0)
    return min(1 + int(math.log(level, _GAIN_OF_A_HALVING)), 3)


def refine(family: Family, found: Cover, solve: Callable[[Case], Leaf | None], count: int) -> None:
    """Halve the case that holds the least of the region, at most ``count`` times."""
    for _ in range(count):
        worst = min(found.leaves, key=lambda leaf: leaf.size)
        depth = depth_of(worst.case)
        if depth >= len(family.halvings) or family.budget.exhausted:
            return
        axis = family.halvings[depth]
        halves = [leaf for leaf in map(solve, worst.case.halves(axis)) if leaf]
        if len(halves) < 2 or min(leaf.size for leaf in halves) <= worst.size:
            return
        place = next(index for index, node in enumerate(found.nodes) if node is worst.entry)
        found.nodes[place : place + 1] = [{"halve": axis}, *(leaf.entry for leaf in halves)]
        found.leaves = [leaf for leaf in found.leaves if leaf is not worst] + halves


def nearest(frames: dict[Case, Array], case: Case) -> Array:
    """Return the frame of the most similar case."""
    return frames[min(frames, key=lambda other: float(np.sum(np.subtract(other, case) ** 2)))]
