"""The linear-quadratic regulator. It needs no solver beyond scipy, so the robot computes it."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from sigi_common.arrays import Array
from sigi_common.errors import DesignError
from sigi_model.linearisation import linearise, require_stabilisable
from sigi_model.network import Layer, Network
from sigi_model.operating_point import OperatingPoint, operating_point
from sigi_model.plant import Plant


@dataclass(frozen=True, eq=False)
class Lqr:
    """u = +K x minimises the sum of x'Qx + u'Ru along x+ = A x + B u; the minimum is x'Px.

    Here x and u are the deviations from the operating ``point``, in the plant's units.
    """

    A: Array
    B: Array
    Q: Array
    R: Array
    P: Array
    K: Array
    point: OperatingPoint

    @property
    def network(self) -> Network:
        """The law as a network of one layer, from the plant's state to its inputs, unclipped."""
        return Network((Layer(self.K, self.point.input - self.K @ self.point.state),), "relu")


def design_lqr(plant: Plant) -> Lqr:
    """Solve the discrete Riccati equation of a plant's linearisation at its set point.

    Raises an ``InputError`` that names the cause if the plant has no equilibrium there, or if it
    cannot be stabilised.
    """
    point = operating_point(plant)
    (a, b), (q, r) = linearise(plant, point.state, point.input), plant.costs
    x, u = plant.state_box.binary_scale, plant.input_box.binary_scale
    solution = _riccati(
        a * x / x[:, None], b * u / x[:, None], q * np.outer(x, x), r * np.outer(u, u)
    )
    if solution is None:
        require_stabilisable(plant, a, b)
        problem = "describes a plant that cannot be stabilised by an LQR with these costs"
        remedy = "check the parameters' units and sample_time, and give each integrator a cost"
        raise DesignError(plant.source, "", problem, remedy)
    cost, gain = solution
    return Lqr(a, b, q, r, cost / np.outer(x, x), gain * u[:, None] / x, point)


def _riccati(a: Array, b: Array, q: Array, r: Array) -> tuple[Array, Array] | None:
    """Return P and K, if they solve the equation accurately and stabilise the plant."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            p = solve_discrete_are(a, b, (q + q.T) / 2, r)
            gain = -np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)
            closed = a + b @ gain
            residual = closed.T @ p @ closed + q + gain.T @ r @ gain - p
            solved = np.abs(residual).max() <= 1e-6 * np.abs(p).max()
            stable = solved and np.abs(np.linalg.eigvals(closed)).max() < 1 - 1e-7
    except ValueError:  # includes LinAlgError
        return None
    return (p, gain) if stable else None
