"""A robust certificate is compared with the robot before its proof is checked."""

import numpy as np
import pytest

from sigi_common.errors import InvalidCertificateError
from sigi_control.laws import lqr_loop
from sigi_model.robot.assumptions import assumptions_for
from sigi_verification.certificate import Certificate
from sigi_verification.trust import accept


@pytest.mark.parametrize("proof", [None, {"kind": "chain"}, {"kind": "sampled", "stages": [7]}])
def test_a_malformed_proof_is_refused_with_its_file_and_a_remedy(robot, proof):
    covered = assumptions_for(robot).model_dump()
    certificate = Certificate("robust", lqr_loop(robot), robot.physics, np.zeros(4), proof, covered)
    with pytest.raises(InvalidCertificateError, match=r"^mine\.json: .* invalid: .*sigi verify"):
        accept(certificate, "mine.json", robot=robot)
