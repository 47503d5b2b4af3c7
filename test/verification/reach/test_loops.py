"""Loops of every kind get a certificate, and an independent integration never contradicts it."""

from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from written_loops import (
    accurate_paths,
    boundary_states,
    layer,
    pendulum,
    scalar_loop,
    written_loop,
)

from sigi_common.errors import InputError
from sigi_model.linearisation import linearise
from sigi_model.loop import linear_loop
from sigi_model.loop_file import load_loop
from sigi_model.network import Layer, Network
from sigi_verification.certificate import certificate_document
from sigi_verification.trust import check
from sigi_verification.verify import verify

pytestmark = pytest.mark.usefixtures("coarse_volumes", "one_core")
PUBLISHED = Path(__file__).parents[4] / "shared" / "data" / "nonlinear"


def assert_borne_out(loop, region, samples=60, parameters=None, end=1e-3):
    """States at the edge of the region converge, and those of the safe part keep the limits."""
    centre, scale = region.equilibrium, loop.plant.state_box.half_widths
    whole, safe = (boundary_states(each, loop, centre, 60) for each in (region.shape, region.safe))
    assert min(len(whole), len(safe)) > 50
    paths = accurate_paths(loop, np.vstack([safe, whole]), samples, parameters)
    assert loop.plant.constraints.kept(paths[:, : len(safe)]).all()
    final = 0 if region.final_set is None else region.final_set
    assert (np.abs(paths[-1] - centre) <= final + end * scale).all()


