"""Floating point proves a cell only if exact arithmetic does, and leaves it few to prove."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from small_loops import in_units, random_loop

from sigi_model.controller_folder import load_controller
from sigi_model.network import Layer, Network
from sigi_verification.certificate import load_certificate
from sigi_verification.checker import cells, exact
from sigi_verification.checker.claim import check_certificate
from sigi_verification.checker.envelope import Envelope
from sigi_verification.checker.equilibrium import Equilibrium, prove_equilibrium
from sigi_verification.checker.exact import is_semidefinite, matrix, rounded
from sigi_verification.checker.polytope import Polytope, orthants
from sigi_verification.checker.rounding import surely_definite
from sigi_verification.checker.screen import output_bounds, surely_between, surely_positive


def far_cell(random, states):
    """A cell of the positive orthant, away from the origin."""
    cell = next(orthants(states)).split([1] * states + [1])[1]
    for _ in range(random.integers(5)):
        normal = random.integers(-(10**6), 10**6, states)
        offset = int(normal @ columns(cell)[0, :-1].mean(axis=1))
        cell = cell.split([*normal.tolist(), offset])[random.integers(2)]
    return cell


def columns(cell):
    whole = np.array(cell.points, dtype=float)
    return (whole / whole[:, -1:]).T[None]


def with_cancellation(network, size):
    """Nearly the same function, as the difference of two large ones."""
    *first, hidden, last = network.layers
    doubled = Layer(np.tile(hidden.weight, (2, 1)), np.tile(hidden.bias, 2))
    weight = np.hstack([last.weight * (1 + size), -last.weight * size])
    return Network((*first, doubled, Layer(weight, last.bias)), "relu")


def at_rest(network, state):
    """Any state serves as an equilibrium here, as no plant is involved."""
    signal, signals = matrix(state) / 3, []
    point = [(entry, entry) for entry in signal.entries()]
    for layer in network.layers:
        before = (matrix(layer.weight) * signal + matrix(layer.bias)).entries()
        signals.append([(entry, entry) for entry in before])
        signal = fmpq_mat([[max(entry, 0)] for entry in before])
    return Equilibrium(point, signals)


@pytest.mark.parametrize("seed", range(40))
def test_its_bounds_on_a_network_hold_the_exact_ones(seed):
    random = np.random.default_rng(seed)
    units = 10.0 ** random.uniform(-9, 9, 3)
    network = in_units(random_loop(seed, states=3, inputs=2), units).network
    network = with_cancellation(network, [0, 1e9][seed % 2])
    rest = at_rest(network, units * random.standard_normal(3) * [0, 1, 1e6][seed % 3])
    axes = units[:, None] * random.standard_normal((3, 3)) * [1e-3, 0.1, 1, 9, 1e4][seed % 5]
    cell, envelope = far_cell(random, 3), Envelope(network, rest, axes)
    low, high = output_bounds(network, np.column_stack([axes, rest.centre]), columns(cell))
    least, most = envelope.bounds(cell)
    for row, column in np.ndindex(least.shape):
        unit = cell.points[column][-1] * envelope.unit
        offset = Fraction(str(rest.signals[-1][row][0]))
        ends = [Fraction(bound[row, column], unit) + offset for bound in (least, most)]
        # The integers round outwards too, but by far less than one rounding in binary64.
        assert low[0, row, column] <= ends[0] <= ends[1] <= high[0, row, column]


@pytest.mark.parametrize("seed", range(16))
def test_the_last_gain_that_it_accepts_is_true_and_nearly_the_last_true_one(seed):
    random = np.random.default_rng(seed)
    loop, side, row = random_loop(seed, states=2, inputs=2, offset=1e-3), seed % 2, seed // 2 % 2
    rest, limit = prove_equilibrium(loop, np.zeros(2)), [None, np.array([0.05, 1])][seed // 4 % 2]
    axes, cell = random.standard_normal((2, 2)), far_cell(random, 2)
    envelope = Envelope(loop.network, rest, axes)

    def gains(value):
        result = np.array([np.full((2, 2), -100.0), np.full((2, 2), 100.0)])
        result[side, row] = value if side else -value
        return result

    def screened(value):
        return surely_between(loop.network, limit, rest, axes, [cell], gains(value)[None])[0]

    good, bad = 100.0, -100.0
    assert (screened(good), screened(bad)) == (True, False)
    for _ in range(62):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if screened(middle) else (good, middle)
    assert cells.is_between(cell, envelope, limit, gains(good))
    assert not cells.is_between(cell, envelope, limit, gains(good - 1e-9))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("weights", "point"),
    [
        ([1e200, 1e200, 1e-300, 1e-100], (1, 1)),  # overflows on the way to 1
        ([1e-200, 1e-200, 1e300, 1e100], (1, 1)),  # underflows on the way to 1
        ([1.0, 1.0], (10**400 + 1, 10**400)),
    ],
)
def test_neither_overflow_nor_underflow_proves_a_false_bound(weights, point):
    network = Network(tuple(Layer(np.array([[w]]), np.zeros(1)) for w in weights), "relu")
    cell, rest = Polytope([point, (2, 1)], [1, 2], 2), at_rest(network, np.zeros(1))
    gains = np.array([[-0.5, 0.5], [1.5, 1e30]]).reshape(2, 2, 1, 1)
    assert not surely_between(network, None, rest, np.eye(1), [cell] * 2, gains).any()


@pytest.mark.parametrize("size", [2, 4, 9, 30])
def test_a_matrix_that_is_indefinite_by_less_than_its_rounding_is_refused(size):
    random = np.random.default_rng(size)
    for _ in range(120 // size):
        units = 10.0 ** random.uniform(-20, 20, size)
        root = matrix(random.standard_normal((size - 1, size)) * units)
        singular, shift = root.transpose() * root, matrix(np.diag(units**2))
        for excess in (fmpq(-1, 10**17), fmpq(-1, 10**40), 0, fmpq(1, 10**7)):
            form = singular + shift * excess
            assert surely_definite(rounded(form), np.eye(size)[None])[0] == (excess > 0)
        if size < 30:
            assert not is_semidefinite(singular - shift * fmpq(1, 10**40))
            assert is_semidefinite(singular)
            assert not is_semidefinite(singular, strictly=True)


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_the_form_positive_only_at_gains_where_it_is(seed):
    random, inputs = np.random.default_rng(seed), 1 + seed % 3
    step = random.standard_normal((3, 3 + inputs)) / 9
    form = matrix(np.diag([1.0] * 3 + [0] * inputs)) - matrix(step).transpose() * matrix(step)
    ray, good, bad = random.standard_normal((2, inputs, 3)), 0.0, 1e3
    for _ in range(64):
        middle = (good + bad) / 2
        holds = surely_positive(rounded(form), middle * ray[None])[0]
        good, bad = (middle, bad) if holds else (good, middle)
    assert cells.is_nonnegative(form.numer_denom()[0], good * ray)
    assert not cells.is_nonnegative(form.numer_denom()[0], good * (1 + 1e-9) * ray)


def test_it_spares_a_real_certificate_nearly_all_exact_tests_which_agree_with_it(monkeypatch):
    certificate = load_certificate(load_controller("paper").certificate_path())
    del certificate.proof["links"][2:]
    calls = Counter()

    def counted(test):
        return lambda *arguments: calls.update([test.__name__]) or test(*arguments)

    for test in (cells.is_between, cells.is_nonnegative):
        monkeypatch.setattr(cells, test.__name__, counted(test))
    check_certificate(certificate)
    screened = calls.copy()
    for module, name in (
        (cells, "surely_between"),
        (cells, "surely_positive"),
        (exact, "surely_definite"),
    ):
        monkeypatch.setattr(module, name, lambda *arguments: np.zeros(len(arguments[-1]), bool))
    calls.clear()
    check_certificate(certificate)
    assert screened["is_nonnegative"] == 0
    assert screened["is_between"] < 0.3 * calls["is_between"]
