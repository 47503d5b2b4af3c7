import json

import pytest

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
