"""The release's commands keep their flags, their output and their exit status."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import sigi

VERBS = "arm calibrate cancel disarm drive push retrain reverify select status track"
COMMANDS = [
    *("check", "demo", "design", "doctor", "estimate", "eval", "experiment", "export", "node"),
    *("replay", "report", "simulate", "train", "up", "verify"),
    *("bag info", "identify body", "identify motor"),
    *(f"ctl {verb}" for verb in VERBS.split()),
]
CONFIG = ("--config", "robot.yaml")


@pytest.fixture
def answer(stored, cli):
    return lambda *words, status=0: json.loads(cli(*words, "--json", status=status).stdout)


@pytest.fixture
def states(stored):
    Path("states.csv").write_text("position,velocity,pitch,pitch_rate\n0,0,0.001,0\n1,1,1,1\n")
    return "states.csv"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_and_choice_is_still_there(released, cli, command):
    text = cli(*command.split(), "--help").stdout
    flags = re.findall(r"^  (--[a-z-]+)(?: [<\[]([a-z|-]+\|[a-z-]+)[>\]])?", text, re.MULTILINE)
    assert flags
    released.same(command, {flag: set(choices.split("|")) - {""} for flag, choices in flags})


def test_design(released, answer):
    result = answer("design", *CONFIG, "--out", "new.design.json")
    released.keys("design", result)
    exact = ("A", "B", "Q", "R", "P", "K_lqr", "limits", "horizon", "key")
    released.same("design's values", {key: result[key] for key in exact}, tolerance=1e-7)
    released.keys("a design file", json.loads(Path("new.design.json").read_text()))


@pytest.mark.parametrize("controller", ["lqr", "paper", "controller"])
def test_eval(released, cli, states, controller):
    printed = cli("eval", controller, states, *CONFIG).stdout
    released.same(f"eval {controller}", [float(line) for line in printed.split()])


def test_check(released, cli, answer, states):
    folder, loop = "robust_controller", ("--loop", "robust_controller/loop.json")
    assert cli("check", folder, "--states", states, *loop, *CONFIG).stdout == "1\n0\n"
    released.keys("check", answer("check", folder, "--states", states))
    released.keys("check robust", answer("check", folder, "--model", "robust"))
    released.keys("a refusal", answer("check", "certificates/sos.json", *loop, status=1))
    cli("check", "absent.json", status=2)


def test_verify(released, answer):
    layers = [{"weight": [[-1.0]], "bias": [0]}]
    loop = {"A": [[1.5]], "B": [[1]], "layers": layers, "activation": "relu"}
    loop |= {"input_limit": 1, "state_limits": [4]}
    Path("loop.json").write_text(json.dumps(loop))
    flags = ("--out", "c.json", "--model", "linear", "--method", "paper", "--basis", "states")
    released.keys("verify", answer("verify", "loop.json", *flags))
    assert sigi.check("c.json").contains([[0.1], [2.0]]).tolist() == [True, False]
    Path("loop.json").write_text(json.dumps(loop | {"A": [[3]]}))
    released.keys("verify without a proof", answer("verify", "loop.json", status=1))


def test_train(released, answer):
    flags = ("--effort", 0.001, "--widths", "4,2", "--no-verify", "--out", "mine", *CONFIG)
    released.keys("train", answer("train", *flags))
    assert sigi.load_controller("mine").physics == sigi.load_robot("robot.yaml").physics


def test_export(stored, released, cli):
    loop = json.loads(cli("export", "controller", "--format", "loop").stdout)
    assert loop == json.loads(Path("controller/loop.json").read_text())
    source = cli("export", "controller", "--format", "c").stdout
    released.same("C functions", set(re.findall(r"^(?!static)\w.*\w\(.*\)$", source, re.MULTILINE)))
    cli("export", "controller", "--format", "onnx", "--out", "net.onnx")
    assert sigi.import_loop("net.onnx", loop["A"], loop["B"]).network(np.zeros(4)).shape == (1,)


def test_simulate_and_experiment(released, answer):
    flags = ("--task", "tracking", "--runs", 1, "--duration", 0.5, "--seed", 1, *CONFIG)
    released.keys("simulate", answer("simulate", "lqr", *flags))
    released.keys("experiment", answer("experiment", "robust_controller", "--out", "runs", *flags))
    assert Path("runs/results.tex").exists()
    header = Path("runs/results.csv").read_text().splitlines()[0]
    released.same("results.csv", set(header.split(",")))


@pytest.mark.parametrize("estimator", ["paper", "quaternion"])
def test_estimate(stored, released, cli, estimator):
    header, *rows = cli("estimate", "bags/switching", "--estimator", estimator).stdout.split()
    assert header == "t,roll,pitch,yaw"
    angles = np.loadtxt(rows, delimiter=",")[::-50]
    released.same(f"estimate {estimator}", angles, tolerance=1e-7)


def test_replay_writes_the_same_columns(stored, released, cli):
    cli("replay", "bags/quaternion", "--controller", "controller", "--out", "ticks.csv")
    header, *_, last = Path("ticks.csv").read_text().split()
    row = dict(zip(header.split(","), map(float, last.split(",")), strict=True))
    released.same("the last tick", row, tolerance=1e-7)


@pytest.mark.parametrize("part", ["motor", "body"])
def test_identify(released, answer, part):
    result = answer("identify", part, "--periods", 1, "--out", "new.yaml", *CONFIG)
    released.same(f"identify {part}'s keys", set(result))
    released.keys(f"identify {part}", result["intervals"])
    assert sigi.load_robot("new.yaml").motor.constant == pytest.approx(1.45e-3, rel=0.05)


def test_doctor(released, answer):
    Path("nobody.yaml").write_text(Path("robot.yaml").read_text().replace("/dev/i2c-1", "absent"))
    result = answer("doctor", "--config", "nobody.yaml", status=1)
    assert result["healthy"] is False
    released.keys("doctor", result)
