import itertools

import numpy as np
import pytest
from sample_plants import example, random_plant

from sigi_control.design_file import design_document, read_design, save_design
from sigi_control.mpc import MpcController, mpc_feasible, mpc_inputs, solve_mpc
from sigi_model.plant import Plant
from sigi_synthesis.design import compute_design
from sigi_synthesis.mpc_reference import reference_mpc

# The second state decays by itself and no input reaches it; the first has no cost of its own.
PARTLY_UNREACHED = {
    "version": 1,
    "sample_time": 0.1,
    "states": [
        {"name": "x", "limits": [-1, 2], "rate": "0.5*x + d + u", "cost": 0},
        {"name": "d", "limits": [-1, 1], "rate": "-d"},
    ],
    "inputs": [{"name": "u", "limits": [-3, 2]}],
}
PLANTS = {
    "cart-pole": lambda: example("cart_pole"),
    "drone": lambda: example("planar_drone"),
    "tanks": lambda: example("two_tanks"),
    "1 state": lambda: random_plant(1, 1),
    "more inputs than states": lambda: random_plant(2, 3, kind="next"),
    "8 states, 3 inputs": lambda: random_plant(8, 3),
    "chosen tube": lambda: random_plant(3, 2, mpc={"contraction": 0.7, "disturbance": [1, 2]}),
    "partly unreached": lambda: Plant.from_dict(PARTLY_UNREACHED),
}


@pytest.fixture(scope="module", params=PLANTS)
def case(request):
    plant = PLANTS[request.param]()
    return plant, compute_design(plant)


def test_the_mpc_agrees_with_cvxpy_and_is_optimal(case):
    plant, design = case
    states = plant.state_box.sample(np.random.default_rng(0), 1500)
    states[:2] = design.setpoint + (states[:2] - design.setpoint) * [[0.01], [0.3]]
    found, ranges = mpc_inputs(design, states), plant.input_box.half_widths
    expected = np.array(list(map(reference_mpc(design), states[:6])))
    assert np.abs((found[:6] - expected) / ranges).max() < 1e-5
    controller = MpcController(design, max_iterations=10_000)
    for state, inputs in zip(states[:12], found, strict=False):
        assert max(solve_mpc(design, state).residuals().values()) < 1e-5
        clipped = np.clip(inputs, *plant.input_box)
        assert np.abs((controller.inputs(state) - clipped) / ranges).max() < 1e-6
    assert np.array_equal(mpc_inputs(design, design.setpoint[None])[0], design.holding_input)


def test_the_mpc_keeps_the_limits_of_the_linearisation(case):
    plant, design = case
    starts = plant.state_box.sample(np.random.default_rng(1), 400)
    states = starts[mpc_feasible(design, design.setpoint + (starts - design.setpoint) / 0.85)][:20]
    assert len(states) > 3
    for _ in range(60):
        inputs = np.clip(mpc_inputs(design, states), *plant.input_box) - design.holding_input
        states = design.setpoint + (states - design.setpoint) @ design.A.T + inputs @ design.B.T
        assert plant.constraints.kept(states).all()


def test_the_terminal_set_is_the_largest_within_lopsided_limits(case):
    _, d = case
    states = np.random.default_rng(0).normal(size=(300, d.state_count)) * d.state_limits
    ends = states @ d.terminal_rows.T
    states /= np.maximum(ends, -ends / d.terminal_lower).max(axis=1, keepdims=True)
    peak, (low, high) = np.zeros(len(states)), d.nominal_bounds
    for _ in range(500):
        values = states @ np.vstack([d.rows, d.K_lqr]).T
        peak = np.maximum(peak, np.maximum(values / high, values / low).max(axis=1))
        states = states @ (d.A + d.B @ d.K_lqr).T
    assert np.allclose(peak, 1, atol=1e-8)


def test_a_chosen_tube_holds_every_corner_of_the_disturbance():
    d = compute_design(PLANTS["chosen tube"]())
    closed = np.linalg.solve(d.tube_factor, (d.A + d.B @ d.K_tube) @ d.tube_factor)
    corners = np.array(list(itertools.product((-1, 1), (-2, 2))))
    pushes = np.linalg.norm(np.linalg.solve(d.tube_factor, d.B @ corners.T), axis=0)
    assert np.linalg.norm(closed, 2) <= 0.7 + 1e-6
    assert np.linalg.norm(closed, 2) + pushes.max() == pytest.approx(1, abs=1e-8)


def test_a_design_reads_back(case, tmp_path):
    _, design = case
    save_design(design, tmp_path / "design.json")
    again = read_design(tmp_path / "design.json")
    assert design_document(again) == design_document(design)
    assert np.array_equal(again.lower_limits, design.lower_limits)
