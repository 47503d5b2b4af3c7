"""Proves a fitted condition on ever larger sublevel sets, as far as time and work allow.

The cost rises so steeply with the level that all lower rungs together cost less than the last.
So there is a result at any time, and each rung tells what the next may cost.
"""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from sigi_model.arrays import Array
from sigi_verification.search.condition import Condition, squares
from sigi_verification.search.growth import scaled
from sigi_verification.search.splitting import Map, Tree, split_until_proved

_TOP = 0.975  # of the fitted level: the cells' corners stick out of the ellipsoid a little
_STEP = 3.0
_LOWEST = 1e-9
_REFITS = 4
_BETTER = 1.03  # the least ratio of two rungs' scores
_STEEPNESS = 1.2  # the cost grows at least as this power of the level


def climb(
    fitted: Condition,
    refit: Callable[[Condition, list[Array]], Condition | None],
    score: Callable[[Condition], float],
    scores: tuple[float, float],
    deadline: float,
    max_work: float,
    share: Map,
) -> Iterator[tuple[Condition, Tree]]:
    """Yield proofs, each of which replaces the one before.

    ``scores`` are the least that is worth a proof, and the one at which to start. ``refit``
    mends a condition that fails at some states.
    """
    (needed, start), top, level, refits = scores, _TOP, _TOP, 0
    proved, work = 0.0, 0  # of the last rung
    while level > _LOWEST and score(scaled(fitted, level / _STEP)) > start:
        level /= _STEP
    while (now := time.monotonic()) < deadline:
        condition = scaled(fitted, level)
        if (value := score(condition)) <= needed:
            return
        tree = split_until_proved(condition, now + 0.6 * (deadline - now), max_work, share)
        if tree.proved:
            yield condition, tree
            if level >= top:
                return
            spent, power = time.monotonic() - now, _STEEPNESS
            if work:
                power = max(power, math.log(max(tree.work, 1) / work, level / proved))
            proved, work, needed = level, tree.work, _BETTER * value
            room = min(0.9 * max_work / max(work, 1), (deadline - now) / max(spent, 1e-6) - 1)
            most = _STEP**2 if room > 100 else _STEP
            level = min(top, level * min(max(room, 0) ** (1 / power), most))
        elif tree.failures and refits < _REFITS and (mended := refit(fitted, tree.failures)):
            fitted, refits = mended, refits + 1
        else:
            top = 0.75 * level
            if tree.failures:
                points = np.linalg.solve(fitted.axes, np.array(tree.failures).T).T
                top = 0.9 * min(level, float(squares(points).min()))
            level = min(top, math.sqrt(proved * level) if proved else level / _STEP)
        if level <= max(1.01 * proved, _LOWEST):
            return
