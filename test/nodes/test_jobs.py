"""Retraining and reverifying beside a balancing robot."""

import os
import signal
from importlib.util import find_spec
from pathlib import Path

import pytest
from stacks import (
    PATIENCE,
    descendants,
    gone,
    lqr_as_network,
    nodes_of,
    own_domain,
    quick_config,
    until,
    up,
)

from sigi_common.errors import RefusalError
from sigi_model.controller_folder import load_controller
from sigi_model.loop_file import load_loop, save_loop
from sigi_verification.trust import certified_region


@pytest.fixture(scope="module")
def stack(robot, tmp_path_factory):
    folder = tmp_path_factory.mktemp("jobs")
    with (
        own_domain(folder / "ros"),
        up("sim", "--controller=lqr", quick_config(robot, folder), log=folder / "log") as stack,
    ):
        stack.wait_for_mode("balancing")
        yield stack


def finished(stack, node):
    return stack.wait_for(node, lambda values: values["state"] != "running", 10 * PATIENCE)


def assert_undisturbed(stack, output):
    control = stack.wait_for("control", bool)
    assert (control["mode"], control["controller"]) == ("balancing", "lqr")
    assert list(output.iterdir()) == []


@pytest.mark.skipif(not find_spec("torch"), reason="the train extra is not installed")
@pytest.mark.parametrize("end", ["cancelled", "failed"])
def test_a_cancelled_or_crashed_training_leaves_nothing(stack, tmp_path, end):
    stack.set("synthesis", output=str(tmp_path), activate=True)
    stack.trigger("synthesis/retrain")
    with pytest.raises(RefusalError, match="still running"):
        stack.trigger("synthesis/retrain")
    workers = until(lambda: list(descendants(nodes_of(stack.process.pid)).values()))
    if end == "cancelled":
        stack.trigger("synthesis/cancel")
    else:
        os.kill(workers[0], signal.SIGKILL)
    assert finished(stack, "synthesis")["state"] == end
    assert all(map(gone, workers))
    assert_undisturbed(stack, tmp_path)


def test_a_failed_proof_publishes_nothing(stack, robot, tmp_path):
    loop = load_loop(Path(lqr_as_network(robot, tmp_path / "loop.json")))
    loop.network.layers[-1].weight[:] *= -1
    save_loop(loop, tmp_path / "loop.json")
    output = tmp_path / "out"
    stack.set("verification", target=str(tmp_path / "loop.json"), output=str(output), activate=True)
    stack.trigger("verification/reverify")
    assert "not certified" in finished(stack, "verification")["message"]
    assert_undisturbed(stack, output)


def test_a_new_proof_is_published_and_selected(stack, sigi, robot, tmp_path):
    network = lqr_as_network(robot, tmp_path / "loop.json")
    stack.set("verification", work=0.01)
    options = ["--activate", "--wait", f"--timeout={PATIENCE}"]
    result = sigi("ctl", "reverify", network, f"--output={tmp_path / 'out'}", *options)
    (folder,) = (tmp_path / "out").iterdir()
    assert result.stdout == f"{folder}\n"
    assert certified_region(load_controller(folder), robot).contains([0.0] * 4)
    control = stack.wait_for("control", lambda values: values["controller"] == str(folder))
    assert (control["mode"], control["certificate"]) == ("balancing", "linear")

    with pytest.raises(RefusalError, match="robust"):
        stack.set("control", require="robust")
    assert stack.get("control", "require") == "linear"
