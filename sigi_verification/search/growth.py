"""Grows an ellipsoid by convex fits to the states that are nearest to failing.

A state must meet the condition or lie outside the ellipsoid. As in the S-procedure, each fit
replaces that choice by one linear inequality, slack + multiplier * (|w|^2 - 1) >= margin, where
the multiplier is the rate at which the slack is lost outwards.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.search.budget import Budget
from sigi_verification.search.condition import Condition, squares
from sigi_verification.search.falsifier import MARGIN, Falsifier, falsifier_work

_KEPT = 600  # hard states, which is those of the last few fits
_PENALTY = 300.0
_EXTRA_SLACK = 0.08  # slack that saves cells and failed proofs, and is taken where it is cheap
_EXTRA_SLACK_WEIGHT = 0.7
_VANISHING = 1e-7  # a level at which states fail however near they are to the equilibrium


@dataclass(frozen=True, eq=False)
class Inequalities:
    """(y, u)' quadratic (y, u) * weight + multiplier * (y' shape y - 1) >= MARGIN, one per row."""

    states: Array
    inputs: Array
    weights: Array
    multipliers: Array

    def shortfall(self, axes: Array, input_scale: Array, quadratic: Any, shape: Any) -> Any:
        """Return the cvxpy penalty, for a constraint and a shape in w and u / input_scale."""
        import cvxpy as cp

        points = np.linalg.solve(axes, self.states.T).T
        both = np.hstack([points, self.inputs / input_scale])
        value = _products(both) * self.weights[:, None] @ cp.vec(quadratic, order="C")
        value += (
            _products(points) * self.multipliers[:, None] @ cp.vec(shape, order="C")
            - self.multipliers
        )
        # One large failure must not hide the others, nor many copies of one outweigh the gain.
        violation = cp.pos(MARGIN - value)
        cost = _PENALTY * (cp.max(violation) + cp.sum(violation) / len(points))
        return cost + _EXTRA_SLACK_WEIGHT * cp.max(
            cp.pos(_EXTRA_SLACK * (self.multipliers < 0.05) - value)
        )


def _products(rows: Array) -> Array:
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), rows.shape[1] ** 2)


def inequalities(condition: Condition, points: Array) -> Inequalities:
    """Linearise the choice at each point w."""
    level, slack = squares(points), condition.slack(points)
    multipliers = (condition.slack(0.98 * points) - condition.slack(1.02 * points)) / 0.08 / level
    # Well away from the edge, a state that is fine or outside must not be counted as failing.
    even = slack / np.where(level == 1, 1e-9, 1 - level)
    multipliers = np.where(level < 0.9, np.minimum(multipliers, even / 2), multipliers)
    multipliers = np.where(
        level > 1, np.maximum(multipliers, np.maximum(even * (level > 1.1), 0.05)), multipliers
    )
    return Inequalities(
        points @ condition.axes.T,
        condition.inputs(points),
        1 / squares(points @ condition.cone[2].T),
        np.where(level > 0.6, np.clip(multipliers, 0, 100), 0),
    )


Fit = Callable[[Condition, Array, float], Condition | None]
"""From hard points w, finds a better condition in the trust region: a factor 1 + trust in shape."""


def grow(
    start: Condition,
    fit: Fit,
    score: Callable[[Condition], float],
    falsifier: Falsifier,
    budget: Budget,
    trust: float = 1.0,
    cap: Callable[[Condition], float] = lambda condition: 1.0,
    patience: int = 3,
) -> Condition | None:
    """Return the condition of highest score that the falsifier cannot refute.

    ``cap`` gives the largest level to which a condition may be inflated. The trust region
    shrinks after ``patience`` fits without progress.
    """
    current, known, best, widest, failures = start, np.empty((0, len(start.axes))), 0.0, trust, 0
    candidate: Condition | None = start
    while trust > 0.01:
        if candidate is not None:
            known = np.vstack([falsifier.hard_points(candidate) @ candidate.axes.T, known])[:_KEPT]
            level = falsifier.level(candidate, cap(candidate))
            budget.spend(falsifier_work(candidate))
            value = score(scaled(candidate, level)) if level > _VANISHING else 0.0
            if best and value < best:  # the falsifier has learnt more since it tried the best
                still = falsifier.level(current, 1.02)
                if still < 1:
                    current = scaled(current, still) if still > 0.3 else current
                    best = score(current) if still > 0.3 else 0.0
            failures = 0 if value > 1.004 * best else failures + 1
            if value > best:
                trust = min(1.5 * trust, widest) if value > (1 + trust / 4) * best else trust
                current, best = scaled(candidate, level), value
            elif not best:
                current = candidate
        else:
            failures += 2
        if failures >= (patience if best else 6):
            trust, failures = trust / 3, 0
        if budget.exhausted:
            break
        points = np.linalg.solve(current.axes, known.T).T
        candidate = fit(current, points[squares(points) < 1.5 + trust], trust)
    return current if best else None


def scaled(condition: Condition, level: float) -> Condition:
    """Return the same condition on the sublevel set |w|^2 <= level."""
    return replace(
        condition, axes=condition.axes * level**0.5, quadratic=condition.quadratic / level
    )
