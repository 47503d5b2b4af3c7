"""The quick test of a matrix of balls never accepts what the exact one refuses."""

import numpy as np
import pytest
from flint import arb, ctx

from sigi_verification.checker import robust_case
from sigi_verification.checker.robot_flow import BALLS


@pytest.mark.parametrize("radius", [0.0, 1e-12, 1e-6])
def test_it_agrees_with_exact_arithmetic_near_a_singular_matrix(radius, monkeypatch):
    random, quick, accepted = np.random.default_rng(0), robust_case._is_clearly_definite, 0
    monkeypatch.setattr(robust_case, "_is_clearly_definite", lambda _: False)
    with ctx.workprec(128):
        for shift in np.outer([-1, 1], 10.0 ** np.arange(-24, 0)).flat:
            factor = BALLS.array(random.standard_normal((6, 5)))
            square = factor @ factor.T + BALLS.array(np.eye(6)) * shift + arb(0, radius)
            if quick(square + square.T):
                accepted += 1
                assert shift > radius
                assert robust_case._is_semidefinite(square)
    assert accepted >= 3


@pytest.mark.parametrize("entry", ["nan", "inf", "[1 +/- inf]", "[1 +/- 1e400]", "[1 +/- 2]"])
def test_a_ball_that_may_be_negative_is_refused(entry):
    assert not robust_case._is_clearly_definite(np.array([[arb(1), arb(0)], [arb(0), arb(entry)]]))
