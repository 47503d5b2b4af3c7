"""Small proofs, written by hand, that must not pass for more than they show."""

import numpy as np
import pytest
from written_loops import scalar_loop

from sigi_common.errors import InvalidCertificateError
from sigi_verification.certificate import Certificate
from sigi_verification.checker.claim import check_certificate


def checked(loop, rate, radius):
    """Check the claim that the core |x| <= 0.9 comes back in one step."""
    trees = [{"cuts": [-1], "steps": [1]}] * (1 if rate is None else 2)
    core = {"axes": [[0.9]], "radius": [radius], "rate": rate, "safe": True, "trees": trees}
    proof = {"kind": "reach", "substeps": 1, "core": core}
    return check_certificate(Certificate("nonlinear", loop, None, np.zeros(1), proof))


def test_a_limit_cycle_never_passes_for_convergence():
    equation, parameters = "-k*tanh(8*x)", {"k": 0.5}
    with pytest.raises(InvalidCertificateError, match="no rate"):
        checked(scalar_loop(equation, parameters=parameters), None, 1.0)
    region = checked(scalar_loop(equation, parameters=parameters, uncertainty={"k": 0.01}), None, 1)
    assert region.final_set.tolist() == [1.0]
    assert "not proved" in region.statement[0]


def test_a_proof_varies_what_is_defined_by_an_uncertain_parameter():
    plant = {"parameters": {"m": 1.0}, "definitions": {"a": "1.4*m"}}
    assert checked(scalar_loop("a*x + u", **plant, uncertainty={"m": 0.01}), 0.99, 0).contains(0.5)
    with pytest.raises(InvalidCertificateError, match="does not come back"):
        checked(scalar_loop("a*x + u", **plant, uncertainty={"m": 0.5}), 0.99, 0)


def test_equations_that_are_too_long_are_refused():
    sums = {f"d{i}": " + ".join(f"sin({100 * i + j}*x)" for j in range(100)) for i in range(16)}
    with pytest.raises(InvalidCertificateError, match="too long"):
        checked(scalar_loop("x + u", definitions=sums), 0.99, 0)
