"""The tube: an ellipsoid that a linear gain keeps invariant against a bounded input error."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from sigi_model.arrays import Array
from sigi_model.solvers import solve

ROUNDS = 8
SETTLED = 1e-3  # a round that changes the ellipsoid by less than this share is the last


@dataclass(frozen=True, eq=False)
class Tube:
    """The set {factor s : |s| <= 1}, invariant under e+ = (A + B gain) e + B w."""

    factor: Array
    gain: Array

    def tightening(self, rows: Array) -> Array:
        """Return the largest value in the tube of each row, and then of the input."""
        return np.linalg.norm(np.vstack([rows, self.gain]) @ self.factor, axis=1)


def design_tube(
    a: Array, b: Array, rows: Array, limits: Array, disturbance: float, contraction: float
) -> Tube | None:
    """Find the tube that tightens ``limits`` (of the rows, then the input) least.

    The ellipsoid's axes span five orders of magnitude, so the SDP is solved repeatedly, each
    time in coordinates in which the last ellipsoid is the unit ball. None if it does not settle.
    """
    reach = b * disturbance / (1 - contraction)
    try:
        tube = _first_guess(a, b, rows / limits[:-1, None], limits[-1], reach, contraction)
        for _ in range(ROUNDS):
            better = _improve(tube, a, b, rows, limits, reach, contraction)
            if better is None:
                return None
            change = np.linalg.svd(np.linalg.solve(tube.factor, better.factor), compute_uv=False)
            tube = better
            if np.abs(change - 1).max() < SETTLED:
                return _made_invariant(tube, a, b, disturbance)
    except ValueError:  # includes LinAlgError
        pass
    return None


def _first_guess(
    a: Array, b: Array, scaled_rows: Array, input_limit: float, reach: Array, contraction: float
) -> Tube:
    """Take a regulator that contracts fast enough, and the ellipsoid that it reaches."""
    faster_a, faster_b = a / contraction, b / contraction
    weight = np.array([[input_limit**-2]])
    cost = solve_discrete_are(faster_a, faster_b, scaled_rows.T @ scaled_rows, weight)
    gain = -np.linalg.solve(weight + faster_b.T @ cost @ faster_b, faster_b.T @ cost @ faster_a)
    shape = solve_discrete_lyapunov(faster_a + faster_b @ gain, reach @ reach.T, "bilinear")
    spread, axes = np.linalg.eigh(shape)
    return Tube(axes * np.sqrt(np.maximum(spread, 1e-15 * spread[-1])), gain)


def _improve(
    tube: Tube, a: Array, b: Array, rows: Array, limits: Array, reach: Array, contraction: float
) -> Tube | None:
    """Over E and Y = K E, minimise the sum of the squared tightenings, each over its limit.

    [rho^2 E    (A E + B Y)']         [1  r']                          [t   Y]
    [A E + B Y   E          ] >= 0,   [r  E ] >= 0, r = B w/(1 - rho), [Y'  E] >= 0
    """
    shares = tube.tightening(rows) / limits
    input_scale = shares[-1] * limits[-1]
    scaled_a = np.linalg.solve(tube.factor, a @ tube.factor)
    scaled_b = np.linalg.solve(tube.factor, b) * input_scale
    scaled_reach = np.linalg.solve(tube.factor, reach)
    scaled_rows = rows @ tube.factor / limits[:-1, None]

    shape = cp.Variable(a.shape, symmetric=True)
    product = cp.Variable((1, len(a)))
    input_squared = cp.Variable((1, 1))
    successor = scaled_a @ shape + scaled_b @ product
    cost = cp.trace(scaled_rows.T @ scaled_rows @ shape) + shares[-1] ** 2 * input_squared[0, 0]
    constraints = [
        cp.bmat([[contraction**2 * shape, successor.T], [successor, shape]]) >> 0,
        cp.bmat([[np.ones((1, 1)), scaled_reach.T], [scaled_reach, shape]]) >> 0,
        cp.bmat([[input_squared, product], [product.T, shape]]) >> 0,
    ]
    problem = cp.Problem(cp.Minimize(cost / (shares @ shares)), constraints)
    if not solve(problem, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12):
        return None
    gain = input_scale * np.linalg.solve(
        tube.factor.T, np.linalg.solve(shape.value, product.value.T)
    )
    return Tube(tube.factor @ np.linalg.cholesky(shape.value), gain.T)


def _made_invariant(tube: Tube, a: Array, b: Array, disturbance: float) -> Tube | None:
    """Scale the tube so that it is invariant at the contraction that the solver really reached."""
    closed = np.linalg.solve(tube.factor, (a + b @ tube.gain) @ tube.factor)
    room = 1 - np.linalg.norm(closed, 2)
    if room <= 0:
        return None
    push = np.linalg.norm(np.linalg.solve(tube.factor, b * disturbance))
    return Tube(tube.factor * push / room, tube.gain)
