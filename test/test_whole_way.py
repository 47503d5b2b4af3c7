"""From a robot whose parameters are hidden to a certified network that balances it."""

import json

import numpy as np
import pytest

from sigi_common.errors import InvalidCertificateError
from sigi_control.laws import load_law
from sigi_model.robot.config import load_robot
from sigi_model.robot.dynamics import sampled_model

ACTUAL = {
    "motor.constant": 1.75e-3,
    "motor.resistance": 10.9,
    "motor.deadband": 0.55,
    "body.inertia": 4.7e-4,
    "body.cog_height": 0.0075,
    "body.cog_offset": -0.03,
}


def test_identify_design_train_certify_balance(cli, config_with, tmp_path):
    def run(*arguments, config):
        return json.loads(cli(*arguments, "--config", config, "--json").stdout)

    guessed = config_with({"simulator.actual": ACTUAL})
    measured, folder = tmp_path / "measured.yaml", tmp_path / "controller"
    run("identify", "motor", "--periods", 1, "--out", measured, config=guessed)
    run("identify", "body", "--periods", 1, "--out", measured, "--overwrite", config=measured)
    robot = load_robot(measured)
    truth = robot.as_simulated().physics
    assert truth.motor_constant == ACTUAL["motor.constant"]
    assert robot.physics.model_dump() == pytest.approx(truth.model_dump(), rel=0.03)

    design = run("design", config=measured)
    assert np.array(design["B"]) == pytest.approx(sampled_model(truth)[1], rel=0.03)

    run("train", "--effort", 0.01, "--no-verify", "--out", folder, config=measured)
    verdict = run("verify", folder, "--work", 0.5, config=measured)
    assert verdict["certified"]
    assert verdict["box_share"] > 0
    cli("check", folder, "--config", measured)
    assert load_law(str(folder), robot, require="linear").region.contains(np.zeros(4))
    with pytest.raises(InvalidCertificateError):
        load_law(str(folder), load_robot(guessed), require="linear")

    balanced = run("simulate", folder, "--runs", 3, config=measured)
    assert balanced["falls"] == 0
    assert balanced["max"]["position"] < robot.limits.position
