import json
from dataclasses import replace

import numpy as np
import pytest
from small_loops import assert_invariant_and_converging, certified_states, random_loop, trapped_loop

import sigi
from sigi_model.loop import linear_loop
from sigi_model.network import Layer, Network
from sigi_verification.checker.claim import check_certificate
from sigi_verification.region import Ellipsoid, Union
from sigi_verification.volume import box_share, volume

pytestmark = pytest.mark.usefixtures("coarse_volumes")


@pytest.mark.parametrize(
    ("seed", "activation", "states", "inputs"),
    [(0, "relu", 2, 1), (1, "tanh", 2, 1), (2, "relu", 3, 2), (3, "tanh", 3, 2), (4, "relu", 1, 1)],
)
def test_no_certified_state_of_a_random_loop_fails(seed, activation, states, inputs):
    loop = random_loop(seed, activation, states, inputs, offset=0.01)
    verdict = sigi.verify(loop, work=0.6)
    assert verdict.certified, verdict.reason
    region = sigi.check(verdict.certificate, loop)
    assert_invariant_and_converging(loop, region)
    assert "off the origin" in region.statement[0]
    safe = certified_states(region.safe, 200)
    for _ in range(200):
        assert (np.abs(safe) <= loop.state_limits).all()
        safe = loop.step(safe)


@pytest.mark.parametrize("seed", range(3))
def test_a_trap_too_small_to_sample_stays_outside(seed):
    place = np.random.default_rng(seed).uniform(0.1, 0.6, 2) * (-1) ** seed
    loop = trapped_loop(place, 10.0 ** (-3 - 2 * seed))
    assert np.allclose(loop.step(place), place, rtol=1e-12)
    verdict = sigi.verify(loop, work=1)
    assert verdict.certified
    assert not verdict.region.contains(place)
    assert_invariant_and_converging(loop, verdict.region, 100)


def test_more_states_than_cells_allow_are_certified():
    loop = random_loop(0, "tanh", states=11, inputs=4, widths=(16,))
    verdict = sigi.verify(loop, work=1)
    assert verdict.certified, verdict.reason
    assert_invariant_and_converging(loop, verdict.region)


def until(goal):
    """Return a progress callback that presses Ctrl-C after ``goal`` results."""
    calls = []

    def progress(stage, share):
        calls.append(stage)
        if len(calls) > goal:
            raise KeyboardInterrupt

    return progress


def test_published_loops_are_certified_and_their_regions_beaten(published_loop, monkeypatch):
    loop, notes = sigi.load_loop(published_loop), json.loads(published_loop.read_text())
    published, regions = notes["published"]["roa"], []

    def check_and_note(*arguments):
        regions.append(check_certificate(*arguments))
        return regions[-1]

    def stop_when_ahead(stage, share):
        if regions and (not published or beats(regions[-1], published)):
            raise KeyboardInterrupt

    monkeypatch.setattr("sigi_verification.verify.check_certificate", check_and_note)
    verdict = sigi.verify(loop, work=8, progress=stop_when_ahead)
    assert verdict.certified, verdict.reason
    assert verdict.region.equilibrium == pytest.approx(notes["check"]["equilibrium"], abs=1e-12)
    assert verdict.box_share is None
    states = certified_states(verdict.region.shape, 500)
    assert verdict.region.contains(loop.step(states)).all()
    assert not published or beats(verdict.region, published)


def beats(region, published):
    """Whether one ellipsoid has a smaller trace than the published P and, given P, more area."""
    area = np.pi / np.sqrt(np.linalg.det(published["P"])) if "P" in published else 0
    return any(
        np.sum(np.linalg.inv(part.axes) ** 2) < published["trace_P"] and part.volume > area
        for part in region.shape.cover
    )


def scalar_loop(a, gain):
    network = Network((Layer(np.array([[gain]]), np.zeros(1)),), "relu")
    return linear_loop(np.array([[a]]), np.eye(1), network, np.ones(1), np.full(1, 4.0))


def test_the_region_reaches_for_the_true_one():
    verdict = sigi.verify(scalar_loop(1.5, -1.0), work=0.7)  # saturation loses it at |x| = 2
    assert 0.47 < verdict.box_share < 0.5
    assert verdict.volume == pytest.approx(8 * verdict.box_share, rel=0.01)


def test_an_unstable_equilibrium_is_named_with_a_trajectory():
    loop = scalar_loop(1.5, -0.25)
    verdict = sigi.verify(loop)
    assert not verdict.certified
    assert "unstable (spectral radius 1.25)" in verdict.reason
    assert (verdict.box_share, verdict.volume) == (0, 0)
    assert loop.step(verdict.trajectory[:50]) == pytest.approx(verdict.trajectory[1:51])


def test_a_loop_without_equilibrium_shows_a_diverging_state():
    network = Network((Layer(np.zeros((1, 1)), np.ones(1)),), "relu")
    verdict = sigi.verify(replace(scalar_loop(1.0, 0.0), network=network))
    assert "no equilibrium" in verdict.reason
    assert np.diff(verdict.trajectory[:, 0]) == pytest.approx(1)


def test_an_exhausted_budget_names_a_second_equilibrium():
    verdict = sigi.verify(scalar_loop(1.5, -1.0), work=1e-9, method="paper")
    assert "budget" in verdict.reason
    assert "second equilibrium at (2)" in verdict.reason.replace("-", "")


def test_an_interrupt_keeps_the_best_so_far():
    verdict = sigi.verify(random_loop(0), work=1, progress=until(2))
    assert verdict.interrupted
    assert sigi.check(verdict.certificate).contains(np.zeros(2))


@pytest.mark.parametrize("budget", [0, -1, float("nan"), float("inf")])
def test_a_senseless_budget_is_refused(budget):
    with pytest.raises(sigi.InputError, match="budget"):
        sigi.verify(random_loop(0), budget=budget)


def test_volumes_lie_within_their_sampling_error():
    discs = Union(tuple(Ellipsoid(np.array([x, 0.0]), np.eye(2)) for x in (-0.5, 0.5)))
    found = volume(discs)
    assert 0 < found.error < 0.01
    assert abs(found.value - (4 * np.pi / 3 + np.sqrt(3) / 2)) < 4 * found.error
    share = box_share(discs.cover[0], np.array([0.5, 1.0]))  # half of the disc, in a box of area 2
    assert abs(share.value - np.pi / 4) < 4 * share.error
