import re

import numpy as np
import pytest
import yaml

from sigi_common.errors import InputError
from sigi_common.locations import shipped
from sigi_model.robot.config import load_robot, parse_robot, robot_text, save_robot

TEXT = shipped("config", "robot.yaml").read_text()


def changed(old, new):
    assert old in TEXT
    return TEXT.replace(old, new, 1)


SAME = {
    "tabs": re.sub(r"(?m)^  ", "\t", TEXT),
    "one tab": changed("  mass: 0.368", "\tmass:\t0.368"),
    "windows": "\ufeff" + TEXT.replace("\n", "\r\n"),
    "exponent": changed("sample_time: 0.01", "sample_time: 1e-2"),
    "whole": changed("pitch_rate: 6.0", "pitch_rate: 6"),
    "leading zero": changed("horizon: 30", "horizon: 030"),
    "decimal comma": changed("mass: 0.368", "mass: 0,368"),
    "quoted": changed("mass: 0.368", "mass: \u201c0.368\u201d"),
    "minus": changed("-0.078", "\u22120.078"),
    "no spaces": changed("mass: 0.368", "mass:0.368#kg"),
    "hard spaces": TEXT.replace("  ", "\u00a0\u00a0"),
    "upper case": re.sub(r"/DEV/\S+", lambda path: path[0].lower(), TEXT.upper()),
    "hyphen": changed("cog_offset", "CoG-offset"),
    "markers": f"---\n{TEXT}\n---\n",
    "alias": changed("cog_position: 25.0", "cog_position: &w 25").replace(
        "cog_velocity: 25.0", "cog_velocity: *w"
    ),
}
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))
REFUSED = {
    r"body.mass: is given twice, in lines \d+ and": changed("body:\n", "body:\n  Mass: 1\n"),
    "write 5.000 or 5000": changed("5000.0", "5,000"),
    "body.mass: is '368 g'; write a number alone": changed("mass: 0.368", "mass: 368 g"),
    "has 4 values.*decimal mark": changed("[0.5, 0.7]", "[0,5, 0,7]"),
    "body.mass: is nan": changed("mass: 0.368", "mass: .nan"),
    "body.mass: is 'yes'": changed("mass: 0.368", "mass: yes"),
    "mpc.horizon: is '1:30'": changed("horizon: 30", "horizon: 1:30"),
    "line 3: is not YAML": "version: 1\nsample_time: 0.01\nmass = 1\nbody: 2\n",
    "second document": f"{TEXT}---\n{TEXT}",
    "more than 10000 values": BOMB,
    "nested more than 16": "a: " + "[" * 100_000,
    "nested more": "a: &a [*a]",
    "version: is missing": changed("version: 1", ""),
    "holds no parameters": "# nothing\n",
}


@pytest.mark.parametrize("name", SAME)
def test_a_file_as_typed_gives_the_same_robot(robot, tmp_path, name):
    (tmp_path / "robot.yaml").write_bytes(SAME[name].encode())
    assert load_robot(tmp_path / "robot.yaml") == robot


@pytest.mark.parametrize("cause", REFUSED)
def test_a_fault_is_named(cause):
    with pytest.raises(InputError, match=cause):
        parse_robot(REFUSED[cause], "robot.yaml")


def test_the_text_of_a_robot_reads_back_exactly(robot):
    assert parse_robot(robot_text(robot), "text") == robot


def test_a_saved_copy_changes_only_the_values(tmp_path):
    path = tmp_path / "new.yaml"
    changes = {"motor.constant": np.float64(1e-5), "estimator.roll_gains": np.array([2.0, 0.2])}
    saved = save_robot(path, changes, remark="From the motor experiment.")
    assert load_robot(path) == saved
    assert yaml.safe_load(path.read_text())["motor"]["constant"] == 1e-5
    remark, *lines = path.read_text().splitlines()
    assert remark == "# From the motor experiment."
    differing = [pair for pair in zip(TEXT.splitlines(), lines, strict=True) if pair[0] != pair[1]]
    assert len(differing) == 2
    assert all(old[old.index("#") :] == new[old.index("#") :] for old, new in differing)


def test_saving_overwrites_only_when_asked_and_only_with_a_valid_robot(tmp_path):
    path = tmp_path / "robot.yaml"
    path.write_text(TEXT)
    with pytest.raises(InputError, match="exists already"):
        save_robot(path, {"body.mass": 0.4})
    with pytest.raises(InputError, match=r"body\.mass"):
        save_robot(path, {"body.mass": -1}, overwrite=True)
    assert path.read_text() == TEXT
    assert save_robot(path, {"body.mass": 0.4}, path, overwrite=True).body.mass == 0.4


def test_changing_an_anchored_value_leaves_its_aliases_alone(tmp_path):
    (tmp_path / "base.yaml").write_text(SAME["alias"])
    save_robot(tmp_path / "new.yaml", {"cost.cog_position": 9}, tmp_path / "base.yaml")
    cost = load_robot(tmp_path / "new.yaml").cost
    assert (cost.cog_position, cost.cog_velocity) == (9, 25)
