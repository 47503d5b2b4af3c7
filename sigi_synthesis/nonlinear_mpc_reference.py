"""The nonlinear MPC stated for IPOPT: the oracle of the tests and the benchmark's baseline."""

import casadi

from sigi_common.arrays import Array
from sigi_model.symbolic import step_function
from sigi_synthesis.nonlinear_mpc import BACK_OFF, PENALTY
from sigi_synthesis.scaled_plant import ScaledPlant


def solve_with_ipopt(scaled: ScaledPlant, nodes: int, starts: Array) -> tuple[Array, Array]:
    """Return the least cost and the first input from each scaled state, by multiple shooting."""
    (n, m), (q, r, p), design = scaled.sizes, scaled.costs, scaled.design
    step, problem = step_function(scaled.plant), casadi.Opti()
    z, v, start = problem.variable(n, nodes + 1), problem.variable(m, nodes), problem.parameter(n)
    problem.subject_to(z[:, 0] == start)
    cost = casadi.bilin(p, z[:, -1])
    for i in range(nodes):
        x = step(scaled.states(z[:, i]), design.holding_input + v[:, i] * scaled.input_scale)
        problem.subject_to(z[:, i + 1] == (x - design.setpoint) / scaled.state_scale)
        problem.subject_to(problem.bounded(scaled.input_box.low, v[:, i], scaled.input_box.high))
        excess = casadi.fmax(scaled.limit_rows @ z[:, i + 1] - BACK_OFF, 0)
        cost += casadi.bilin(q, z[:, i]) + casadi.bilin(r, v[:, i])
        cost += PENALTY * casadi.sumsqr(excess)
    problem.minimize(cost)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    solve = problem.to_function("solve", [start], [cost, v[:, 0]])
    costs, inputs = solve(starts.T)
    return costs.full().ravel(), inputs.full().T
