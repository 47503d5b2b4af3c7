"""A state is inside exactly when rational arithmetic says so, at any scale and conditioning."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from sigi_model.loop import linear_loop
from sigi_model.network import Layer, Network
from sigi_verification.checker.equilibrium import prove_equilibrium
from sigi_verification.checker.exact import matrix, rational
from sigi_verification.checker.sos_region import Claim, sublevel
from sigi_verification.region import Ellipsoid, Union
from sigi_verification.volume import box_share, volume


def awkward_axes(random, states):
    """Units and semi-axes that are many decades apart, and a condition of up to 1e10."""
    left, right = (np.linalg.qr(random.standard_normal((states, states)))[0] for _ in range(2))
    thin = left * np.logspace(0, -random.uniform(0, 10), states) @ right
    return 10.0 ** random.uniform(-20, 20, (states, 1)) * thin


def near_the_edge(random, ellipsoid, count=60):
    rays = random.standard_normal((count, len(ellipsoid.axes)))
    lengths = 1 + random.choice([-1, 1], count) * 10.0 ** random.uniform(-18, 0, count)
    rays *= (lengths / np.linalg.norm(rays, axis=1))[:, None]
    return ellipsoid.centre + rays @ ellipsoid.axes.T


def exact_level(axes, centre, state):
    w = matrix(axes).solve(matrix(state) - fmpq_mat([[entry] for entry in centre]))
    return (w.transpose() * w)[0, 0]


@pytest.mark.parametrize("seed", range(24))
def test_an_ellipsoid_agrees_with_rationals_about_a_centre_that_is_no_binary_number(seed):
    random = np.random.default_rng(seed)
    axes = awkward_axes(random, 1 + seed % 6)
    distance = np.abs(axes).max(axis=1) * [0, 1, 1e6, 1e15][seed % 4]
    centre = [rational(entry) / 3 for entry in distance]
    ellipsoid = Ellipsoid(distance / 3, axes, [(entry, entry) for entry in centre])
    states = near_the_edge(random, ellipsoid)
    truth = [exact_level(axes, centre, state) <= 1 for state in states]
    assert ellipsoid.contains(states).tolist() == truth
    assert [bool(ellipsoid.contains(state)) for state in states] == truth
    assert ellipsoid.contains(states.reshape(6, 10, -1)).ravel().tolist() == truth


def test_an_enclosed_centre_counts_wherever_it_is():
    ellipsoid = Ellipsoid(np.zeros(1), np.eye(1), [(fmpq(-1, 4), fmpq(1, 4))])
    states = np.array([[0.75], [-0.75], [np.nextafter(0.75, 1)], [-0.76]])
    assert ellipsoid.contains(states).tolist() == [True, True, False, False]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-60, 1.0, 1e30])
def test_what_is_not_a_number_or_overflows_is_outside(size):
    ellipsoid = Ellipsoid(np.zeros(2), size * np.array([[1.0, 1.0], [1.0, -1.0]]))
    states = [[math.nan, 0], [math.inf, -math.inf], [1.7e308, -1.7e308], [5e-324, 0], [size, size]]
    assert ellipsoid.contains(np.array(states)).tolist() == [False, False, False, True, True]


@pytest.mark.parametrize("seed", range(12))
def test_a_shrunk_ellipsoid_stays_below_its_level(seed):
    random = np.random.default_rng(seed)
    axes, level = awkward_axes(random, 4), fmpq(1, 3 + seed)
    part = Ellipsoid(np.zeros(4), axes).shrunk(level)
    change = matrix(axes).solve(matrix(part.axes))
    stretches = np.linalg.svd(np.array(change.tolist(), dtype=float), compute_uv=False) ** 2
    assert float(level) * 0.999 < stretches.min()
    assert stretches.max() < float(level) * (1 + 1e-14)


def test_an_ellipsoid_that_is_shrunk_to_nothing_is_empty():
    nothing = Ellipsoid(np.zeros(2), np.eye(2)).shrunk(fmpq(1, 10**700))
    assert not nothing.contains(np.zeros(2))
    assert volume(nothing).value == 0


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("place", [0.0, 100.0])
def test_a_sublevel_set_agrees_with_rationals(unit, place):
    """u = clip(-relu(z + 1) + 1.1, +-0.5), with z = x / unit - place, rests at z = 1 / 15."""
    hidden = Layer(np.array([[1 / unit]]), np.array([1 - place]))
    network = Network((hidden, Layer(-np.ones((1, 1)), np.array([1.1]))), "relu")
    loop = linear_loop(np.eye(1), np.eye(1) * unit, network, np.array([0.5]))
    rest = prove_equilibrium(loop, np.array([place * unit]))
    form = np.eye(4) + 0.3
    claim = Claim(np.array([[3 * unit]]), 0.9, np.array([3.0, 4.0, 1.0]), form, 1, 1, 0.7)
    region = sublevel(loop, rest, claim)

    def inside(state):
        x, centre = Fraction(state), Fraction(str(rest.state[0][0]))
        z = Fraction(1 / unit) * x + Fraction(1 - place)
        raised = Fraction(1.1) - max(z, 0) + Fraction(1, 2)
        v = [(x - centre) / Fraction(3 * unit), Fraction(max(-z, 0), 3)]
        v += [Fraction(max(-raised, 0), 4), max(max(raised, 0) - 1, 0)]
        return sum(Fraction(form[i, j]) * v[i] * v[j] for i, j in np.ndindex(4, 4)) <= 0.7

    for side in (-1, 1):
        near, far = rest.centre[0], rest.centre[0] + side * 2.8 * unit
        for _ in range(70):
            middle = (near + far) / 2
            near, far = (middle, far) if inside(middle) else (near, middle)
        states = near + np.spacing(near) * np.r_[-8:9, -1e9, 1e9]
        truth = [inside(state) for state in states]
        assert len(set(truth)) == 2
        assert region.contains(states[:, None]).tolist() == truth


@pytest.mark.parametrize(("size", "place"), [(1e-60, 0), (1e-20, 1 / 3), (1e30, 0)])
def test_volumes_are_right_at_any_scale(size, place):
    """Two concentric ellipses with semi-axes 1 and 2 at right angles, times a ball."""
    flat = [np.diag([1.0, 2.0]), np.diag([2.0, 1.0])]
    cross = Union(tuple(Ellipsoid(np.full(2, float(place)), size * axes) for axes in flat))
    area = (4 * math.pi - 8 * math.atan(0.5)) * size**2
    found = volume(cross, samples=20_000)
    assert found.value / area == pytest.approx(1, abs=0.01)
    assert 0 < found.error < 0.01 * area
    ball = Ellipsoid(np.full(12, float(place)), size * np.eye(12))
    expected = math.log10(math.pi**6 / 720) + 12 * math.log10(size)
    assert volume(ball, samples=100).log10 == pytest.approx(expected, abs=1e-9)
    if not place:
        share = box_share(ball, np.full(12, size), samples=100)
        assert share.value == pytest.approx(math.pi**6 / 720 / 2**12)


def certificate_file(path, a, b, weight, link, **more):
    layers = [{"weight": weight, "bias": more.pop("bias", [0])}]
    loop = {"A": a, "B": b, "layers": layers, "activation": "relu", **more}
    proof = link if "kind" in link else {"kind": "chain", "links": [link]}
    document = {"version": 1, "model": "linear", "equilibrium": [0] * len(a)}
    path.write_text(json.dumps(document | {"loop": loop, "proof": proof}))
    return path


def test_states_in_very_unequal_units_are_told_apart(cli, tmp_path):
    link = {"axes": [[1e-8, 1e9], [1e-9, 1e-9]], "rate": 0.95, "multipliers": [4.5]}
    plant = [[0.5, 0], [-1.5e-18, 2]], [[0], [1e-9]]
    path = certificate_file(tmp_path / "c.json", *plant, [[1.5e-9, -1.5e9]], link, input_limit=1.1)
    (tmp_path / "x.csv").write_text("x1,x2\n2e8,1.8e-9\n-4e8,-2e-9\n6e8,6e-10\n")
    result = json.loads(cli("check", path, "--states", tmp_path / "x.csv", "--json").stdout)
    assert result["inside"] == [0, 0, 1]
    assert result["volume"] == pytest.approx(math.pi)


@pytest.mark.parametrize(
    ("states", "size", "number", "text"),
    [(6, 1e-60, 0, "5.168e-360"), (12, 1e30, None, "1.335e+360")],
)
def test_a_volume_beyond_binary64_is_reported(cli, tmp_path, states, size, number, text):
    link = {"axes": (size * np.eye(states)).tolist(), "rate": 0.5, "multipliers": []}
    plant = (np.eye(states) / 2).tolist(), [[0]] * states
    path = certificate_file(tmp_path / "c.json", *plant, [[0] * states], link)
    assert text in cli("check", path).stdout
    result = json.loads(cli("check", path, "--json").stdout)
    assert (result["valid"], result["volume"]) == (True, number)
    assert abs(result["log10_volume"]) == pytest.approx(360, abs=1)


def test_an_equilibrium_beyond_binary64_is_refused(cli, tmp_path):
    link = {"axes": [[1]], "rate": 0.5, "multipliers": []}
    path = certificate_file(tmp_path / "c.json", [[1]], [[1]], [[-5e-324]], link, bias=[1])
    assert "no equilibrium at the stated point" in cli("check", path, status=1).stderr


def test_a_frame_that_is_singular_but_for_rounding_is_refused(cli, tmp_path):
    proof = {"kind": "sos", "frame": [[3, 1], [1, 1 / 3]], "neurons": []}
    path = certificate_file(tmp_path / "c.json", [[0.5, 0], [0, 0.5]], [[0]] * 2, [[0, 0]], proof)
    assert "too thin" in cli("check", path, status=1).stderr
