"""What the verification node's child process does, without the node."""

import pytest

from sigi_common.progress import silent
from sigi_control.laws import lqr_loop
from sigi_model.controller_folder import load_controller, save_controller
from sigi_model.robot.config import load_robot
from sigi_nodes.nodes.tasks import reverify
from sigi_verification.trust import certified_region


@pytest.fixture
def proved(tmp_path):
    def run(target, robot, name, work):
        settings = {
            "target": target,
            "model": "linear",
            "method": "best",
            "budget": 1,
            "work": work,
        }
        return reverify(robot, tmp_path / name, settings, silent), load_controller(tmp_path / name)

    return run


def test_a_smaller_proof_never_replaces_a_larger_one(proved, robot, tmp_path):
    bare = save_controller(tmp_path / "bare", lqr_loop(robot), robot.physics, {})
    _, small = proved(bare.path, robot, "small", 1e-3)
    _, large = proved(small.path, robot, "large", 0.5)
    assert large.certificate_path().read_bytes() != small.certificate_path().read_bytes()
    message, kept = proved(large.path, robot, "kept", 1e-3)
    assert "earlier proof" in message
    assert kept.certificate_path().read_bytes() == large.certificate_path().read_bytes()


def test_a_network_is_proved_for_the_running_robot(proved, robot, config_with):
    changed = load_robot(config_with({"body.mass": 0.35}))
    _, copy = proved("default", changed, "copy", 1e-3)
    assert certified_region(copy, changed).contains([0.0] * 4)
    assert copy.provenance["trained_for"] == robot.physics.model_dump()
    assert not copy.certificate_path("robust").exists()
