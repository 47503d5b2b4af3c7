"""A valid proof is never taken for more than it is about."""

import numpy as np
import pytest
from written_loops import scalar_loop

from sigi_common.errors import InvalidCertificateError
from sigi_control.laws import load_law, lqr_loop
from sigi_model.controller_folder import load_controller
from sigi_model.loop_file import parse_loop, save_loop
from sigi_verification.certificate import Certificate, save_certificate
from sigi_verification.trust import certified_region


def stored(folder, loop, model, proof):
    """Return the controller of a loop file, with this proof beside it."""
    save_loop(loop, folder / "loop.json")
    controller, origin = load_controller(folder / "loop.json"), loop.plant.setpoint
    certificate = Certificate(model, loop, None, origin, proof)
    save_certificate(certificate, controller.certificate_path(model))
    return controller


def core(states, steps):
    """Claim that a tiny cube about the origin has shrunk after these steps."""
    trees = [{"cuts": [-1], "steps": [steps]}] * 2 * states
    cube = {"axes": (1e-4 * np.eye(states)).tolist(), "radius": [0] * states}
    entry = cube | {"rate": 0.9, "safe": False, "trees": trees}
    return {"kind": "reach", "substeps": 1, "core": entry}


def test_a_proof_about_its_matrices_is_not_one_for_the_nonlinear_robot(robot, tmp_path):
    controller = stored(tmp_path, lqr_loop(robot), "nonlinear", core(4, 600))
    assert certified_region(controller, None, "nonlinear").contains(np.zeros(4))
    with pytest.raises(InvalidCertificateError, match=r"its linearisation.*--model robust"):
        load_law(controller.path, robot, require="nonlinear")


def test_a_missing_proof_of_the_linearisation_points_to_that_of_the_plant(tmp_path):
    controller = stored(tmp_path, scalar_loop("sin(x) + u"), "nonlinear", core(1, 1))
    with pytest.raises(InvalidCertificateError, match="ask for the model nonlinear"):
        certified_region(controller)
    assert certified_region(controller, model="nonlinear").contains(0.0)


def test_cells_that_were_left_out_are_neither_safe_nor_remembered(tmp_path):
    plant = {"A": [[0.5]], "B": [[1]], "state_limits": [1], "activation": "relu"}
    loop = parse_loop(plant | {"layers": [{"weight": [[0]], "bias": [0]}]}, "loop")
    links = [{"axes": [[2]], "rate": 0.9, "cells": [{"gains": [[[0]], [[0]]]}] * 2}]
    false = {"centre": [0], "axes": [[1.5]], "cuts": [-1], "steps": [1], "ranks": [1], "safe": 1}
    proof = {"kind": "chain", "links": links, "paving": false, "widens": False}
    controller = stored(tmp_path, loop, "linear", proof)
    for _ in range(2):
        region = certified_region(controller, quickly=True)
        assert region.contains(1.2)
        assert not region.keeps_limits(1.2)
        with pytest.raises(InvalidCertificateError, match="may leave the limits"):
            certified_region(controller)
