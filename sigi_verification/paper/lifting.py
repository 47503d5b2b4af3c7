"""The loop on a ball as a semialgebraic set: a variable and three inequalities for each kink.

A neuron's *slack* is its input, signed so that it is nonnegative at the equilibrium. Of the
paper's two inequalities, w = relu(-slack) / depth is the one that is tight there, and
h = relu(slack) is the other. A neuron whose slack stays nonnegative needs no variable.
"""

from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_common.solvers import solve
from sigi_model.loop import Loop
from sigi_model.saturation import saturated
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import storable

FIRST_FACT = 2  # the checker's facts 0 and 1 are the constant and the set
FACTS_PER_KINK = 4  # w, h, the chord, and -w h
_PADDING = 1e-9  # of a neuron's range, for rounding
_SHALLOWEST = 1e-2  # of a neuron's range; a smaller depth spoils the programs' scaling


@dataclass(frozen=True, eq=False)
class Lifting:
    """Rows of coefficients over (1, y, w), valid for |y| <= 1 with x = equilibrium + frame y."""

    frame: Array
    inequalities: Array
    """For each kink: w, h, and the chord height (1 - w) - h."""
    successor: Array
    """The next y."""
    neurons: list[dict]
    """Each neuron's bounds with their proofs, as the checker reads them."""

    @property
    def kinks(self) -> int:
        """The number of neurons that may change sign."""
        return len(self.inequalities)

    @property
    def next_fact(self) -> int:
        """The checker's number for a fact that follows the neurons'."""
        return FIRST_FACT + FACTS_PER_KINK * self.kinks


def lift(loop: Loop, equilibrium: Equilibrium, frame: Array) -> Lifting:
    """Bound the neurons layer by layer on the ball, by the tightest linear relaxation."""
    states, limit = len(frame), loop.input_limit
    network = loop.network if limit is None else saturated(loop.network, limit)
    # Exact signals at the equilibrium tell a neuron at its kink from one beside it.
    at_rest = [np.array([float(low) for low, _ in layer]) for layer in equilibrium.signals]
    if limit is not None:
        at_rest[-1:] = [limit + at_rest[-1], limit - at_rest[-1]]
    width = 1 + states + sum(network.widths[1:-1])
    signal = start = np.pad(frame, ((0, 0), (1, width - 1 - states)))
    facts, neurons = np.zeros((0, 3, width)), []
    for layer, constants in zip(network.layers[:-1], at_rest, strict=False):
        active = constants > 0
        slacks = np.column_stack([constants, layer.weight @ signal[:, 1:]])
        slacks[~active] *= -1
        signal, used = slacks * active[:, None], 1 + states + len(facts)
        bounds = _bounds(slacks[:, :used], facts[:, :, :used], states)
        for index, bound in enumerate(bounds):
            if bound["depth"]:
                one, w = np.eye(1, width)[0], np.eye(1, width, 1 + states + len(facts))[0]
                h = slacks[index] + bound["depth"] * w
                facts = np.vstack([facts, [[w, h, bound["height"] * (one - w) - h]]])
                signal[index] += bound["depth"] * w
        neurons += bounds
    successor: Array = np.linalg.solve(
        frame, loop.A @ start + loop.B @ network.layers[-1].weight @ signal
    ).astype(np.float64)
    successor[:, 0] = 0.0
    used = 1 + states + len(facts)
    return Lifting(frame, facts[:, :, :used], successor[:, :used], neurons)


def _bounds(slacks: Array, facts: Array, states: int) -> list[dict]:
    ranges = np.abs(slacks).sum(axis=1)
    forms = np.vstack([slacks, -slacks])
    known = facts[:, 1:].reshape(-1, facts.shape[2])  # the checker knows 0 <= w <= 1 unaided
    weights = np.zeros((len(forms), len(known)))
    unsettled = np.tile(_floors(slacks, states) < _PADDING * ranges, 2)
    unsettled &= forms[:, 1 + states :].any(axis=1)
    if unsettled.any():
        weights[unsettled] = _best_weights(forms[unsettled], known, states)
    padding = _PADDING * np.tile(ranges, 2) + _PADDING * weights @ np.abs(known).sum(axis=1)
    depths, heights = np.split(padding - _floors(forms - weights @ known, states), 2)
    numbers = FIRST_FACT + (FACTS_PER_KINK * np.arange(len(facts))[:, None] + [1, 2]).ravel()

    def terms(row: Array) -> list[dict]:
        used = {"others": numbers[row > 0].tolist(), "weights": storable(row[row > 0])}
        return [{"fact": 0, **used}] if row.any() else []

    bounds: list[dict] = []
    for depth, height, below, above in zip(depths, heights, *np.split(weights, 2), strict=True):
        bounds.append({"depth": 0.0, "below": terms(below)})
        if depth > 0:
            depth = max(depth, _SHALLOWEST * height)
            bounds[-1].update(depth=float(depth), height=float(height), above=terms(above))
    return bounds


def _floors(forms: Array, states: int) -> Array:
    """Return the least value of each row for |y| <= 1 and 0 <= w <= 1."""
    slopes = np.linalg.norm(forms[:, 1 : 1 + states], axis=1)
    return forms[:, 0] - slopes + np.minimum(forms[:, 1 + states :], 0).sum(axis=1)


def _best_weights(forms: Array, known: Array, states: int) -> Array:
    """Find the multiples of known facts whose subtraction raises each row's floor the most."""
    import cvxpy as cp

    form_sizes, fact_sizes = (np.linalg.norm(m, axis=1, keepdims=True) for m in (forms, known))
    weights = cp.Variable((len(forms), len(known)), nonneg=True)
    rest = forms / form_sizes - weights @ (known / fact_sizes)
    loss = cp.sum(cp.norm(rest[:, 1 : 1 + states], axis=1)) + cp.sum(cp.neg(rest[:, 1 + states :]))
    if not solve(cp.Problem(cp.Maximize(cp.sum(rest[:, 0]) - loss))):
        return np.zeros(weights.shape)
    return np.where(weights.value > 1e-8, weights.value, 0.0) * form_sizes / fact_sizes.T
