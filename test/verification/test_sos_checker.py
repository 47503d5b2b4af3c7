import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq
from small_loops import with_plant

from sigi_common.errors import InvalidCertificateError
from sigi_model.loop import linear_loop
from sigi_model.network import Layer, Network
from sigi_verification.checker import sos
from sigi_verification.checker.equilibrium import prove_equilibrium
from sigi_verification.checker.sos_identity import MAX_BASIS, MAX_TERMS, Prover
from sigi_verification.paper.ellipsoid import unit_set
from sigi_verification.paper.search import attempt
from sigi_verification.search.budget import Budget

IDENTITIES = {
    "reach": "successor of Q",
    "positivity": "not proved positive",
    "decrease": "not proved to decrease",
    "containment": "stay in Q",
}


def relu_network(*layers):
    return Network(tuple(Layer(np.array(w, float), np.array(b, float)) for w, b in layers), "relu")


def check(loop, proof):
    sos.check(loop, prove_equilibrium(loop, np.zeros(len(loop.A))), proof)


@pytest.fixture(scope="module")
def loop():
    """An unstable plant with a clipped input, and an equilibrium a little off the origin."""
    network = relu_network(
        ([[1, 0.5], [0, 1], [1, -1], [0.2, 0.1]], [0.3, 0.4, -0.2, 5]),
        ([[1, 0.3, 0.1, 0], [-0.5, -0.5, 0, -5]], [0.1, 26.35]),
        ([[-0.3, 0.9]], [-0.743]),
    )
    a, b = np.array([[1, 0.2], [0.1, 1]]), np.array([[0.02], [0.4]])
    return linear_loop(a, b, network, np.array([0.8]), np.array([0.3, 2.0]), np.array([[1.0, 2.0]]))


@pytest.fixture(scope="module")
def solved(loop):
    equilibrium = prove_equilibrium(loop, np.zeros(2))
    frame = 2.5 * unit_set(loop, equilibrium.centre).axes
    return attempt(loop, equilibrium, frame, "quartic", Budget())


@pytest.fixture
def proof(solved):
    return copy.deepcopy(solved)


def test_a_true_proof_is_accepted(loop, proof):
    check(loop, proof)
    depths = [neuron["depth"] for neuron in proof["neurons"]]
    assert min(depths) == 0 < max(depths[-2:])  # one neuron is dropped, and the input clips


def test_region_is_invariant_and_its_safe_part_keeps_the_limits(loop, proof):
    equilibrium = prove_equilibrium(loop, np.zeros(2))
    region, safe = pickle.loads(pickle.dumps(sos.shapes(loop, equilibrium, proof)))
    states = np.random.default_rng(0).uniform(-1, 1, (20000, 2)) * region.cover[0].extent
    states = states[region.contains(states)]
    kept = safe.contains(states)
    assert 100 < kept.sum() < len(states)
    assert region.contains(states[0])
    for step in range(400):
        assert region.contains(states).all()
        assert (np.abs(states[kept]) <= loop.state_limits).all()
        assert (np.abs(states[kept] @ loop.limit_rows.T) <= 1).all()
        states = loop.step(states)
        if step == 30:  # by now they have left the edge
            states, kept = states[::10], kept[::10]
    assert np.abs(equilibrium.centre).max() > 1e-4
    assert np.abs(states - equilibrium.centre).max() < 1e-9


def test_nothing_is_safe_when_the_equilibrium_breaks_a_limit(loop, proof):
    narrow = with_plant(loop, state_limits=np.array([1e-6, 1e-6]))
    equilibrium = prove_equilibrium(narrow, np.zeros(2))
    assert not sos.shapes(narrow, equilibrium, proof)[1].contains(equilibrium.centre)


@pytest.mark.parametrize("index", range(3))
def test_a_changed_weight_is_refused(loop, proof, index):
    layers = list(loop.network.layers)
    weight = layers[index].weight.copy()
    weight[0, 0] *= 1.01
    layers[index] = Layer(weight, layers[index].bias)
    with pytest.raises(InvalidCertificateError):
        check(replace(loop, network=Network(tuple(layers), "relu")), proof)


