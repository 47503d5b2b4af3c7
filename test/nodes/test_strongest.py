"""The certificate that status shows beside the required one."""

import shutil
import time
from pathlib import Path

import pytest

from sigi_common.progress import silent
from sigi_model.robot.config import load_robot
from sigi_nodes.nodes.strongest import StrongestCertificate
from sigi_nodes.nodes.tasks import select, strongest

STORED = Path(__file__).parents[1] / "release" / "stored"
FOLDER = str(STORED / "robust_controller")


@pytest.fixture(scope="module")
def released():
    robot = load_robot(STORED / "robot.yaml")
    return robot, select(FOLDER, robot, "linear", False, silent)


def test_a_robust_certificate_is_found_in_the_background(robot, monkeypatch):
    monkeypatch.setattr("sigi_nodes.nodes.strongest._NICENESS", 0)  # beside other tests
    selection = select("default", robot, "linear", False, silent)
    found = StrongestCertificate(selection)
    assert (found.model, found.checking) == ("linear", True)
    found.start(robot, pause=0)
    end = time.monotonic() + 300
    while found.checking and time.monotonic() < end:
        time.sleep(0.05)
    found.close()
    assert (found.model, selection.certificate) == ("robust", "linear")


def test_one_for_smaller_errors_or_another_estimator_or_network_does_not_count(released):
    robot, selection = released
    assert strongest(FOLDER, selection.law.digest, robot, silent) == "linear"
    observed = robot.changed({"estimator.observer": True})
    assert strongest(FOLDER, selection.law.digest, observed, silent) == "linear"
    assert strongest(FOLDER, "another digest", robot, silent) == ""


def test_nothing_is_checked_without_a_stronger_file(released, tmp_path):
    robot, _ = released
    folder = shutil.copytree(FOLDER, tmp_path / "net", ignore=shutil.ignore_patterns("*.robust.*"))
    for name, model in ((str(folder), "linear"), ("lqr", "none")):
        found = StrongestCertificate(select(name, robot, "linear", False, silent))
        assert (found.model, found.checking) == (model, False)
