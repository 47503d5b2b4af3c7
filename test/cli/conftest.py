import json

import pytest

from sigi_control import laws
from sigi_model.controller_folder import save_controller
from sigi_model.loop_file import save_loop

# x+ = 2 x + clip(-1.5 x, +-1) converges exactly for |x| < 1, half of the state box.
SCALAR = {
    "A": [[2]],
    "B": [[1]],
    "layers": [{"weight": [[1], [-1]], "bias": [5, 5]}, {"weight": [[-0.75, 0.75]], "bias": [0]}],
    "activation": "relu",
    "input_limit": 1,
    "state_limits": [2],
}


@pytest.fixture
def loop_with(tmp_path):
    """Write the scalar loop, with some keys changed."""

    def write(name="loop.json", **changes):
        (tmp_path / name).write_text(json.dumps(SCALAR | changes))
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def lqr_loop(robot):
    return laws.lqr_loop(robot)


@pytest.fixture
def folder(robot, lqr_loop, tmp_path):
    """A controller folder for the robot, with no certificate."""
    save_loop(lqr_loop, tmp_path / "bare.json")
    return save_controller(tmp_path / "controller", lqr_loop, robot.physics, {}).path
