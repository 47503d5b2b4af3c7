import json
import shutil

import pytest
from small_loops import random_loop

from sigi_common.errors import InputError
from sigi_model.controller_folder import SHIPPED, load_controller, save_controller
from sigi_model.loop_file import save_loop
from sigi_model.robot.loop import robot_loop


@pytest.fixture
def folder(robot, tmp_path):
    return save_controller(tmp_path / "mine", random_loop(0), robot.physics, {"seed": 3}).path


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_controllers_are_for_the_shipped_robot(robot, name):
    controller = load_controller(name)
    expected = robot_loop(robot, controller.loop.network)
    assert controller.physics == robot.physics
    for field in ("A", "B", "input_limit", "state_limits", "limit_rows"):
        assert getattr(controller.loop, field) == pytest.approx(getattr(expected, field))
    assert controller.provenance["command"].startswith(f"sigi train --recipe {name.split('-')[0]}")


def test_a_folder_can_be_moved_and_is_identified_by_its_loop(robot, folder, tmp_path):
    moved = load_controller(shutil.move(folder, tmp_path / "with spaces"))
    assert (moved.physics, moved.provenance) == (robot.physics, {"seed": 3})
    assert moved.certificate_path("robust") == moved.path / "certificate.robust.json"
    for seed in (0, 1):
        save_loop(random_loop(seed), tmp_path / "bare.json")
        bare = load_controller(tmp_path / "bare.json")
        assert (bare.digest == moved.digest) == (seed == 0)
    assert bare.certificate_path() == tmp_path / "bare.certificate.linear.json"


@pytest.mark.parametrize("name", ["loop.json", "controller.json"])
def test_a_truncated_or_missing_file_is_named(folder, name):
    (folder / name).write_text((folder / name).read_text()[:200])
    with pytest.raises(InputError, match=f"{name}: line .* is cut short"):
        load_controller(folder)
    (folder / name).unlink()
    with pytest.raises(InputError, match=f"{name}: cannot be read"):
        load_controller(folder)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "upgrade Sigi"),
        ({"physics": None}, "physics: is not valid"),
        ({"physics": {"gravty": 9.81}}, "did you mean gravity"),
        ({"physics": {"\x1b[2J" * 1000: 1}}, r"physics: '\\x1b.{,40}: is not a known field"),
        ({"provenance": []}, "provenance: is not an object"),
    ],
)
def test_a_fault_in_the_manifest_is_named(folder, change, words):
    path = folder / "controller.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=words):
        load_controller(folder)


@pytest.mark.parametrize("name", ["", "defualt", "~nobody-here/folder", "x" * 5000, "a\0b"])
def test_an_unknown_name_is_refused(name):
    with pytest.raises(InputError, match="is not a known controller"):
        load_controller(name)
