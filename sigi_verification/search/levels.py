"""Proves a fitted condition on ever larger sublevel sets, as far as the budget allows.

The cost rises so steeply with the level that all lower levels together cost less than the last.
So there is a result at any time, and each level tells what the next may cost.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.search.budget import Budget
from sigi_verification.search.condition import Condition, squares
from sigi_verification.search.growth import scaled
from sigi_verification.search.splitting import VERTEX_WORK, Map, split_until_proved

_TOP = 0.975  # of the fitted level: the cells' corners stick out of the ellipsoid a little
_STEP = 3.0
_LOWEST = 1e-9
_REFITS = 4
_BETTER = 1.03  # the least ratio of the scores of two successive levels
_STEEPNESS = 1.2  # the cost grows at least as this power of the level


def prove_levels(
    fitted: Condition,
    refit: Callable[[Condition, list[Array]], Condition | None],
    score: Callable[[Condition], float],
    scores: tuple[float, float],
    budget: Budget,
    max_vertices: float,
    share: Map,
    prover: Callable[[Condition, Budget, float, Map], Any] = split_until_proved,
) -> Iterator[tuple[Condition, Any]]:
    """Yield proofs, each of which replaces the one before.

    ``scores`` are the least that is worth a proof, and the one at which to start. ``refit``
    repairs a condition that fails at some states. ``prover`` returns a ``Tree`` or ``Boxes``.
    """
    (needed, start), top, level, refits = scores, _TOP, _TOP, 0
    proved, vertices = 0.0, 0  # of the last level that was proved
    while level > _LOWEST and score(scaled(fitted, level / _STEP)) > start:
        level /= _STEP
    while not budget.exhausted:
        condition = scaled(fitted, level)
        if (value := score(condition)) <= needed:
            return
        left, attempt = budget.left, budget.part(0.6)
        tree = prover(condition, attempt, max_vertices, share)
        if tree.proved:
            budget.spend(VERTEX_WORK * tree.vertices)
            yield condition, tree
            if level >= top:
                return
            spent, power = attempt.spent, _STEEPNESS
            if vertices:
                power = max(power, math.log(max(tree.vertices, 1) / vertices, level / proved))
            proved, vertices, needed = level, tree.vertices, _BETTER * value
            room = min(0.9 * max_vertices / max(vertices, 1), left / max(spent, 1e-6) - 1)
            most = _STEP**2 if room > 100 else _STEP
            level = min(top, level * min(max(room, 0) ** (1 / power), most))
        elif tree.failures and refits < _REFITS and (refitted := refit(fitted, tree.failures)):
            fitted, refits = refitted, refits + 1
        else:
            top = 0.75 * level
            if tree.failures:
                points = np.linalg.solve(fitted.axes, np.array(tree.failures).T).T
                top = 0.9 * min(level, float(squares(points).min()))
            retreat = _STEP ** min(1.0, 8 / len(fitted.axes) ** 1.5)  # many states, short steps
            level = min(top, math.sqrt(proved * level) if proved else level / retreat)
        if level <= max(1.01 * proved, _LOWEST):
            return
