import numpy as np
import pytest
from scipy.optimize import linprog

from sigi_common.errors import DesignError
from sigi_control.design_file import MissingDesignError, load_design, path_beside, save_design
from sigi_model.robot.plant import robot_plant
from sigi_synthesis import design as designing
from sigi_synthesis.design import compute_design, ensure_design

ROBOTS = {
    "paper": {},
    "heavy and tall": {"body.mass": 1.0, "body.cog_height": 0.05, "body.inertia": 2e-3},
    "gentle": {"mpc.contraction": 0.98, "mpc.disturbance": 0.01},
    "slow and capped": {"sample_time": 0.02, "limits.terminal_voltage": 2.0, "cost.voltage": 1.0},
}


@pytest.fixture(scope="module", params=ROBOTS)
def case(request, robot):
    changed = robot.changed(ROBOTS[request.param])
    return changed, compute_design(changed.plant)


@pytest.mark.parametrize("make", [compute_design, load_design], ids=["computed", "shipped"])
def test_gives_the_values_of_the_paper(robot, make):
    design = make(robot.plant)
    printed = [
        [1, 9.8779e-3, -3.8056e-5, 4.7540e-6, 6.7532e-5],
        [0, 9.7583e-1, -7.4328e-3, 9.2858e-4, 1.3370e-2],
        [0, 4.6068e-3, 1.0047, 9.8313e-3, -2.5488e-3],
        [0, 9.1259e-1, 9.2604e-1, 9.6816e-1, -5.0491e-1],
    ]
    assert np.allclose(np.hstack([design.A, design.B]), printed, rtol=5e-5, atol=0)
    poles = np.sort(np.log(np.linalg.eigvals(design.A))) / robot.sample_time
    assert poles == pytest.approx([-12.70, -1.576, 0, 8.026], abs=5e-3)
    assert design.K_lqr[0] == pytest.approx([1.67413, 5.16712, 4.77732, 0.45641], rel=1e-5)
    assert design.K_tube[0] == pytest.approx([13491.45, 1315.19, 444.970, 36.2475], rel=1e-4)
    tightening = [3.635e-4, 0.012829, 0.014530, 0.49234, 2.334e-4, 0.008407, 0.40425]
    assert design.tightening == pytest.approx(tightening, rel=2e-4)
    assert (len(design.terminal_rows), design.terminal_steps) == (148, 90)


def test_the_lqr_solves_the_riccati_equation(case):
    _, d = case
    closed = d.A + d.B @ d.K_lqr
    assert np.allclose(closed.T @ d.P @ closed + d.Q + d.K_lqr.T @ d.R @ d.K_lqr, d.P)
    assert np.allclose(d.R @ d.K_lqr, -d.B.T @ d.P @ closed)
    assert np.abs(np.linalg.eigvals(closed)).max() < 1


def test_the_tube_contracts_and_holds_the_worst_disturbance(case):
    robot, d = case
    closed = np.linalg.solve(d.tube_factor, (d.A + d.B @ d.K_tube) @ d.tube_factor)
    push = np.linalg.solve(d.tube_factor, d.B * robot.mpc.disturbance)
    assert np.linalg.norm(closed, 2) == pytest.approx(robot.mpc.contraction, abs=1e-6)
    assert np.linalg.norm(closed, 2) + np.linalg.norm(push) <= 1 + 1e-10


def test_the_tightening_is_the_reach_of_the_tube(case):
    robot, d = case
    rows = np.vstack([robot.quantity_rows, d.K_tube])
    assert np.sqrt(np.diag(rows @ d.tube_shape @ rows.T)) == pytest.approx(d.tightening)
    limits = [*robot.quantity_limits, robot.input_limit]
    assert d.tightened_limits + d.tightening == pytest.approx(limits)


def test_the_terminal_set_is_the_largest_invariant_one_within_the_limits(case):
    _, d = case
    closed, random = d.A + d.B @ d.K_lqr, np.random.default_rng(0)
    bounded = np.vstack([d.rows, d.K_lqr]) / d.tightened_limits[:, None]
    faces = np.vstack([d.terminal_rows, -d.terminal_rows])
    for row in [*bounded, *d.terminal_rows[-20:] @ closed]:
        assert -linprog(-row, faces, np.ones(len(faces)), bounds=(None, None)).fun <= 1 + 1e-7

    # From the boundary, the LQR must just touch a limit: no less, or the set could be larger.
    states = random.normal(size=(2000, 4)) * d.state_limits
    states /= (states @ faces.T).max(axis=1, keepdims=True)
    peak = np.zeros(len(states))
    for _ in range(1000):
        peak = np.maximum(peak, np.abs(states @ bounded.T).max(axis=1))
        states = states @ closed.T
    assert np.allclose(peak, 1, atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"motor.constant": 1e-9}, "cannot be stabilised"),
        ({"body.gravity": 1e9}, "cannot be stabilised"),
        ({"body.mass": 368}, "cannot be stabilised: at 2 V"),
        ({"mpc.disturbance": 1}, "limits.voltage: the tube does not fit"),
        ({"limits.pitch_rate": 0.01}, "limits.pitch_rate: the tube does not fit"),
        ({"mpc.contraction": 1e-3}, "mpc.contraction: is 0.001"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_an_impossible_design_is_refused_with_its_cause(robot, changes, words):
    with pytest.raises(DesignError, match=f"mine.yaml: .*{words}"):
        compute_design(robot_plant(robot.changed(changes), "mine.yaml"))


def test_a_missing_design_is_computed_once_and_then_loads(robot, monkeypatch):
    changed = robot.changed({"body.mass": 0.41})
    with pytest.raises(MissingDesignError):
        load_design(changed.plant)
    design = ensure_design(changed)
    monkeypatch.setattr(designing, "compute_design", None)
    assert np.array_equal(ensure_design(changed).K_tube, design.K_tube)
    assert np.array_equal(load_design(changed.plant).terminal_rows, design.terminal_rows)
    assert not np.allclose(design.K_tube, load_design(robot.plant).K_tube)


def test_a_design_beside_the_configuration_is_taken_into_the_cache(robot, tmp_path, monkeypatch):
    changed, config = robot.changed({"body.mass": 0.42}), tmp_path / "mine.yaml"
    save_design(compute_design(changed.plant), path_beside(config))
    monkeypatch.setattr(designing, "compute_design", None)
    assert ensure_design(changed, config).key == load_design(changed.plant).key
