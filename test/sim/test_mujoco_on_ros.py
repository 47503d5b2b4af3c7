import json

import pytest
from stacks import QUICK, own_domain

from sigi_logs.bag_reader import Bag

pytest.importorskip("mujoco")


def test_the_stack_runs_on_tyres_that_slip(sigi, config_with, tmp_path):
    # Only in MuJoCo does friction matter, so the fall shows which engine ran.
    config = config_with({"simulator.friction": 0.001, **QUICK})
    task = ("--task", "push", "--impulse", 0.15, "--runs", 1, "--duration", 4, "--stack", "sim")
    places = ("--config", config, "--out", tmp_path / "out")
    with own_domain(tmp_path / "ros"):
        done = sigi("experiment", "lqr", *task, *places, "--physics", "mujoco", "--json")
    (result,) = json.loads(done.stdout)["results"]
    assert (result["task"], result["falls"]) == ("push", 1)
    assert Bag(result["bags"][0]).robot.simulator.physics == "mujoco"
