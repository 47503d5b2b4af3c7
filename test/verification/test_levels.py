import math
import warnings

import numpy as np
import pytest
from small_loops import in_units, random_loop, trapped_loop

from sigi_model.loop import linear_loop
from sigi_model.network import Layer, Network
from sigi_verification.search.budget import Budget
from sigi_verification.search.condition import sphere
from sigi_verification.search.levels import prove_levels
from sigi_verification.search.lyapunov import Objective, decrease, first_guess, saturated_guess

TRAP = np.array([0.5, 0.3])


def area(condition):
    return abs(np.linalg.det(condition.axes))


def proved_radii(radius, refit=lambda *_: None, vertices=math.inf):
    fitted = decrease(trapped_loop(TRAP, 0.01), radius * np.eye(2), 0.9, ())
    found = list(prove_levels(fitted, refit, area, (0.0, 1e-4), Budget(), vertices, map))
    assert all(tree.proved for _, tree in found)
    return [area(condition) ** 0.5 for condition, _ in found]


def test_it_proves_levels_from_the_start_to_the_top():
    radii = proved_radii(0.5)
    assert radii == sorted(set(radii))
    assert 0.01 < radii[0] < 0.02
    assert 0.49 < radii[-1] < 0.5


def test_it_stops_just_short_of_a_state_that_fails():
    assert 0.9 < proved_radii(5.0)[-1] / np.linalg.norm(TRAP) < 1


def test_a_failure_is_handed_back_for_a_new_fit():
    def refit(old, failures):
        assert np.abs(failures - TRAP).max() < 0.01
        return decrease(old.loop, np.diag([5.0, 0.2]), 0.9, ())

    assert proved_radii(1.0, refit)[-1] > 0.98


def test_it_stops_where_the_vertices_run_out():
    assert len(proved_radii(0.5, vertices=12)) == 1


def test_the_first_guess_does_not_depend_on_the_units():
    loop, units = random_loop(0, states=3), np.array([1e6, 1e-4, 1.0])
    with warnings.catch_warnings(action="error"):
        axes, _ = first_guess(in_units(loop, units), None)
    assert axes / units[:, None] == pytest.approx(first_guess(loop, None)[0], abs=1e-5)


def test_the_guess_for_a_clipped_gain_reaches_into_saturation_and_still_falls():
    a, b, gain = np.array([[1.0, 0.1], [0.2, 1.0]]), np.array([[0.0], [0.1]]), [[-8.0, -5.0]]
    loop = linear_loop(a, b, Network((Layer(np.array(gain), np.zeros(1)),), "relu"), np.ones(1))
    axes = saturated_guess(loop, Objective(None, np.eye(2) / 2), np.eye(2), 0.99, Budget())
    points = sphere(np.random.default_rng(0), 500, 2) * np.linspace(0.01, 1, 500)[:, None]
    assert decrease(loop, axes, 0.99, ()).slack(points).min() > 0
    assert np.linalg.norm(gain @ axes) > 2
    assert np.linalg.norm(axes, axis=1).max() < 2.001
