"""The tube: an ellipsoid that a linear gain keeps invariant against bounded input errors.

States and inputs should be scaled to like size before they come here.

The paper prints its tube but not the program behind it; this one gives its gain. Over E and Y = K
E, with the contraction rho and the disturbance w, it minimises the sum of the squared tightenings,
each divided by its limit, subject to

    [rho^2 E    (A E + B Y)']
    [A E + B Y   E          ] >= 0,    B w / (1 - rho) in the tube {e : e' E^-1 e <= 1}.

E is badly conditioned, so the program is solved again in coordinates in which the last tube is the
unit ball, until it settles.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from sigi_common.arrays import Array

ROUNDS = 8
SETTLED = 1e-3  # a round that changes the ellipsoid by less than this share is the last
THINNEST = 1e-3  # of the longest axis, for directions that the errors do not reach


@dataclass(frozen=True, eq=False)
class Tube:
    """The set {factor s : |s| <= 1}, invariant under e+ = (A + B gain) e + B w."""

    factor: Array
    gain: Array

    def tightening(self, rows: Array) -> Array:
        """Return the largest value in the tube of each row, and then of each input."""
        return np.linalg.norm(np.vstack([rows, self.gain]) @ self.factor, axis=1)


def tube_of_gain(a: Array, b: Array, gain: Array, errors: Array) -> Tube | None:
    """Return a tube for a given stabilising gain, against input errors |w| <= ``errors``."""
    closed = a + b @ gain
    contraction = (1 + np.abs(np.linalg.eigvals(closed)).max()) / 2
    spread = (b * errors) @ (b * errors).T
    spread += THINNEST**2 * (np.trace(spread) or 1.0) * np.eye(len(a))
    shape = solve_discrete_lyapunov(closed / contraction, spread)
    return _made_invariant(Tube(_root(shape), gain), a, b, errors)


def optimal_tube(
    a: Array, b: Array, rows: Array, limits: Array, errors: Array, contraction: float
) -> Tube | None:
    """Find the tube that tightens ``limits`` (of the rows, then the inputs) least.

    The ellipsoid's axes span five orders of magnitude, so the SDP is solved repeatedly, each
    time in coordinates in which the last ellipsoid is the unit ball. None if it does not settle.
    """
    reach = _pushes(b, errors) / (1 - contraction)
    try:
        tube = _first_guess(a, b, rows, limits, reach, contraction)
        for _ in range(ROUNDS):
            better = _improve(tube, a, b, rows, limits, reach, contraction)
            if better is None:
                break
            change = np.linalg.svd(np.linalg.solve(tube.factor, better.factor), compute_uv=False)
            tube = better
            if np.abs(change - 1).max() < SETTLED:
                return _made_invariant(tube, a, b, errors)
    except ValueError:  # includes LinAlgError
        pass
    return None


def _pushes(b: Array, errors: Array) -> Array:
    """Return B w as columns, for the corners w of the errors' box, one of each opposite pair."""
    signs = np.array([(1, *rest) for rest in itertools.product((1, -1), repeat=len(errors) - 1)])
    return b @ (signs * errors).T


def _root(shape: Array) -> Array:
    spread, axes = np.linalg.eigh((shape + shape.T) / 2)
    return axes * np.sqrt(np.maximum(spread, 1e-15 * spread[-1]))


def _first_guess(
    a: Array, b: Array, rows: Array, limits: Array, reach: Array, contraction: float
) -> Tube:
    """Take a regulator that contracts fast enough, and the ellipsoid that it reaches."""
    faster_a, faster_b = a / contraction, b / contraction
    scaled_rows, weight = rows / limits[: len(rows), None], np.diag(limits[len(rows) :] ** -2.0)
    cost = solve_discrete_are(faster_a, faster_b, scaled_rows.T @ scaled_rows, weight)
    gain = -np.linalg.solve(weight + faster_b.T @ cost @ faster_b, faster_b.T @ cost @ faster_a)
    shape = solve_discrete_lyapunov(faster_a + faster_b @ gain, reach @ reach.T, "bilinear")
    return Tube(_root(shape), gain)


def _improve(
    tube: Tube, a: Array, b: Array, rows: Array, limits: Array, reach: Array, contraction: float
) -> Tube | None:
    """Over E and Y = K E, minimise the sum of the squared tightenings, each over its limit.

    [rho^2 E    (A E + B Y)']         [1  r']                          [T   Y]
    [A E + B Y   E          ] >= 0,   [r  E ] >= 0, r = B w/(1 - rho), [Y'  E] >= 0
    """
    import cvxpy as cp

    from sigi_common.solvers import solve

    count = len(rows)
    shares = tube.tightening(rows) / limits
    input_scale = shares[count:] * limits[count:]
    scaled_a = np.linalg.solve(tube.factor, a @ tube.factor)
    scaled_b = np.linalg.solve(tube.factor, b) * input_scale
    scaled_rows = rows @ tube.factor / limits[:count, None]

    shape = cp.Variable(a.shape, symmetric=True)
    product = cp.Variable(b.T.shape)
    inputs = cp.Variable((b.shape[1],) * 2, symmetric=True)
    successor = scaled_a @ shape + scaled_b @ product
    cost = cp.trace(scaled_rows.T @ scaled_rows @ shape)
    cost += cp.trace(np.diag(shares[count:] ** 2) @ inputs)
    constraints = [
        cp.bmat([[contraction**2 * shape, successor.T], [successor, shape]]) >> 0,
        cp.bmat([[inputs, product], [product.T, shape]]) >> 0,
    ]
    for push in np.linalg.solve(tube.factor, reach).T:
        constraints.append(cp.bmat([[np.ones((1, 1)), push[None]], [push[:, None], shape]]) >> 0)
    problem = cp.Problem(cp.Minimize(cost / (shares @ shares)), constraints)
    if not solve(problem, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12):
        return None
    gain = np.linalg.solve(tube.factor.T, np.linalg.solve(shape.value, product.value.T))
    return Tube(tube.factor @ np.linalg.cholesky(shape.value), (gain * input_scale).T)


def _made_invariant(tube: Tube, a: Array, b: Array, errors: Array) -> Tube | None:
    """Scale the tube so that it is invariant at the contraction that it really has."""
    closed = np.linalg.solve(tube.factor, (a + b @ tube.gain) @ tube.factor)
    room = 1 - np.linalg.norm(closed, 2)
    if room <= 0:
        return None
    push = np.linalg.norm(np.linalg.solve(tube.factor, _pushes(b, errors)), axis=0).max()
    return Tube(tube.factor * (push or room) / room, tube.gain)
