"""The estimates at which a fit makes the network meet its quadratic constraint."""

from dataclasses import replace
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.search.budget import Budget
from sigi_verification.search.chaining import MAX_VERTICES
from sigi_verification.search.condition import Condition, sphere, squares
from sigi_verification.search.falsifier import Falsifier, falsifier_work
from sigi_verification.search.growth import Inequalities, inequalities
from sigi_verification.search.robust_program import Basis
from sigi_verification.search.splitting import Map, split_until_proved

CORNERS = 0.975
"""The share of a fitted level that is proved: the cells' corners stick out a little."""
_GUARD = 0.003  # of the input; it covers slivers between kinks that no search finds
_MARGIN = 0.012  # of the allowance, which keeps the cells large
_WIDENING = 0.01
_KEPT = 10_000
_GRID = 0.1
_ROWS = 400
_PENALTY = 0.3


class Samples:
    """Collects the hardest estimates, for the same network under each limit of its input."""

    def __init__(self, budget: Budget, share: Map) -> None:
        self._budget, self._share, self._random = budget, share, np.random.default_rng(0)
        self._falsifier = Falsifier(4, self._random)
        self._known: Array = np.empty((0, 4))

    def search(self, conditions: list[Condition]) -> float:
        """Note where the conditions are nearest to failing, and return their least slack."""
        least = 1.0
        for condition in conditions:
            points = self._falsifier.hard_points(condition)
            self._budget.spend(falsifier_work(condition))
            slack = condition.slack(points)
            self._remember(points[np.argsort(slack)[:120]] @ condition.axes.T)
            least = min(least, float(slack[squares(points) < 1].min(initial=1.0)))
        return least

    def inequalities(self, conditions: list[Condition], basis: Basis, trust: float) -> Inequalities:
        """Return what the hardest samples demand of a condition within ``trust`` of these."""
        found = []
        known = np.linalg.solve(basis.axes, self._known.T).T
        known = known[squares(known) < 1.05 + trust]
        for condition in conditions:
            points = self._ball(6000) * (1 + trust) ** 0.5
            hardest = np.argsort(condition.slack(points))
            points = np.vstack([_spread(condition, known), points[np.r_[hardest[:2000:20], :50]]])
            points = points[squares(points) < 1.05 + trust]
            if condition is not conditions[0]:
                points = points[(condition.inputs(points) != conditions[0].inputs(points))[:, 0]]
            rows = inequalities(condition, points)
            outwards = np.sign(rows.inputs - points @ condition.cone[1].T)
            weight, _, allowance = condition.cone
            guard = _GUARD * basis.scale * np.sqrt(squares(points))
            guard += _MARGIN * np.sqrt(squares(points @ allowance.T)) / weight[0, 0]
            found.append(
                vars(replace(rows, inputs=rows.inputs + guard[:, None] * outwards)).values()
            )
        return Inequalities(*map(np.concatenate, zip(*found, strict=True)))

    def prove(self, conditions: list[Condition], most: float) -> tuple[Array, list[Any]] | None:
        """Prove the conditions' constraint by cells, widening it by at most a share ``most``.

        Returns the constraint as proved, and a tree of cells for each condition.
        """
        trees, share = list[Any](), 0.0
        for condition in conditions:  # what is proved stays so when the constraint widens
            while True:
                wider = replace(condition, quadratic=_widened(condition, share))
                allowed = self._budget.part(0.5, least=20.0)
                tree = split_until_proved(wider, allowed, 3 * MAX_VERTICES, self._share)
                if tree.proved:
                    break
                failures = np.reshape(tree.failures, (-1, 4))
                self._remember(failures)
                self._falsifier.remember(failures)
                slack = condition.slack(np.linalg.solve(condition.axes, failures.T).T)
                share = max(1.5 * share, -slack.min(initial=0.0)) + _WIDENING
                if share > most or self._budget.exhausted:
                    return None
            trees.append(tree.entries)
        return wider.quadratic, trees

    def _ball(self, count: int) -> Array:
        return sphere(self._random, count, 4) * self._random.random((count, 1)) ** 0.35

    def _remember(self, states: Array) -> None:
        self._known = np.vstack([states, self._known])[:_KEPT]


def penalty(rows: Inequalities, basis: Basis, quadratic: Any, shape: Any = None) -> Any:
    """Return the cvxpy cost of failing at a sample inside ``shape``, or without one at any."""
    import cvxpy as cp

    if shape is None:
        rows, shape = replace(rows, multipliers=0 * rows.multipliers), cp.Constant(np.eye(4))
    return _PENALTY * rows.shortfall(basis.axes, np.array([basis.scale]), quadratic, shape)


def _spread(condition: Condition, points: Array) -> Array:
    """Return the hardest point in each cell of a grid, for the hardest cells."""
    points = points[np.argsort(condition.slack(points))]
    radii = np.sqrt(squares(points))[:, None]
    places = np.round(np.hstack([points / radii, np.log(radii + 0.1)]) / _GRID)
    return points[np.sort(np.unique(places, axis=0, return_index=True)[1])[:_ROWS]]


def _widened(condition: Condition, share: float) -> Array:
    """Return a condition's constraint with the square of its allowance larger by a share."""
    allowance = condition.cone[2] @ np.linalg.inv(condition.axes)
    quadratic = condition.quadratic.copy()
    quadratic[:4, :4] += share * allowance.T @ allowance
    return quadratic
