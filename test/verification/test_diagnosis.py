import numpy as np
import pytest
from small_loops import in_units, random_loop, with_plant

import sigi
from sigi_model.loop import linear_loop
from sigi_model.network import Layer, Network
from sigi_verification.diagnosis import Obstruction, explain, find_target

pytestmark = pytest.mark.usefixtures("coarse_volumes")


@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_the_equilibrium_is_found_in_any_units(activation):
    loop, units = random_loop(2, activation, 3, offset=0.01), np.array([1e6, 1e-4, 1.0])
    found = find_target(in_units(loop, units))
    assert found.centre / units == pytest.approx(find_target(loop).centre, rel=1e-9)


def rotation(radius, activation="relu"):
    """A rotation that shrinks by ``radius``; the network is idle while x1 < 1."""
    a = radius * np.array([[0.8, -0.6], [0.6, 0.8]])
    gain = 0.5 * (activation == "relu")
    layers = Layer(np.array([[1.0, 0]]), -np.ones(1)), Layer(np.array([[gain]]), np.zeros(1))
    return linear_loop(
        a, np.array([[0.0], [1]]), Network(layers, activation), None, np.full(2, 2.0)
    )


def test_a_very_slow_loop_is_proved_where_it_is_affine():
    loop = rotation(1 - 1e-7)
    region = sigi.check(sigi.verify(loop, work=0.1).certificate, loop)
    assert region.contains(np.array([[0.95, 0], [1.01, 0]])).tolist() == [True, False]


def test_a_slow_state_is_not_said_to_fail():
    reason = explain(rotation(1 - 1e-7), np.zeros(2), "no proof").reason
    assert "has not converged, though it may yet" in reason


@pytest.mark.parametrize(
    ("loop", "words"),
    [
        (rotation(1.0), "is marginally stable"),
        (rotation(1.0, "tanh"), "leaves its stability open"),
        (rotation(1 + 1e-7), "is unstable (spectral radius 1 + 1e-07)"),
        (with_plant(rotation(1.0), A=np.array([[-1.0, 1], [0, -1]])), "may drift away"),
        (with_plant(rotation(1.0), A=np.diag([1.0, 0.5])), "is marginally stable"),
    ],
)
def test_poles_on_or_past_the_unit_circle_are_told_apart(loop, words):
    reason = sigi.verify(loop).reason
    assert words in reason
    assert ("unstable" in reason) == ("unstable" in words)


def kinked(right, left):
    """x+ = right * x for x > 0, and left * x for x < 0."""
    first = Layer(np.ones((1, 1)), np.zeros(1))
    network = Network((first, Layer(np.array([[right - left]]), np.zeros(1))), "relu")
    return linear_loop(np.array([[left]]), np.eye(1), network)


def test_on_a_kink_one_jacobian_decides_nothing():
    assert not isinstance(find_target(kinked(-0.1, -2.0)), Obstruction)
    assert "appears unstable: in simulation" in find_target(kinked(1.5, 1.5001)).reason


def saturated(centre):
    """Stable at ``centre``; saturation makes unstable equilibria at a distance of 1."""
    layers = (
        Layer(np.ones((2, 1)), np.array([0.25, -0.25]) - centre),
        Layer(np.array([[-2.0, 2.0]]), np.array([0.5 - centre / 2])),
    )
    return linear_loop(
        np.array([[1.5]]), np.eye(1), Network(layers, "relu"), None, np.array([400.0])
    )


def test_an_equilibrium_that_a_refusal_offers_can_be_named_and_proved():
    loop = saturated(300.0)
    reason = sigi.verify(loop).reason
    assert "at (299) is unstable" in reason
    assert "--equilibrium=300 selects it" in reason
    verdict = sigi.verify(loop, equilibrium=[300.2], work=0.1)
    assert sigi.check(verdict.certificate, loop).equilibrium == pytest.approx([300])


@pytest.mark.parametrize("state", [[1.0], [0, np.nan], "origin", [1e300, 0]])
def test_a_senseless_equilibrium_is_refused(state):
    with pytest.raises(sigi.InputError, match="each of the loop's 2 states"):
        sigi.verify(rotation(0.5), equilibrium=state)
