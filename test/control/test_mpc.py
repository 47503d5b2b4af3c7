import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigi_common.errors import InputError
from sigi_control.design_file import load_design
from sigi_control.mpc import MpcController, MpcError, batch, mpc_feasible, mpc_voltages, solve_mpc
from sigi_control.mpc.active_set import FAILED, SOLVED, solve_states
from sigi_control.mpc.problem import condense, new_work
from sigi_synthesis.design import compute_design
from sigi_synthesis.mpc_reference import reference_mpc

ROBOTS = {
    "paper": {},
    "heavy": {"body.mass": 1.5},
    "tall": {"body.cog_height": 0.1, "body.inertia": 3e-3},
    "other limits": {"limits.position": 0.5, "limits.pitch": 0.1, "limits.voltage": 1.0},
    "one step": {"mpc.horizon": 1},
    "long horizon": {"mpc.horizon": 60},
    "gentle": {"mpc.contraction": 0.98, "mpc.disturbance": 0.01},
    "slow": {"sample_time": 0.05, "mpc.horizon": 12, "cost.cog_velocity": 0},
}


@pytest.fixture(scope="module")
def design(robot):
    return load_design(robot.plant)


@pytest.fixture(scope="module", params=ROBOTS)
def any_design(request, robot):
    return compute_design(robot.changed(ROBOTS[request.param]).plant)


def box(design, count, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 4)) * design.state_limits


def test_both_solvers_match_the_reference_file(design, data):
    table = np.loadtxt(data / "mpc_reference.csv", delimiter=",", skiprows=1)
    states, voltages, feasible = table[:, :4], table[:, 4], table[:, 5]
    assert mpc_voltages(design, states) == pytest.approx(voltages, abs=1e-4)
    assert np.array_equal(mpc_feasible(design, states), feasible)
    assert np.ravel(list(map(reference_mpc(design), states))) == pytest.approx(voltages, abs=1e-4)


def test_agrees_with_cvxpy_on_any_robot(any_design):
    states = box(any_design, 1500)
    states[:4] *= [[0.003], [0.03], [0.3], [2]]
    expected = np.ravel(list(map(reference_mpc(any_design), states[:12])))
    assert mpc_voltages(any_design, states)[:12] == pytest.approx(expected, abs=1e-4)


def test_the_feasibility_test_agrees_with_cvxpy_close_to_the_boundary(any_design):
    rays = box(any_design, 3)
    inside, outside = np.zeros(3), np.full(3, 20.0)
    for _ in range(25):
        middle = (inside + outside) / 2
        feasible = mpc_feasible(any_design, rays * middle[:, None])
        inside, outside = np.where(feasible, middle, inside), np.where(feasible, outside, middle)
    hard = reference_mpc(any_design, softened=False)
    for edge in rays * inside[:, None]:
        assert hard(0.998 * edge) is not None
        assert hard(1.002 * edge) is None


def test_solutions_meet_the_optimality_conditions(any_design):
    for state in box(any_design, 30) * np.geomspace(1e-4, 1.5, 30)[:, None]:
        assert max(solve_mpc(any_design, state).residuals().values()) < 1e-5


def test_the_optimality_conditions_notice_a_wrong_solution(design):
    right = solve_mpc(design, np.array([0.09, 0.2, 0.1, 1.0]))
    wrongs = {
        "dynamics": replace(right, voltage=right.voltage + 0.01),
        "limits": replace(right, slacks=right.slacks * 0.9),
        "complementarity": replace(right, slacks=right.slacks * 1.1),
        "stationarity": replace(right, prices=right.prices * 1.1),
    }
    for condition, wrong in wrongs.items():
        assert right.residuals()[condition] < 1e-6 < 1e-3 < wrong.residuals()[condition]


def test_the_kernel_notices_a_damaged_factor_and_starts_again(design):
    problem, states = condense(design), np.array([[0.09, 0.2, 0.1, 1.0]])
    work, voltage, status = new_work(problem), np.empty((1, 1)), np.empty(1, np.int8)
    solve_states(problem, work, states, 1000, voltage, status)
    right = voltage[0, 0]
    work.carried[:, :4] *= 0.99
    assert solve_states(problem, work, states, 1000, voltage, status) > 10
    assert (status[0], voltage[0, 0]) == (SOLVED, pytest.approx(right, abs=1e-9))
    solve_states(problem, new_work(problem), states, 3, voltage, status)
    assert status[0] == FAILED
    assert np.isnan(voltage[0, 0])


