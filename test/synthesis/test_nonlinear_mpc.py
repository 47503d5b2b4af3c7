import casadi
import numpy as np
import pytest
from sample_plants import example, random_plant

from sigi_sim.rollouts import roll_out
from sigi_synthesis.design import ensure_design
from sigi_synthesis.nonlinear_mpc import NonlinearMpc
from sigi_synthesis.nonlinear_mpc_reference import solve_with_ipopt
from sigi_synthesis.runs import patience_for, run_from
from sigi_synthesis.scaled_plant import ScaledPlant
from sigi_synthesis.vectorised import Vectorised


def scaled_of(plant):
    return ScaledPlant(plant, ensure_design(plant))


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
    plans = NonlinearMpc(scaled, scaled.dynamics, 1, 12).solve(starts, [scaled.lqr], iterations=60)
    costs, inputs = solve_with_ipopt(scaled, 12, starts)
    np.testing.assert_allclose(plans.cost, costs, rtol=2e-3)
    np.testing.assert_allclose(plans.inputs[0], inputs, atol=0.03)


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
