"""A robust certificate is compared with the robot before its proof is checked."""

import numpy as np
import pytest

from sigi_common.errors import InvalidCertificateError
from sigi_control.laws import lqr_loop, strongest_region
from sigi_model.controller_folder import load_controller
from sigi_model.robot.assumptions import assumptions_for
from sigi_verification.certificate import Certificate
from sigi_verification.trust import accept, certified_region


@pytest.mark.parametrize("proof", [None, {"kind": "chain"}, {"kind": "sampled", "stages": [7]}])
def test_a_malformed_proof_is_refused_with_its_file_and_a_remedy(robot, proof):
    covered = assumptions_for(robot).model_dump()
    certificate = Certificate("robust", lqr_loop(robot), robot.physics, np.zeros(4), proof, covered)
    with pytest.raises(InvalidCertificateError, match=r"^mine\.json: .* invalid: .*sigi verify"):
        accept(certificate, "mine.json", robot=robot)


def test_what_is_not_covered_of_a_robot_with_the_papers_estimator_is_named(robot, capsys):
    older, controller = robot.changed({"estimator.observer": False}), load_controller("default")
    assert certified_region(controller, older, "robust").model == "robust"
    notice = capsys.readouterr().err
    assert "covers deadband up to" in notice
    assert "estimator.observer: true" in notice
    assert strongest_region(controller, older).model == "linear"


def test_the_shipped_robot_is_covered_without_a_notice(robot, capsys):
    assert strongest_region(load_controller("default"), robot).model == "robust"
    assert "covers" not in capsys.readouterr().err
