"""Turns a fitted condition into cells, giving way where the fit was too hopeful."""

import time
from collections.abc import Callable

from sigi_verification.search.condition import Condition
from sigi_verification.search.falsifier import Falsifier
from sigi_verification.search.growth import scaled
from sigi_verification.search.splitting import Map, Tree, split_until_proved

_ROOM = 0.975  # of the level: the cells' corners stick out of the ellipsoid a little
_REFITS = 4
_ATTEMPTS = 10


def prove(
    fitted: Condition,
    refit: Callable[[Condition], Condition | None],
    worthwhile: Callable[[Condition], bool],
    falsifier: Falsifier,
    deadline: float,
    max_work: float,
    share: Map,
) -> tuple[Condition, Tree] | None:
    """Return a condition like the fitted one, on an ellipsoid no larger, and its proof."""
    refits = 0
    for _ in range(_ATTEMPTS):
        condition, now = scaled(fitted, _ROOM), time.monotonic()
        if now > deadline or not worthwhile(condition):
            break
        tree = split_until_proved(condition, now + 0.6 * (deadline - now), max_work, share)
        if tree.proved:
            return condition, tree
        if tree.failures and refits < _REFITS:
            refits += 1
            falsifier.remember(tree.failures)
            fitted = refit(fitted) or scaled(fitted, 0.5)
        else:
            fitted = scaled(fitted, 0.8 if tree.failures else 0.5)
    return None