def test_a_lower_input_limit_is_refused(loop, proof):
    with pytest.raises(InvalidCertificateError):
        check(with_plant(loop, input_limit=loop.input_limit / 2), proof)


def test_an_unstable_loop_is_refused(loop, proof):
    with pytest.raises(InvalidCertificateError):
        check(with_plant(loop, B=-loop.B), proof)


def test_a_tanh_loop_is_refused(loop, proof):
    equilibrium = prove_equilibrium(loop, np.zeros(2))
    smooth = replace(loop, network=replace(loop.network, pattern="tanh"))
    with pytest.raises(InvalidCertificateError, match="ReLU"):
        sos.check(smooth, equilibrium, proof)


@pytest.mark.parametrize(
    ("name", "factor", "failure"),
    [
        ("level", 1.001, "stay in Q"),
        ("floor", 1.01, "not proved positive"),
        ("margin", 1e4, "not proved to decrease"),
        ("margin", 0, "must be positive"),
        ("floor", -1, "must be positive"),
        ("alpha", 100, "at most 1"),
        ("frame", 1.01, "break its bounds"),
        ("frame", 0, "singular"),
        ("lyapunov", 0, "not proved positive"),
    ],
)
def test_an_inflated_or_empty_claim_is_refused(loop, proof, name, factor, failure):
    proof[name] = (np.array(proof[name]) * factor).tolist()
    with pytest.raises(InvalidCertificateError, match=failure):
        check(loop, proof)


@pytest.mark.parametrize("name", IDENTITIES)
def test_a_corrupted_multiplier_is_refused(loop, proof, name):
    term = next(term for term in proof[name] if term.get("weights"))
    original = term["weights"][0]
    for value, failure in ((original + 1, IDENTITIES[name]), (-original, "is negative")):
        term["weights"][0] = value
        with pytest.raises(InvalidCertificateError, match=failure):
            check(loop, proof)


@pytest.mark.parametrize("name", IDENTITIES)
def test_an_empty_identity_is_refused(loop, proof, name):
    with pytest.raises(InvalidCertificateError, match=IDENTITIES[name]):
        check(loop, proof | {name: []})


def test_a_narrowed_or_dropped_neuron_is_refused(loop, proof):
    for name, factor in (("depth", 0.99), ("height", 0.99), ("depth", 0.0)):
        changed = copy.deepcopy(proof)
        changed["neurons"][0][name] *= factor
        if not factor:
            changed["lyapunov"] = [row[1:] for row in proof["lyapunov"][1:]]
        with pytest.raises(InvalidCertificateError, match="neuron 0 may break"):
            check(loop, changed)


@pytest.mark.parametrize("junk", [None, True, "1", {}, [[]], [None], float("nan"), 1e300, 10**400])
def test_a_malformed_proof_is_refused(loop, proof, junk):
    terms = proof["reach"]
    holders = [proof, proof["neurons"][0], terms[0], next(t for t in terms if t.get("squares"))]
    for holder in holders:
        for key, original in list(holder.items()):
            if holder is proof and key in ("kind", "basis"):
                continue
            holder[key] = junk
            with pytest.raises(InvalidCertificateError):
                check(loop, proof)
            holder[key] = original


def test_an_empty_proof_is_refused(loop):
    with pytest.raises(InvalidCertificateError, match="missing"):
        check(loop, {"kind": "sos"})


@pytest.mark.parametrize(
    ("terms", "failure"),
    [
        ([{"fact": 0, "others": [], "weights": []}] * (MAX_TERMS + 1), "more than"),
        ([{"fact": 0, "basis": [[]] * (MAX_BASIS + 1), "squares": []}], "basis"),
        ([{"fact": 0, "basis": [[0, 0, 0]], "squares": [[1]]}], "basis"),
        ([{"fact": -1, "others": [0], "weights": [1]}], "not there"),
        ([{"fact": 0, "basis": [[99]], "squares": [[1]]}], "not there"),
        # Fact 2 is the first neuron's w, on which its own bound must not rest.
        ([{"fact": 0, "others": [2], "weights": [0]}], "not there"),
    ],
)
def test_an_oversized_or_circular_proof_is_refused(loop, proof, terms, failure):
    proof["neurons"][0]["below"] = terms
    with pytest.raises(InvalidCertificateError, match=failure):
        check(loop, proof)


