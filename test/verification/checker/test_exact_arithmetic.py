import math
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq, fmpq_mat
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from small_loops import random_loop

from sigi_common.errors import InvalidCertificateError
from sigi_model.loop import linear_loop
from sigi_model.network import Layer, Network
from sigi_verification.checker.envelope import Envelope
from sigi_verification.checker.equilibrium import exact_state, prove_equilibrium
from sigi_verification.checker.exact import is_semidefinite, matrix, numbers
from sigi_verification.checker.polytope import grazes, orthants
from sigi_verification.checker.sectors import sectors

seeds = st.integers(0, 10_000)


def test_definiteness_has_no_tolerance():
    tiny = fmpq(1, 10**400)
    assert is_semidefinite(fmpq_mat([[1, 1], [1, 1]]))
    assert not is_semidefinite(fmpq_mat([[1, 1], [1, 1]]), strictly=True)
    assert is_semidefinite(fmpq_mat([[1, 1], [1, 1 + tiny]]), strictly=True)
    assert not is_semidefinite(fmpq_mat([[1, 1], [1, 1 - tiny]]))
    assert not is_semidefinite(fmpq_mat([[1, 3], [0, 1]]))
    assert not is_semidefinite(fmpq_mat([[-1, 0], [0, -1]]))


@given(seeds)
def test_definiteness_agrees_with_eigenvalues(seed):
    random = np.random.default_rng(seed)
    square = random.standard_normal((5, 5))
    square = square + square.T + 4 * np.eye(5)
    assert is_semidefinite(matrix(square)) == (np.linalg.eigvalsh(square)[0] > 0)


@pytest.mark.parametrize(
    "value",
    [
        None,
        [],
        [1],
        [1, 2, 3],
        [1, "2"],
        [1, True],
        [1, math.nan],
        [1, 1e300],
        [1, 1e-300],
        [[1], [2]],
    ],
)
def test_a_proofs_numbers_are_validated(value):
    with pytest.raises(InvalidCertificateError):
        numbers({"field": value}, "field", 2)


def vertices(cell):
    return np.array([[entry / point[-1] for entry in point[:-1]] for point in cell.points])


def random_cell(random, dimension, cuts):
    """Return a cell, and the rows (normal, offset) that define it."""
    cell = next(orthants(dimension))
    rows = [[*-np.eye(dimension)[axis], 0] for axis in range(dimension)]
    rows.append([*np.ones(dimension), vertices(cell).sum(axis=1).max()])
    for _ in range(cuts):
        normal = random.integers(-3, 4, dimension) * 1000  # small entries make degenerate cells
        offset = 0 if random.random() < 0.3 else int(normal @ vertices(cell).mean(axis=0))
        heights, side = vertices(cell) @ normal - offset, random.integers(2)
        if heights.min() < -1e-6 and heights.max() > 1e-6:
            cell = cell.split([*normal.tolist(), offset])[side]
            rows.append(np.r_[normal, offset] * (1 - 2 * side))
    return cell, np.array(rows)


@given(seeds, st.integers(1, 5))
def test_a_cells_points_span_the_intersection_of_its_half_spaces(seed, dimension):
    random = np.random.default_rng(seed)
    cell, rows = random_cell(random, dimension, 8)
    for direction in random.standard_normal((4, dimension)):
        lowest = linprog(direction, rows[:, :-1], rows[:, -1], bounds=(None, None)).fun
        assert (vertices(cell) @ direction).min() == pytest.approx(lowest, abs=1e-7)


@pytest.mark.parametrize("dimension", range(1, 8))
def test_the_orthants_hold_the_ball(dimension):
    cells = list(orthants(dimension))
    assert len({tuple(np.sign(vertices(cell).sum(axis=0))) for cell in cells}) == 2**dimension
    assert all(Fraction(max(map(abs, cell.points[0][:-1])), 256) ** 2 > dimension for cell in cells)


def test_only_planes_clear_of_the_ball_graze_it():
    assert grazes([3, 4, 5])
    assert not grazes([3 * 10**30, 4 * 10**30, 5 * 10**30 - 1])
    assert not grazes([3, 4, -5])


@given(seeds, st.sampled_from(["relu", "tanh"]), st.sampled_from([0.01, 1.0, 8.0]))
def test_the_envelope_holds_the_network(seed, activation, size):
    random = np.random.default_rng(seed)
    loop = random_loop(seed % 5, activation, states=3, inputs=2, widths=(8, 8), offset=0.001)
    rest = prove_equilibrium(loop, np.zeros(3))
    axes = size * random.standard_normal((3, 3))
    cell, _ = random_cell(random, 3, seed % 6)
    envelope = Envelope(loop.network, rest, axes)
    scale = np.array([point[-1] * envelope.unit for point in cell.points], dtype=object)
    low, high = ((bound / scale).astype(float) for bound in envelope.bounds(cell))
    mixes = np.vstack([np.eye(len(scale)), random.dirichlet(np.full(len(scale), 0.3), 300)])
    outputs = loop.network(rest.centre + mixes @ vertices(cell) @ axes.T) - loop.network(
        rest.centre
    )
    assert (mixes @ low.T <= outputs + 1e-11).all()
    assert (mixes @ high.T >= outputs - 1e-11).all()


@given(seeds, st.sampled_from(["relu", "tanh"]), st.sampled_from([0.1, 1.0, 5.0]))
def test_the_sectors_hold_every_neuron(seed, activation, size):
    random = np.random.default_rng(seed)
    loop = random_loop(seed % 5, activation, offset=0.001)
    rest, axes = prove_equilibrium(loop, np.zeros(2)), size * random.standard_normal((2, 2))
    points = random.standard_normal((500, 3))
    points = (points / np.linalg.norm(points, axis=1, keepdims=True))[:, :2]
    signal = rest.centre + np.vstack([np.zeros(2), points]) @ axes.T
    bend = np.tanh if activation == "tanh" else lambda z: np.maximum(z, 0)
    bends = [bend, bend, lambda z: np.clip(z, -1, 1)]
    for layer, function, found in zip(
        loop.network.layers, bends, sectors(loop, rest, axes), strict=True
    ):
        before = signal @ layer.weight.T + layer.bias
        signal = function(before)
        least, most = np.array([[float(s.least), float(s.most)] for s in found]).T
        step, change = before - before[0], signal - signal[0]
        assert ((change - least * step) * (most * step - change) >= -1e-12).all()


def scalar_loop(activation, bias):
    layers = (Layer(np.ones((1, 1)), np.ones(1)), Layer(-np.ones((1, 1)), np.array([bias])))
    return linear_loop(np.eye(1), np.eye(1) * 0.75, Network(layers, activation))


def test_a_relu_equilibrium_is_exact_however_small():
    found = prove_equilibrium(scalar_loop("relu", 1 + 2.0**-52), np.zeros(1))
    assert exact_state(found)[0, 0] == fmpq(1, 2**52)


def test_a_tanh_equilibrium_is_enclosed():
    ((low, high),) = prove_equilibrium(scalar_loop("tanh", 0.5), np.array([-0.4])).state
    assert 0 < high - low < fmpq(1, 10**30)
    assert float(low) == pytest.approx(math.atanh(0.5) - 1, abs=1e-15)


@pytest.mark.parametrize(("activation", "bias"), [("relu", -1.0), ("tanh", 1.5)])
def test_a_loop_without_equilibrium_is_refused(activation, bias):
    with pytest.raises(InvalidCertificateError):
        prove_equilibrium(scalar_loop(activation, bias), np.zeros(1))
