import json
import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest

from sigi_common.errors import InputError
from sigi_control.design_file import (
    MissingDesignError,
    design_key,
    load_design,
    path_beside,
    path_in_cache,
    read_design,
    save_design,
)


def test_a_design_reads_back_bit_for_bit(robot, tmp_path):
    design = load_design(robot.plant)
    save_design(design, tmp_path / "d.json")
    again = read_design(tmp_path / "d.json")
    assert all(
        np.array_equal(getattr(again, f.name), getattr(design, f.name)) for f in fields(again)
    )


def test_the_key_follows_exactly_the_parameters_that_matter(robot):
    unused = {"body.cog_offset", "wheel.track", "motor.counts_per_turn"}
    document = robot.model_dump()
    for section in ("body", "wheel", "motor", "limits", "cost", "mpc"):
        for name, value in document[section].items():
            field = f"{section}.{name}"
            if isinstance(value, tuple):
                other = (*value[:-1], value[-1] * 2)
            else:  # each change lowers the input limit, where it bears on it
                other = value - 1 if isinstance(value, int) else value * 0.99
                other = value * 1.01 if name == "deadband" else other
            same = design_key(robot.changed({field: other}).plant) == design_key(robot.plant)
            assert same == (field in unused), field
    assert design_key(robot.changed({"estimator.velocity_cutoff": 80}).plant) == design_key(
        robot.plant
    )


def test_a_stale_design_is_never_used_and_the_error_names_the_command(robot, tmp_path):
    config = tmp_path / "mine.yaml"
    save_design(load_design(robot.plant), path_beside(config))
    with pytest.raises(MissingDesignError, match=r"sigi design --config .*mine\.design\.json"):
        load_design(robot.changed({"body.mass": 0.51}).plant, config)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: text.replace('"horizon": 30', '"horizon": 31'), "checksum"),
        (lambda text: json.dumps(json.loads(text) | {"version": 3}), "upgrade Sigi"),
    ],
)
def test_a_damaged_file_is_refused_but_a_damaged_cache_is_only_a_miss(
    robot, tmp_path, damage, words
):
    changed, config = robot.changed({"body.mass": 0.52}), tmp_path / "mine.yaml"
    for path in (path_in_cache(changed.plant), path_beside(config)):
        save_design(replace(load_design(robot.plant), key=design_key(changed.plant)), path)
        assert load_design(changed.plant, config).key == design_key(changed.plant)
        path.write_text(damage(path.read_text()))
    with pytest.raises(MissingDesignError):
        load_design(changed.plant)
    with pytest.raises(InputError, match=words):
        load_design(changed.plant, config)


def test_an_edited_design_of_a_plant_file_names_the_flag_for_plants(robot, tmp_path):
    plant, beside = replace(robot.plant, design_key=""), tmp_path / "mine.design.json"
    save_design(load_design(robot.plant), beside)
    beside.write_text(beside.read_text().replace('"horizon": 30', '"horizon": 31'))
    with pytest.raises(InputError, match=r"checksum.*sigi design --plant"):
        load_design(plant, tmp_path / "mine.yaml")


def test_the_robot_runs_both_laws_without_the_design_tools():
    program = """
import sys
sys.modules.update(cvxpy=None, clarabel=None, distributed=None, dask=None, torch=None)
from sigi_control.design_file import load_design
from sigi_control.lqr import design_lqr
from sigi_control.mpc import MpcController
from sigi_model.robot.config import load_robot
robot = load_robot()
assert design_lqr(robot.changed({"body.mass": 0.6}).plant).K.min() > 0
assert MpcController(load_design(robot.plant))([0, 0, 0.1, 0]) > 0
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=600)
