import json

import pytest
from sample_plants import EXAMPLES

from sigi_logs.bag_reader import open_bag
from sigi_model.controller_folder import load_controller


def test_a_short_demo_goes_the_whole_way(sigi, cli, tmp_path):
    earlier = tmp_path / "sigi-demo" / "report.html"
    earlier.parent.mkdir()
    earlier.write_text("earlier")
    run = sigi("demo", "--effort", 0.01, "--json", cwd=tmp_path, timeout=1800)
    result = json.loads(run.stdout)
    assert earlier.read_text() == "earlier"
    assert result["report"] == "sigi-demo-2/report.html"

    controller = load_controller(tmp_path / result["controller"])
    assert controller.digest != load_controller("default").digest
    checked = json.loads(cli("check", controller.path, "--json").stdout)
    assert checked["box_share"] == max(proof["box_share"] for proof in result["proofs"].values())
    assert checked["box_share"] > 0
    assert result["run"]["falls"] == 0
    assert result["run"]["balanced_seconds"] > 3
    with open_bag(tmp_path / result["bag"]) as bag:
        assert [digest for *_, digest in bag.controllers] == [controller.digest]
    assert "certified region" in (tmp_path / result["report"]).read_text().lower()


def test_a_plants_demo_ends_with_a_certificate_a_simulation_and_code(cli, tmp_path):
    flags = ("--plant", EXAMPLES / "pendulum.yaml", "--effort", 0.01, "--out", tmp_path / "demo")
    result = json.loads(cli("demo", *flags, "--json").stdout)
    checked = json.loads(cli("check", result["controller"], "--json").stdout)
    assert checked["box_share"] == result["proofs"]["best"]["box_share"] > 0.2
    assert (tmp_path / "demo" / "controller" / "certificate.nonlinear.json").exists()
    assert [runs["converged"] for runs in result["simulation"].values()] == [5, 5, 5]
    assert "torque" in (tmp_path / "demo" / "controller.c").read_text()
    assert "theta" in (tmp_path / "demo" / "report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--effort", "nan"), "--effort: is nan"),
        (("--effort", "0"), "--effort: is 0"),
        (("--out", "."), "is not an empty folder"),
        (("--out", "robot.yaml/below"), "cannot be written"),
        (("--config", "robot.yaml"), "robot.yaml: "),
    ],
)
def test_a_hopeless_demo_is_refused_before_training(cli, config_with, monkeypatch, flags, words):
    folder = config_with({"motor.constant": 1e-12}).parent
    monkeypatch.chdir(folder)
    assert words in cli("demo", *flags, status=2).stderr.splitlines()[-1]
    assert [path.name for path in folder.iterdir()] == ["robot.yaml"]
