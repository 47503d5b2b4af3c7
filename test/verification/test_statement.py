"""What a linear certificate says, and what it refuses to speak about."""

import math

import numpy as np
import pytest

from sigi_cli.verdicts import summary
from sigi_common.errors import InputError, InvalidCertificateError
from sigi_common.files import digest
from sigi_model.loop import linear_loop
from sigi_model.loop_file import loop_document, parse_loop
from sigi_model.network import Layer, Network
from sigi_verification.certificate import Certificate
from sigi_verification.trust import check
from sigi_verification.verdict import measured


def discs(*radii):
    """x+ = x / 2 in the box |x| <= 1."""
    network = Network((Layer(np.zeros((1, 2)), np.zeros(1)),), "relu")
    loop = linear_loop(np.eye(2) / 2, np.ones((2, 1)), network, state_limits=np.ones(2))
    links = [{"axes": [[r, 0], [0, r]], "rate": 0.75, "multipliers": []} for r in radii]
    return Certificate("linear", loop, None, np.zeros(2), {"kind": "chain", "links": links})


def test_it_gives_what_a_paper_would_cite():
    certificate = discs(0.5, 1, 2)
    result = summary(measured(certificate, check(certificate)))
    text = " ".join(result["statement"])
    assert result["loop_sha256"] == digest(loop_document(certificate.loop))
    for words in (result["loop_sha256"], "at least 25 % a step", "first 2 ellipsoids", "4 inside"):
        assert words in text
    assert result["ellipsoids"][2] == {"P": [[0.25, 0], [0, 0.25]], "rate": 0.75}
    assert result["volume_in_box"] == pytest.approx(4)
    assert result["volume_outside_box"] == pytest.approx(4 * math.pi - 4, rel=0.01)


def test_a_region_that_leaves_the_box_is_not_called_safe():
    assert "no state is proved to keep" in " ".join(check(discs(2)).statement)


@pytest.mark.parametrize("states", [[[0.0], [5.0]], [0.0], 0.0, [0.0, 0.0, 0.0]])
def test_a_column_or_a_number_is_not_repeated_into_a_state_that_is_inside(states):
    with pytest.raises(InputError, match="give 2 numbers"):
        check(discs(1)).contains(states)


def test_a_linear_certificate_is_not_one_for_a_plant_with_equations():
    plant = {
        "version": 1,
        "sample_time": 1,
        "states": [{"name": name, "limits": [-1, 1], "next": f"{name}/2 + u"} for name in "ab"],
        "inputs": [{"name": "u", "limits": [-1, 1]}],
    }
    layers = loop_document(discs(1).loop)["layers"]
    with pytest.raises(InvalidCertificateError, match="another loop"):
        check(discs(1), parse_loop({"version": 2, "plant": plant, "layers": layers}, "loop"))


@pytest.mark.parametrize("rate", ["0.5", None, [0.5], True, math.nan, 10**400, 1.0])
def test_a_rate_is_validated_before_it_is_quoted(rate):
    certificate = discs(1, 2)
    certificate.proof["links"][1]["rate"] = rate
    with pytest.raises(InvalidCertificateError, match="rate"):
        check(certificate)