def random_loop(seed):
    """A random plant with scales far apart, under its LQR and a random network."""
    random = np.random.default_rng(seed)
    count, kind = 2 + seed % 3 // 2, ("rate", "next")[seed % 2]
    units = 10.0 ** random.integers(-3, 4, count)
    shift = random.uniform(-0.3, 0.3, count) * (seed % 4 > 1)
    x = [
        f"(x{i}/{unit} - {place})" for i, (unit, place) in enumerate(zip(units, shift, strict=True))
    ]
    terms = ["sin({})*{}", "{}*{}", "tanh({})*{}**2", "{}*{}/(3 + cos({}))", "(exp({}) - 1)*{}"]
    states = {}
    for i in range(count):
        curve = str(random.choice(terms)).format(*random.choice(x, 3))
        drive = f"u*(2 + cos({x[0]}))" if i == count - 1 else f"2*{x[i + 1]}"
        rate = f"{units[i]}*({random.normal():.3f}*{x[i]} + p*{curve} + {drive})"
        limits = (-units[i], 1.3 * units[i])
        states[f"x{i}"] = (rate if kind == "rate" else f"x{i} + 0.1*{rate}", limits)
    plant = {"parameters": {"p": 0.7}, "uncertainty": {"p": 0.2} if seed % 3 == 0 else {}}
    bare = written_loop(states, [layer(np.zeros(count))], kind, **plant).plant
    a, b = linearise(bare, shift * units, np.zeros(1))
    a, b = a * units / units[:, None], b / units[:, None]
    cost = solve_discrete_are(a, b, 10 * np.eye(count), np.eye(1))
    gain = -np.linalg.solve(1 + b.T @ cost @ b, b.T @ cost @ a)
    name = ("relu", "tanh")[seed // 2 % 2]
    weight = np.vstack([gain / 8, -gain / 8, random.normal(size=(4, count))])
    bias = np.r_[0, 0, random.normal(size=4) * (seed % 4 != 0)]
    out = np.r_[np.array([8, -8]) / (1 if name == "relu" else 2), random.normal(size=4) / 10]
    rest = out @ (np.tanh(bias) if name == "tanh" else np.maximum(bias, 0))
    layers = [layer(weight / units, bias - weight @ shift, name), layer(out, [-rest])]
    return written_loop(states, layers, kind, (-3, 2), **plant)


@pytest.mark.parametrize("seed", range(6))
def test_no_certified_state_of_a_random_loop_fails(seed):
    loop = random_loop(seed)
    verdict = verify(loop, work=1.0)
    assert verdict.certified, verdict.reason
    assert verdict.safe_box_share > 0.005
    corners = np.random.default_rng(seed).choice([0.56, 0.84])
    assert_borne_out(loop, verdict.region, 80, {"p": corners} if loop.plant.uncertainty else None)


def test_the_same_work_gives_the_same_certificate():
    first, second = (verify(pendulum("next"), work=0.4).certificate for _ in range(2))
    assert "paving" in first.proof
    assert certificate_document(first) == certificate_document(second)


@pytest.mark.parametrize(("share", "converges"), [(0.002, True), (0.3, False)])
def test_where_the_parameters_move_the_equilibrium_a_final_set_is_proved(share, converges):
    uncertain = {"parameters": {"w": 1}, "uncertainty": {"w": share}}
    loop = scalar_loop("sin(x)/2 + u + w - 1", **uncertain)
    region = verify(loop, work=1).region
    assert ("converges to an equilibrium x* that may depend" in region.statement[0]) == converges
    assert 0 < region.final_set[0] < (0.01 if converges else 0.55)
    assert region.contains([0.9])
    for sign in (-1, 1):
        value = loop.plant.parameters["w"] * (1 + sign * loop.plant.uncertainty["w"])
        end = accurate_paths(loop, np.array([[0.9], [-0.1]]), 200, {"w": value})[-1, 0]
        assert 0 < abs(end - region.equilibrium) <= region.final_set


def test_quadratic_drag_and_a_clipped_input_at_the_equilibrium_are_proved():
    states = {"x": ("-x - x*sqrt(x**2) + u - 0.25", (-1, 1))}
    loop = written_loop(states, [layer([1], [3])], "rate", inputs=(-1, 0.25), sample_time=0.5)
    assert verify(loop, work=1).safe_box_share > 0.95


def test_the_linear_model_of_equations_is_their_linearisation_and_says_so():
    loop = scalar_loop("x + u + x**3")
    linear, true = (verify(loop, model=model, work=0.5).region for model in ("linear", None))
    assert linear.statement[0].startswith("Proved for the linearisation of the plant")
    assert (linear.model, true.model) == ("linear", "nonlinear")
    assert linear.contains([0.9])
    assert true.contains([[0.6], [0.71]]).tolist() == [True, False]


@pytest.fixture
def shared_budget(monkeypatch):
    """Leave cells their share of a small budget too."""
    monkeypatch.setattr("sigi_verification.verify._LEAST_CHAIN", 0.0)


def test_kinks_at_the_equilibrium_need_no_quadratic(shared_budget):
    """Half of the plane is stretched fourfold, and then turned into the half that is shrunk."""
    layers = (Layer(np.array([[1.0, 0], [0, 1]]), np.zeros(2)), Layer(np.eye(2), np.zeros(2)))
    b = np.array([[-3.0, 0], [0, -3]])
    loop = linear_loop(np.eye(2) / 4, b, Network(layers, "relu"), None, np.ones(2))
    verdict = verify(loop, work=1.5)
    assert verdict.certificate.proof["kind"] == "reach"
    assert verdict.box_share > 0.95
    assert check(verdict.certificate).contains([[0, 0], [1e-200, 0], [0.9, -0.9]]).all()
    assert verdict.region.keeps_limits([[0.3, 0.3], [0.37, 0]]).tolist() == [True, False]


def test_a_linear_loop_that_converges_by_a_detour_gets_its_whole_box(shared_budget):
    """Beyond 0.1 a state is thrown far to the negative side, from where it comes back."""
    layers = (Layer(np.ones((1, 1)), np.array([-0.1])), Layer(np.array([[-9.0]]), np.zeros(1)))
    loop = linear_loop(np.eye(1) / 2, np.eye(1), Network(layers, "relu"), None, np.ones(1))
    verdict = verify(loop, work=1.5)
    assert verdict.certificate.proof["widens"]
    assert verdict.box_share > 0.98
    assert verdict.region.keeps_limits([[-0.9], [0.2], [0.23]]).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("equation", "reason"),
    [("3*x + u", "unstable"), ("x + 0*u + 1", "no equilibrium"), ("x + u + log(-1)", "constant")],
)
def test_a_loop_without_a_proof_is_told_why(equation, reason):
    verdict = verify(scalar_loop(equation), work=0.3)
    assert not verdict.certified
    assert reason in verdict.reason


def test_the_papers_method_is_refused_for_equations():
    with pytest.raises(InputError, match="use best"):
        verify(pendulum(), method="paper")


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published loops are not at hand")
@pytest.mark.parametrize(("name", "volume"), [("ditl_path_tracking", 20.9), ("pvtol", 0.029)])
def test_a_published_loop_gets_more_than_its_published_safe_volume(name, volume):
    loop = load_loop(PUBLISHED / f"{name}.json")
    verdict = verify(loop, work=2.5)
    assert verdict.safe_box_share * np.prod(2 * loop.plant.state_box.half_widths) > volume
    assert_borne_out(loop, verdict.region, 1000)
