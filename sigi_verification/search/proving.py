"""Proves a guessed condition by cells, shrinking its ellipsoid until that succeeds."""

from sigi_verification.search.budget import Budget
from sigi_verification.search.condition import Condition
from sigi_verification.search.falsifier import Falsifier
from sigi_verification.search.growth import scaled
from sigi_verification.search.splitting import Map, Tree, split_until_proved

_ROOM = 0.975  # of the level: the cells' corners stick out of the ellipsoid a little
_HALVINGS = 4  # at states that fail; later ones cost a smaller step
_ATTEMPTS = 10


def prove(
    guess: Condition, falsifier: Falsifier, budget: Budget, max_vertices: float, share: Map
) -> tuple[Condition, Tree] | None:
    """Return the condition on a smaller ellipsoid, and its proof."""
    halvings = 0
    for _ in range(_ATTEMPTS):
        condition = scaled(guess, _ROOM)
        if budget.exhausted:
            break
        tree = split_until_proved(condition, budget.part(0.6), max_vertices, share)
        if tree.proved:
            return condition, tree
        if tree.failures and halvings < _HALVINGS:
            halvings += 1
            falsifier.remember(tree.failures)
            guess = scaled(guess, 0.5)
        else:
            guess = scaled(guess, 0.8 if tree.failures else 0.5)
    return None
