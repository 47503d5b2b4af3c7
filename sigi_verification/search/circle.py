"""The circle criterion: one LMI with a sector for each neuron, over a search of the size."""

from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import rounded, storable
from sigi_verification.checker.sectors import MAX_NEURONS, lift, sectors
from sigi_verification.search.budget import Budget


def circle_link(
    loop: Loop, equilibrium: Equilibrium, axes: Array, rate: float, budget: Budget
) -> dict[str, Any] | None:
    """Return the largest link found, starting from the shape and size of ``axes``.

    The sectors are taken on a trial ellipsoid, and the LMI finds the largest one inside it.
    """
    best, step = None, 2.0
    trial = axes
    while step > 1.04 and not budget.exhausted and 1e-9 < np.abs(trial).max() < 1e6:
        link = _solve(loop, equilibrium, trial, rate, budget)
        if link and (best is None or _volume(link) > 1.01 * _volume(best)):
            best = link
        elif best is not None:
            step = step**0.5
        trial = trial / 4 if best is None else np.array(best["axes"]) * step
    return best


def affine_link(
    loop: Loop, equilibrium: Equilibrium, axes: Array, rate: float
) -> dict[str, Any] | None:
    """Return the largest multiple of ``axes`` on which the loop is affine, if V decreases there.

    No solver and no margin is involved, so this also serves poles very near the unit circle.
    """

    def is_affine(trial: Array) -> bool:
        found = sectors(loop, equilibrium, trial)
        return all(sector.least == sector.most for layer in found for sector in layer)

    closed = loop.A + loop.B @ loop.network.gain(equilibrium.centre)
    if not np.linalg.norm(np.linalg.solve(axes, closed @ axes), 2) ** 2 < rate:
        return None
    link, low, high = None, -30.0, 3.0  # powers of two
    while high - low > 0.02:
        middle = (low + high) / 2
        trial = storable(axes * 2**middle)
        if is_affine(np.array(trial)):
            link, low = {"axes": trial, "rate": rate, "multipliers": []}, middle
        else:
            high = middle
    return link


def _volume(link: dict[str, Any]) -> float:
    return abs(float(np.linalg.det(link["axes"])))


def _solve(
    loop: Loop, equilibrium: Equilibrium, trial: Array, rate: float, budget: Budget
) -> dict[str, Any] | None:
    """Fit an ellipsoid inside the trial one, then multipliers for its own narrower sectors."""
    shaped = _lmi(loop, equilibrium, trial, rate, budget, free_shape=True)
    if shaped is None:
        return None
    axes = np.array(storable(shaped[0]))
    weighted = _lmi(loop, equilibrium, axes, rate, budget, free_shape=False)
    if weighted is None:
        return None
    return {"axes": axes.tolist(), "rate": rate, "multipliers": storable(weighted[1])}


def _lmi(
    loop: Loop,
    equilibrium: Equilibrium,
    axes: Array,
    rate: float,
    budget: Budget,
    free_shape: bool,
) -> tuple[Array, Array] | None:
    import cvxpy as cp

    found, states = sectors(loop, equilibrium, axes), len(axes)
    if sum(sector.least != sector.most for layer in found for sector in layer) > MAX_NEURONS:
        return None
    budget.spend(1e-3 * sum(map(len, found)))
    graph, _, sizes = map(rounded, lift(loop, found))
    # Scale the state to the unit ball, and each residual to the size of its bound.
    frame = np.eye(graph.shape[1])
    frame[:states, :states] = axes
    for index, row in enumerate(sizes, start=states):
        frame[index, index] = np.linalg.norm(row @ frame) + 1e-30
    scales = np.diag(frame)[states:]
    graph, sizes = graph @ frame, sizes @ frame / scales[:, None]
    now, residuals = np.split(np.eye(len(frame)), [states])
    then = np.linalg.solve(axes, np.hstack([loop.A, loop.B])) @ graph
    shape: Any = cp.Variable((states, states), symmetric=True) if free_shape else np.eye(states)
    decrease = rate * now.T @ shape @ now - then.T @ shape @ then
    weights = cp.Variable(len(sizes), nonneg=True)
    if len(sizes):
        decrease = (
            decrease
            + residuals.T @ cp.diag(weights) @ residuals
            - sizes.T @ cp.diag(weights) @ sizes
        )
    margin, least = cp.Variable(), (1 - rate) * 1e-3
    constraints = [decrease >> margin * np.eye(len(frame))]
    if free_shape:
        constraints += [shape >> np.eye(states), margin >= least * cp.trace(shape)]
    goal = cp.Minimize(cp.trace(shape)) if free_shape else cp.Maximize(margin)
    if not budget.solve(cp.Problem(goal, constraints), strict=True) or margin.value < least / 10:
        return None
    if free_shape:
        values, vectors = np.linalg.eigh(shape.value)
        axes = axes @ vectors / np.sqrt(np.maximum(values, 1e-3))
    return axes, np.maximum(weights.value, 0) / scales**2 if len(sizes) else np.zeros(0)