def test_an_unsolved_state_is_an_error_and_never_a_label(design, monkeypatch):
    monkeypatch.setattr(batch, "patient_limit", lambda design: 3)
    with pytest.raises(MpcError, match=r"\[0.09, 0.2, 0.1, 1.0\]"):
        mpc_voltages(design, [[0, 0, 0, 0], [0.09, 0.2, 0.1, 1.0]])


@given(st.lists(st.floats(-1, 1), min_size=4, max_size=4), st.sampled_from([1e-3, 0.1, 1, 10]))
def test_the_law_is_odd(design, shares, scale):
    state = np.array(shares) * design.state_limits * scale
    assert solve_mpc(design, -state).voltage == pytest.approx(-solve_mpc(design, state).voltage)


def test_the_law_is_the_tube_gain_inside_the_tube_and_continuous_at_its_wall(design):
    directions = np.vstack([np.random.default_rng(0).normal(size=(200, 4)), np.eye(4)])
    wall = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ design.tube_factor.T
    for scale, error in ((0.0, 0), (0.7, 1e-10), (1.0, 1e-6), (1 + 1e-9, 1e-6), (1 + 1e-6, 1e-3)):
        expected = scale * wall @ design.K_tube[0]
        assert mpc_voltages(design, scale * wall) == pytest.approx(expected, abs=error)


def test_labels_depend_on_neither_threads_nor_neighbours(design):
    states = box(design, 20_000)
    voltages = mpc_voltages(design, states, threads=1)
    assert np.array_equal(mpc_voltages(design, np.asfortranarray(states), threads=3), voltages)
    assert mpc_voltages(design, states[:300]) == pytest.approx(voltages[:300], abs=1e-6)
    assert mpc_feasible(design, states).mean() == pytest.approx(0.39, abs=0.02)


def test_states_far_outside_the_box_are_solved(design):
    states = box(design, 300) * np.geomspace(2, 1e4, 300)[:, None]
    assert np.isfinite(mpc_voltages(design, states)).all()
    assert not mpc_feasible(design, states[100:]).any()


def test_malformed_states_never_reach_the_kernel(design):
    assert mpc_voltages(design, np.empty((0, 4))).shape == (0,)
    for states in (np.zeros((2, 3)), np.zeros(4), [[0, 0, np.nan, 0]]):
        with pytest.raises(InputError):
            mpc_voltages(design, states)


def test_the_controller_keeps_the_limits_and_reaches_the_tube_despite_disturbances(design, robot):
    controller, random = MpcController(design), np.random.default_rng(1)
    starts = box(design, 40)
    for state in starts[mpc_feasible(design, starts / 0.9)][:4]:
        for _ in range(600):
            voltage = controller(state) + robot.mpc.disturbance * random.choice([-1, 1])
            state = design.A @ state + design.B[:, 0] * voltage
            assert np.all(np.abs(design.rows @ state) <= design.limits[:-1])
        assert np.all(np.abs(state) <= 1.5 * design.tube_extent)
    assert controller.fallbacks == 0


def test_at_its_cap_the_controller_uses_the_lqr_and_then_catches_up(design):
    controller, state = MpcController(design, max_iterations=10), np.array([0.09, 0.1, 0.05, 0.0])
    assert controller(state) == pytest.approx(design.K_lqr[0] @ state)
    assert (controller.iterations, controller.fallbacks) == (10, 1)
    voltages = [controller(state) for _ in range(20)]
    assert voltages[-1] == pytest.approx(solve_mpc(design, state).voltage, abs=1e-6)
    assert controller.iterations <= 2


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e300, 1e12, 30.0])
def test_a_wild_state_gets_a_safe_voltage_and_leaves_no_trace(design, value):
    controller, state = MpcController(design), np.array([0.09, 0.1, 0.05, 0.0])
    before = controller(state)
    voltage = controller([0.0, value, 0.0, 0.0])
    assert abs(voltage) == (design.input_limit if np.isfinite(value) else 0)
    assert [controller(state) for _ in range(3)][-1] == pytest.approx(before, abs=1e-6)


def test_an_unpickled_controller_compiles_nothing_in_a_tick(design):
    controller = pickle.loads(pickle.dumps(MpcController(design)))
    compiled = len(solve_states.signatures)
    for state in ([0, 0, 1, 0], (0.0, 0.1, 0.0, 0.0), np.ones(4, np.float32) / 100):
        expected = np.clip(solve_mpc(design, state).voltage, -2, 2)
        assert controller(state) == pytest.approx(expected, abs=1e-6)
    assert len(solve_states.signatures) == compiled
