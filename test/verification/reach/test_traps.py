"""Plants with a fault that sampling misses. The region excludes it and holds the equilibrium."""

import numpy as np
import pytest
from written_loops import layer, scalar_loop, written_loop

from sigi_verification.verify import verify

pytestmark = pytest.mark.usefixtures("coarse_volumes")
BUMP = "exp(-((x - 0.6180339)/1e-6)**2)"


def region_of(loop, work=0.6):
    verdict = verify(loop, work=work)
    assert verdict.certified, verdict.reason
    return verdict.region


def inside(shape, *states):
    return shape.contains(np.array(states, dtype=float)[:, None]).tolist()


@pytest.mark.parametrize(
    ("kind", "equation", "trapped"),
    [
        # The bump's top is a second equilibrium.
        ("next", f"x + u + 0.30901695*{BUMP}", [0.6180339]),
        # No path from beyond the bump can pass it, though an integrator steps over it.
        ("rate", f"4*u + 5*{BUMP}", [0.618035, 0.62, 0.7, 0.99]),
        ("next", "x + u + 1e-12*x/(x - 0.5)", [0.5]),  # a pole where cells meet
        ("rate", "4*u + 1e-12*x/(x - 0.5)", [0.5, 0.51, 0.9]),
        ("next", "x + u + 1e-9*x*sqrt(0.5 - x)", [np.nextafter(0.5, 1), 0.7]),
        ("next", "x + u + 0*log(0.5 - x)", [0.5, 0.7]),
        ("next", "x + u + x*exp(-1e5*(0.7 - x))", [0.7, 0.71, 0.9]),  # it overflows from 0.7071
    ],
)
def test_the_region_excludes_a_trap_and_holds_the_rest(kind, equation, trapped):
    region = region_of(scalar_loop(equation, kind))
    assert not any(inside(region.shape, *trapped))
    assert all(inside(region.safe, -0.9, -1e-3, 0.0, 1e-300, 1e-9, 0.1, 0.4))


def test_a_bump_beside_the_equilibrium_leaves_no_hole():
    region = region_of(scalar_loop("x + u + 5e-5*exp(-((x - 1e-4)/1e-6)**2)"))
    assert not any(inside(region.shape, 1e-4, 2e-4, 4e-4, 1e-4 * 2**13))
    assert all(inside(region.shape, -0.5, -1e-4, 0.0, 1e-5))


def test_a_failure_at_one_corner_of_the_parameters_counts():
    corner = "exp(1e5*(a - 1.25))*exp(1e5*(0.75 - b))"
    parameters = {"parameters": {"a": 1, "b": 1}, "uncertainty": {"a": 0.25, "b": 0.25}}
    region = region_of(scalar_loop(f"x + u + x**2*{corner}", **parameters))
    assert not any(inside(region.shape, 0.5, 0.6, 0.9))
    assert all(inside(region.shape, -0.2, 0.0, 0.2))


def test_an_equilibrium_that_is_unstable_at_one_corner_gets_no_proof_of_convergence():
    parameters = {"parameters": {"a": 1}, "uncertainty": {"a": 0.25}}
    loop = scalar_loop("x + u + 0.5001*x*exp(1e5*(a - 1.25))", **parameters)
    assert not verify(loop, work=0.5).certified


def test_a_tiny_unstable_neighbourhood_is_not_passed_over():
    assert not verify(scalar_loop("x + u + 0.6*x*exp(-(x/1e-12)**2)"), work=0.5).certified


def test_a_limit_that_is_broken_only_between_samples_is_not_kept():
    """Each sample is half a turn of a decaying spiral, so the samples alone stay on one line."""
    states = {"x": ("-4*x + 10*pi*y + u", (-1, 1)), "y": ("-4*y - 10*pi*x", (-0.4, 0.4))}
    region = region_of(written_loop(states, [layer([0, 0])], "rate"), work=2)
    assert region.contains([0.6, 0.0])
    assert not region.keeps_limits([0.6, 0.0])
    assert region.keeps_limits([0.3, 0.0])
    assert "between them" in region.statement[2]
