"""The tube MPC as the paper states it, in cvxpy: the definition that the fast solver must meet."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from sigi_common.arrays import Array
from sigi_common.solvers import solve
from sigi_control.design import Design
from sigi_model.plant import Box

# Outside the feasible set the cost passes 1e7. With its default settings, Clarabel then leaves
# millivolts of error or gives up.
_SETTINGS = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "warm_start": False}
_REGULARISATIONS = (1e-12, 1e-10, 1e-8)


@dataclass(frozen=True, eq=False)
class ReferenceMpc:
    """A cvxpy problem with the state as its parameter, and the expression for the inputs."""

    problem: Any
    state: Any
    inputs: Any

    def __call__(self, state: Array) -> Array | None:
        """Return the inputs, or None if the problem is infeasible or the solver gives up."""
        self.state.value = state
        for size in _REGULARISATIONS:
            if solve(self.problem, static_regularization_constant=size, **_SETTINGS):
                return np.asarray(self.inputs.value)
        return None


def reference_mpc(design: Design, softened: bool = True) -> ReferenceMpc:
    """State the MPC, whose law is u = K_tube (x - z_0) + v_0.

    minimise    sum_i (z_i' Q z_i + v_i' R v_i + rho eps_i^2) + z_N' P z_N
    subject to  z_(i+1) = A z_i + B v_i,   x - z_0 = L s,   |s| <= 1,
                a' z_i within its tightened limits, widened by (|a| . dz) eps_i, for each row a,
                v_i    within its tightened limits, widened by dv eps_i,
                t' z_N within its bounds, widened by (|t| . dz) eps_(N-1), for each terminal row t.

    Here x and u are deviations from the operating point. The hard problem has eps = 0.
    """
    steps, (size, width) = design.horizon, design.B.shape
    state = cp.Parameter(size, name="state")
    offset = cp.Variable(size, name="offset")
    # In units of the limits, the solver sees numbers of like size.
    x, u = design.state_limits, design.input_box.half_widths
    nominal = cp.Variable((size, steps + 1), name="nominal")
    inputs = cp.Variable((width, steps), name="inputs")
    slacks = (
        cp.Variable((1, steps), name="slacks") if softened else cp.Constant(np.zeros((1, steps)))
    )

    def within(values: Any, bounds: Box, give: Array, slack: Any) -> list[Any]:
        allowed = 1 + (give / bounds.half_widths)[:, None] @ slack
        shares = np.diag(1 / bounds.half_widths) @ (values - bounds.centre[:, None])
        return [shares <= allowed, -shares <= allowed]

    staged = cp.vstack([design.rows * x @ nominal[:, :-1], np.diag(u) @ inputs])
    ends = Box(-design.terminal_lower, np.ones(len(design.terminal_rows)))
    a, b = design.A * x / x[:, None], design.B * u / x[:, None]
    constraints = [
        nominal[:, 1:] == a @ nominal[:, :-1] + b @ inputs,
        (state - design.setpoint) / x - nominal[:, 0] == design.tube_factor / x[:, None] @ offset,
        cp.SOC(cp.Constant(1.0), offset),
        *within(staged, design.nominal_bounds, design.stage_give, slacks),
        *within(
            design.terminal_rows * x @ nominal[:, -1:], ends, design.terminal_give, slacks[:, -1:]
        ),
    ]
    cost = (
        cp.sum_squares(_root(design.Q * np.outer(x, x)) @ nominal[:, :-1])
        + cp.sum_squares(_root(design.R * np.outer(u, u)) @ inputs)
        + design.slack_penalty * cp.sum_squares(slacks)
        + cp.sum_squares(_root(design.P * np.outer(x, x)) @ nominal[:, -1])
    )
    law = design.K_tube @ design.tube_factor @ offset + np.diag(u) @ inputs[:, 0]
    problem = cp.Problem(cp.Minimize(cost), constraints)
    return ReferenceMpc(problem, state, design.holding_input + law)


def _root(weight: Array) -> Array:
    """Return M of full row rank with M'M = weight."""
    values, vectors = np.linalg.eigh(weight)
    kept = values > 1e-14 * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T
