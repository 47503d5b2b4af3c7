from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from small_loops import with_plant

from sigi_common.errors import InputError, RefusalError
from sigi_model.loop import linear_loop
from sigi_model.loop_file import load_loop
from sigi_model.network import Layer, Network
from sigi_verification.checker import sos
from sigi_verification.checker.equilibrium import prove_equilibrium
from sigi_verification.paper.ellipsoid import published_set, unit_set
from sigi_verification.paper.search import BASES, attempt, proofs
from sigi_verification.search.budget import Budget


def at_rest(loop):
    return prove_equilibrium(loop, np.zeros(len(loop.A)))


def scalar_loop(pole, weights, biases, outputs, limit=None):
    first = Layer(np.array(weights, float)[:, None], np.array(biases, float))
    network = Network((first, Layer(np.array([outputs], float), np.zeros(1))), "relu")
    return linear_loop(np.array([[pole]]), np.eye(1), network, limit and np.array([limit]))


def random_loop(seed):
    """A random plant and network, with the LQR's gain at the origin."""
    random = np.random.default_rng(seed)
    states, inputs = 2 + seed % 2, 1 + (seed % 3 == 2)
    a = np.eye(states) + 0.3 * random.standard_normal((states, states))
    b = random.standard_normal((states, inputs))
    cost = solve_discrete_are(a, b, np.eye(states), np.eye(inputs))
    gain = -np.linalg.solve(np.eye(inputs) + b.T @ cost @ b, b.T @ cost @ a)
    biases = random.uniform(0.2, 1, 5) * [1, 1, 1, -1, -1]
    first = Layer(random.standard_normal((5, states)), biases)
    weight = random.standard_normal((inputs, 5))
    weight[:, :3] = gain @ np.linalg.pinv(first.weight[:3])
    network = Network((first, Layer(weight, -weight @ np.maximum(biases, 0))), "relu")
    return linear_loop(a, b, network, np.ones(inputs))


def certified_states(loop, proof, count=4000):
    region, _ = sos.shapes(loop, at_rest(loop), proof)
    (ellipsoid,) = region.cover
    offsets = np.random.default_rng(0).uniform(-1, 1, (count, len(loop.A))) @ ellipsoid.axes.T
    states = ellipsoid.centre + offsets
    return region, states[region.contains(states)]


def assert_converges(loop, proof):
    region, states = certified_states(loop, proof)
    assert len(states) > 20
    for _ in range(500):
        states = loop.step(states)
        assert region.contains(states).all()
    assert np.abs(states - at_rest(loop).centre).max() < 1e-6


def test_the_published_set_has_the_published_volume(robot):
    axes = published_set(robot.state_limits).axes / robot.state_limits[:, None]
    assert np.pi**2 / 2 * abs(np.linalg.det(axes)) / 16 == pytest.approx(0.00235, abs=5e-6)


def test_q_solves_the_lyapunov_equation_in_scaled_states():
    loop = with_plant(random_loop(1), state_limits=np.array([0.1, 2.0, 30.0]))
    scale = np.diag(loop.state_limits)
    closed = np.linalg.solve(scale, (loop.A + loop.B @ loop.network.gain(np.zeros(3))) @ scale)
    axes = np.linalg.solve(scale, unit_set(loop, np.zeros(3)).axes)
    q = np.linalg.inv(axes @ axes.T)
    np.testing.assert_allclose(closed.T @ q @ closed - q, -np.eye(3), atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_no_certified_state_of_a_random_loop_fails_to_converge(seed):
    loop = random_loop(seed)
    found = list(proofs(loop, at_rest(loop), Budget(0.5 + (seed < 2)), basis=BASES[seed < 2]))
    sos.check(loop, at_rest(loop), found[-1])
    assert_converges(loop, found[-1])


def test_regions_grow_up_to_the_true_region_of_attraction():
    # x+ = 2 x + clip(-1.5 x, 1) converges exactly from |x| < 1.
    loop = scalar_loop(2.0, [1, -1], [0, 0], [-1.5, 1.5], limit=1.0)
    reach = [certified_states(loop, p)[1].max() for p in proofs(loop, at_rest(loop), Budget())]
    assert reach == sorted(reach)
    assert 0.9 < reach[-1] < 1


def test_a_tiny_trap_is_left_out():
    # A tent of width 2e-3 about x = 0.3 lifts x+ = 0.5 x to a second equilibrium.
    loop = scalar_loop(0.5, [1, 1, 1], [-0.299, -0.3, -0.301], [151, -302, 151])
    assert loop.step(np.array([0.3])) > 0.3
    *_, proof = proofs(loop, at_rest(loop), Budget())
    assert 0.25 < certified_states(loop, proof)[1].max() < 0.3


def test_neurons_in_v_prove_what_states_alone_cannot():
    # x+ = -2 x for x > 0, and -0.1 x for x < 0: stable, but x^2 grows at every other step.
    loop = scalar_loop(-0.1, [1], [0], [-1.9])
    assert attempt(loop, at_rest(loop), np.eye(1), "states", Budget()) is None
    for basis in BASES[1:]:
        assert_converges(loop, attempt(loop, at_rest(loop), np.eye(1), basis, Budget()))


def test_the_quartic_basis_multiplies_q_by_squares():
    loop = random_loop(0)
    frame = unit_set(loop, np.zeros(2)).axes
    proof = attempt(loop, at_rest(loop), frame, "quartic", Budget())
    bases = {term["fact"]: term["basis"] for term in proof["decrease"] if "basis" in term}
    assert bases[1] == [[0], [1]]
    assert [0, 1] in bases[0]
    assert_converges(loop, proof)


def test_a_linear_controller_is_certified():
    network = Network((Layer(np.array([[-1.5]]), np.zeros(1)),), "relu")
    loop = linear_loop(np.array([[2.0]]), np.eye(1), network, state_limits=np.ones(1))
    *_, proof = proofs(loop, at_rest(loop), Budget())
    assert certified_states(loop, proof)[1].max() > 0.98


def test_a_published_loop_with_its_equilibrium_off_the_origin(data):
    loop = load_loop(data / "loops" / "nfl_veripy_double_integrator_relu.json")
    *_, proof = islice(proofs(loop, at_rest(loop), Budget(), basis="states"), 2)
    assert_converges(loop, proof)


def test_refusals_say_why():
    loop = scalar_loop(0.5, [1], [1], [0.0])
    smooth = replace(loop, network=replace(loop.network, pattern="tanh"))
    with pytest.raises(RefusalError, match="ReLU networks only"):
        next(proofs(smooth, at_rest(smooth), Budget()))
    unstable = with_plant(loop, A=np.array([[1.25]]))
    with pytest.raises(RefusalError, match=r"pole of size 1\.25"):
        next(proofs(unstable, at_rest(unstable), Budget()))
    with pytest.raises(InputError, match="states, neurons, quartic"):
        next(proofs(loop, at_rest(loop), Budget(), basis="cubic"))
    assert not list(proofs(loop, at_rest(loop), Budget(0)))
