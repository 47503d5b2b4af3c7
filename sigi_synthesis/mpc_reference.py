"""The tube MPC as the paper states it, in cvxpy: the definition that the fast solver must meet."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from sigi_control.design_file import Design
from sigi_model.arrays import Array
from sigi_model.solvers import solve

# Outside the feasible set the cost passes 1e7. With its default settings, Clarabel then leaves
# millivolts of error or gives up.
_SETTINGS = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "warm_start": False}
_REGULARISATIONS = (1e-12, 1e-10, 1e-8)


@dataclass(frozen=True, eq=False)
class ReferenceMpc:
    """A cvxpy problem with the state as its parameter, and the expression for the voltage."""

    problem: Any
    state: Any
    voltage: Any

    def __call__(self, state: Array) -> float | None:
        """Return the voltage, or None if the problem is infeasible or the solver gives up."""
        self.state.value = state
        for size in _REGULARISATIONS:
            if solve(self.problem, static_regularization_constant=size, **_SETTINGS):
                return float(self.voltage.value)
        return None


def reference_mpc(design: Design, softened: bool = True) -> ReferenceMpc:
    """State the MPC, whose law is u = K_tube (x - z_0) + v_0.

    minimise    sum_i (z_i' Q z_i + v_i' R v_i + rho eps_i^2) + z_N' P z_N
    subject to  z_(i+1) = A z_i + B v_i,   x - z_0 = L s,   |s| <= 1,
                |a' z_i| <= tightened limit + (|a| . dz) eps_i      for each of the six rows a,
                |v_i|    <= tightened limit + dv eps_i,
                |t' z_N| <= 1 + (|t| . dz) eps_(N-1)                for each terminal row t.

    The hard problem has eps = 0.
    """
    steps, limits = design.horizon, design.tightened_limits
    state = cp.Parameter(4, name="state")
    offset = cp.Variable(4, name="offset")
    # In units of the limits, the solver sees numbers of like size.
    nominal = np.diag(design.state_limits) @ cp.Variable((4, steps + 1), name="nominal")
    inputs = cp.Variable((1, steps), name="inputs")
    slacks = (
        cp.Variable((1, steps), name="slacks") if softened else cp.Constant(np.zeros((1, steps)))
    )

    def within(values: Any, bounds: Array, give: Array, slack: Any) -> list[Any]:
        allowed = 1 + (give / bounds)[:, None] @ slack
        shares = np.diag(1 / bounds) @ values
        return [shares <= allowed, -shares <= allowed]

    rows, ends, give = design.rows, design.terminal_rows, design.state_slack
    constraints = [
        nominal[:, 1:] == design.A @ nominal[:, :-1] + design.B @ inputs,
        state - nominal[:, 0] == design.tube_factor @ offset,
        cp.SOC(cp.Constant(1.0), offset),
        *within(rows @ nominal[:, :-1], limits[:-1], np.abs(rows) @ give, slacks),
        *within(inputs, limits[-1:], np.array([design.voltage_slack]), slacks),
        *within(ends @ nominal[:, -1:], np.ones(len(ends)), np.abs(ends) @ give, slacks[:, -1:]),
    ]
    cost = (
        cp.sum_squares(_root(design.Q) @ nominal[:, :-1])
        + design.R[0, 0] * cp.sum_squares(inputs)
        + design.slack_penalty * cp.sum_squares(slacks)
        + cp.sum_squares(_root(design.P) @ nominal[:, -1])
    )
    voltage = (design.K_tube @ design.tube_factor)[0] @ offset + inputs[0, 0]
    return ReferenceMpc(cp.Problem(cp.Minimize(cost), constraints), state, voltage)


def _root(weight: Array) -> Array:
    """Return M of full row rank with M'M = weight."""
    values, vectors = np.linalg.eigh(weight)
    kept = values > 1e-14 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T
