import json

import numpy as np
import pytest

from sigi_control.design_file import load_design, path_beside, read_design
from sigi_control.mpc import mpc_voltages
from sigi_model.loop import linear_loop
from sigi_model.loop_file import save_loop
from sigi_model.network import Layer, Network
from sigi_model.robot.config import load_robot

STATES = np.array([[0.01, 0, 0.05, 0], [0, 0, 0, 0], [-0.09, -0.2, -0.2, -5]])


def states_file(folder, states=STATES, header="position,velocity,pitch,pitch_rate"):
    np.savetxt(folder / "states.csv", states, delimiter=",", header=header, comments="")
    return folder / "states.csv"


def numbers(result):
    return np.loadtxt(result.stdout.splitlines(), delimiter=",")


def test_design_reports_and_writes_the_design_of_the_given_robot(cli, robot, config_with):
    config = config_with({"body.mass": 0.45})
    result = json.loads(
        cli("design", "--config", config, "--out", path_beside(config), "--json").stdout
    )
    written = read_design(path_beside(config))
    for name in ("A", "B", "K_lqr", "K_tube"):
        assert np.array_equal(result[name], getattr(written, name))
        assert not np.allclose(result[name], getattr(load_design(robot.plant), name))
    assert result["tightened_limits"]["voltage"] == written.tightened_limits[-1]
    assert np.array_equal(result["tube"]["shape"], written.tube_shape)


def test_design_prints_a_table(cli):
    assert "148 two-sided rows" in cli("design").stdout


def test_design_refuses_in_one_line_and_loses_nothing(cli, config_with):
    config = config_with({"motor.constant": 1e-9})
    before = config.read_text()
    (line,) = cli("design", "--config", config, status=2).stderr.splitlines()
    assert f"{config}: describes a robot that cannot be stabilised" in line
    assert "give a new .json file" in cli("design", "--out", config, status=2).stderr
    assert config.read_text() == before


def test_eval_lqr_is_the_saturated_gain(cli, tmp_path):
    expected = np.clip(STATES @ [1.67413, 5.16712, 4.77732, 0.45641], -2, 2)
    assert numbers(cli("eval", "lqr", states_file(tmp_path))) == pytest.approx(expected, abs=1e-6)


def test_eval_mpc_designs_for_a_new_robot_by_itself(cli, config_with, tmp_path):
    config = config_with({"body.mass": 0.47, "mpc.horizon": 20})
    printed = numbers(cli("eval", "mpc", states_file(tmp_path), "--config", config))
    assert np.array_equal(printed, mpc_voltages(load_design(load_robot(config).plant), STATES))


def test_eval_prints_several_inputs_on_one_line(cli, tmp_path):
    layers = (
        Layer(np.eye(3), np.zeros(3)),
        Layer(np.array([[1.0, 1, 0], [0, 0, -9]]), np.zeros(2)),
    )
    loop = linear_loop(np.eye(3), np.ones((3, 2)), Network(layers, "relu"), np.array([5.0, 1.0]))
    save_loop(loop, tmp_path / "loop.json")
    states = states_file(tmp_path, [[1, 2, 3], [-1, 0.5, 0]], "x1,x2,x3")
    assert cli("eval", tmp_path / "loop.json", states).stdout == "3.0,-1.0\n0.5,0.0\n"

    short = states_file(tmp_path, [[1, 2]], "x1,x2")
    assert "x3" in cli("eval", tmp_path / "loop.json", short, status=2).stderr


def test_eval_runs_a_published_loop(cli, data, tmp_path):
    path = data / "loops" / "yin_vehicle_tanh.json"
    check = json.loads(path.read_text())["check"]
    printed = numbers(cli("eval", path, states_file(tmp_path, [check["x0"]], "x1,x2,x3,x4")))
    assert printed == pytest.approx(check["u0"][0], rel=1e-12)


LEVELS = """version: 1
sample_time: 0.5
states:
  - {name: T, unit: K, limits: [300, 400], setpoint: 350, rate: 0.1*(t - T) + heat}
  - {name: t, unit: K, limits: [280, 360], setpoint: 320, rate: 0.05*(T - t) - cooling}
  - {name: a, unit: deg, limits: [-90, 90], rate: heat - 3 - a}
inputs:
  - {name: heat, limits: [0, 10]}
  - {name: cooling, limits: [0, 2]}
"""


def test_design_and_eval_take_any_plant(cli, tmp_path):
    plant, states = tmp_path / "plant.yaml", tmp_path / "states.csv"
    plant.write_text(LEVELS)
    design = json.loads(cli("design", "--plant", plant, "--json").stdout)
    assert design["holding_input"] == pytest.approx([3, 1.5])
    assert design["lower_limits"]["cooling"] == pytest.approx(1.5)
    assert "cooling" in cli("design", "--plant", plant).stdout

    states.write_text("t [K],a [rad],T\n320,0,350\n321,0.01,349\n280,0,200\n")
    near = design["holding_input"] + np.array(design["K_lqr"]) @ [-1, 1, np.degrees(0.01)]
    for law in ("mpc", "lqr"):
        printed = cli("eval", law, states, "--plant", plant).stdout
        inputs = np.loadtxt(printed.splitlines(), delimiter=",")
        assert inputs[:2] == pytest.approx(np.array([[3, 1.5], near]))
    assert inputs[2, 0] == 10

    states.write_text("t [F],a,T\n320,0,350\n")
    assert "does not convert to K" in cli("eval", "lqr", states, "--plant", plant, status=2).stderr
    assert "4 states" in cli("eval", "default", states, "--plant", plant, status=2).stderr
    plant.write_text(
        LEVELS.replace("heat - 3 - a", "heat - 3.1").replace(", setpoint: 320", ", setpoint: 321")
    )
    assert "nearest one is taken" in cli("design", "--plant", plant).stderr
