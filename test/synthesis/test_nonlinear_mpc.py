import casadi
import numpy as np
import pytest
from sample_plants import example, random_plant

from sigi_model.symbolic import step_function
from sigi_sim.rollouts import roll_out
from sigi_synthesis.design import ensure_design
from sigi_synthesis.nonlinear_mpc import BACK_OFF, PENALTY, NonlinearMpc
from sigi_synthesis.runs import patience_for, run_from
from sigi_synthesis.scaled_plant import ScaledPlant
from sigi_synthesis.vectorised import Vectorised


def scaled_of(plant):
    return ScaledPlant(plant, ensure_design(plant))


def solve_with_ipopt(scaled, nodes, start):
    """Return the cost and the inputs of the nonlinear MPC, by multiple shooting."""
    (n, m), (q, r, p), design = scaled.sizes, scaled.costs, scaled.design
    step, problem = step_function(scaled.plant), casadi.Opti()
    z, v = problem.variable(n, nodes + 1), problem.variable(m, nodes)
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
    solution = problem.solve()
    return solution.value(cost), np.reshape(solution.value(v), (m, nodes)).T


def test_every_operation_of_a_plant_and_of_its_derivative_is_vectorised():
    x = casadi.SX.sym("x", 3)
    names = ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt")
    terms = [getattr(casadi, name)(x[0] * x[1]) for name in names]
    terms += [x[0] ** x[1], x[0] ** 1.5, 1 / x[2], -x[2] + 2 * x[0], casadi.sqrt(x[2] ** 2), 3]
    values = casadi.vertcat(*terms)
    values = casadi.vertcat(values, casadi.vec(casadi.jacobian(values, x)))
    points = np.random.default_rng(0).uniform([0.1, -0.2, -1], 1, (5000, 3))
    expected = casadi.Function("f", [x], [values])(points.T).full().T
    assert np.isnan(expected).any()
    np.testing.assert_allclose(Vectorised(x, values)(points), expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("name", ["pendulum", "two_tanks", "planar_drone"])
def test_the_plans_are_ipopts(name):
    scaled = scaled_of(example(name))
    starts = scaled.state_box.sample(np.random.default_rng(3), 2)
    plans = NonlinearMpc(scaled, scaled.limit_rows, scaled.dynamics, 1, 12).solve(
        starts, [scaled.lqr], iterations=60
    )
    for index, start in enumerate(starts):
        cost, inputs = solve_with_ipopt(scaled, 12, start)
        assert plans.cost[index] == pytest.approx(cost, rel=2e-3)
        np.testing.assert_allclose(plans.inputs[0, index], inputs[0], atol=0.03)


@pytest.mark.parametrize("kind", ["rate", "next"])
def test_scaled_runs_end_as_the_simulators_do(kind):
    scaled = scaled_of(random_plant(3, 2, kind=kind))
    design, starts = scaled.design, 1.5 * scaled.state_box.sample(np.random.default_rng(0), 200)
    runs = run_from(scaled, scaled.lqr, starts, patience_for(scaled))

    def lqr(states):
        return design.holding_input + (states - design.setpoint) @ design.K_lqr.T

    whole = roll_out(scaled.plant, lqr, scaled.states(starts), 400, design.setpoint)
    assert 0 < runs.safe.mean() < 1
    assert (runs.converged == whole.converged).all()
    assert (runs.safe == whole.safe).all()


def test_only_a_plant_with_the_symmetry_is_odd():
    odd = {name: scaled_of(example(name)).is_odd for name in ("cart_pole", "two_tanks")}
    assert odd == {"cart_pole": True, "two_tanks": False}
    assert not scaled_of(random_plant(2, 1)).is_odd  # its equations are odd, but not its limits