def test_a_product_too_large_to_expand_is_refused_beforehand():
    prover = Prover(2, 100)
    wide = sum(prover.variables) ** 2
    with pytest.raises(InvalidCertificateError, match="operations"):
        prover.times(wide, wide)


def by_hand(radius, alpha, level, depth=0.0):
    """A proof with V = y1^2 + 10 y2^2 for ``SHEAR``, where y+ = (3 y2, 0)."""
    return {
        "frame": [[radius, 0], [0, radius]],
        "neurons": [{"depth": depth, "below": []}],
        "lyapunov": [[1, 0], [0, 10]],
        "alpha": alpha,
        "level": level,
        "floor": 1,
        "margin": 1e-3,
        "reach": [{"fact": 0, "others": [2], "weights": [9]}],
        "positivity": [],
        "decrease": [],
        "containment": [{"fact": 0, "others": [2], "weights": [1]}],
    }


# Harmless while x1 <= 2; further out the neuron throws the state away.
SHEAR = linear_loop(
    np.array([[0.0, 3.0], [0.0, 0.0]]),
    np.array([[1.0], [0.0]]),
    relu_network(([[1, 0]], [-2]), ([[10]], [0])),
)


def test_a_region_whose_successor_jumps_out_of_q_is_refused():
    check(SHEAR, by_hand(radius=2, alpha=0.11, level=0.1))
    # V falls on all of the unit disc, where the neuron is off, and yet (0, 0.9) diverges.
    state = np.array([0.0, 0.9])
    for _ in range(10):
        state = SHEAR.step(state)
    assert state[0] > 1e6
    with pytest.raises(InvalidCertificateError, match="successor of Q"):
        check(SHEAR, by_hand(radius=2, alpha=0.25, level=10))
    with pytest.raises(InvalidCertificateError, match="stay in Q"):
        check(SHEAR, by_hand(radius=2, alpha=0.11, level=10))


def test_there_is_no_tolerance():
    proof = by_hand(radius=2, alpha=0.11, level=0.1)
    with pytest.raises(InvalidCertificateError, match="break its bounds"):
        check(SHEAR, proof | {"frame": [[float(np.nextafter(2, 3)), 0], [0, 2]]})
    with pytest.raises(InvalidCertificateError, match="not proved positive"):
        check(SHEAR, proof | {"floor": float(np.nextafter(1, 2))})
    marginal = with_plant(SHEAR, A=np.array([[0.0, 0.0], [0.0, -1.0]]))
    with pytest.raises(InvalidCertificateError, match="not proved to decrease"):
        check(marginal, proof | {"margin": 1e-60})


def test_a_remainder_that_is_accepted_is_nonnegative():
    random, prover, accepted = np.random.default_rng(0), Prover(2, 4), 0
    angles = np.linspace(0, 2 * np.pi, 24)
    grid = np.stack(np.meshgrid([0, 0.01, 0.3, 1], angles, *[[0, 0.01, 0.5, 1]] * 2)).reshape(4, -1)
    points = np.column_stack([grid[0] * np.cos(grid[1]), grid[0] * np.sin(grid[1]), *grid[2:]])
    for _ in range(1500):
        terms = {(0, 0, 0, 0): random.integers(8) * random.integers(2)}
        for _ in range(3):
            terms[tuple(2 * np.eye(4, dtype=int)[random.integers(4)])] = random.integers(-1, 5)
            powers = np.bincount(random.integers(4, size=random.integers(1, 5)), minlength=4)
            terms[tuple(powers)] = random.integers(-3, 4)
        exact = {tuple(map(int, powers)): fmpq(int(value)) for powers, value in terms.items()}
        try:
            prover.prove(prover.ring.from_dict(exact), [], [], "no")
        except InvalidCertificateError:
            continue
        accepted += 1
        assert sum(c * np.prod(points**powers, 1) for powers, c in terms.items()).min() > -1e-12
    assert 100 < accepted < 1400
