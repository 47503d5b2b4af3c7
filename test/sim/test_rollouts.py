import numpy as np
from sample_plants import example, random_plant

from sigi_control.lqr import design_lqr
from sigi_model.linear_plant import LinearPlant
from sigi_sim.rollouts import quadratic_cost, roll_out, steps_to_settle


def test_measures_of_a_scalar_loop_follow_from_its_solution():
    """x+ = 2 x + clip(-1.5 x, -1, 1) halves x below 2/3, rests at 1 and diverges beyond it."""
    plant = LinearPlant(np.array([[2.0]]), np.eye(1), np.ones(1), np.array([0.5]))
    starts = np.array([[0.4], [-0.6], [1.0], [1.1], [np.nan]])
    runs = roll_out(plant, lambda x: -1.5 * x, starts, 50, np.zeros(1), record=True)
    assert runs.converged.tolist() == [True, True, False, False, False]
    assert runs.diverged.tolist() == [False, False, False, True, True]
    assert runs.safe.tolist() == [True, False, False, False, False]
    assert runs.violations[:3].tolist() == [0, 1, 51]
    assert runs.settling_steps.tolist() == [7, 7, np.inf, np.inf, np.inf]
    np.testing.assert_allclose(runs.states[0, :, 0], 0.4 * 0.5 ** np.arange(51))
    np.testing.assert_allclose(runs.rmse[0], 0.4 * (4 / 3 / 51) ** 0.5)
    assert np.isnan(runs.states[3, -1, 0])
    assert runs.inputs[3, 0, 0] == -1
    assert np.isfinite(runs.rmse).all()
    assert runs.largest[1, 0] == 0.6


def test_the_cost_near_the_set_point_is_the_riccati_value():
    for plant in (example("two_tanks"), random_plant(3, 2)):
        lqr = design_lqr(plant)
        offset = 1e-4 * plant.state_box.half_widths
        steps, target = steps_to_settle(lqr.A + lqr.B @ lqr.K), lqr.point.state
        starts, cost = (target + offset)[None], quadratic_cost(lqr)
        runs = roll_out(plant, lqr.network, starts, steps, target, stage_cost=cost)
        np.testing.assert_allclose(runs.cost, offset @ lqr.P @ offset, rtol=1e-2)
