import ctypes
import json
import shutil
import subprocess
import sys
from itertools import pairwise

import numpy as np
import onnx
import onnxruntime
import pytest
from sample_plants import EXAMPLES, example

from sigi_common.errors import SigiError
from sigi_model.exchange.export_c import c_source
from sigi_model.exchange.export_onnx import onnx_model
from sigi_model.exchange.import_network import import_loop
from sigi_model.loop import Loop, linear_loop
from sigi_model.loop_file import load_loop, loop_document, save_loop
from sigi_model.network import Layer, Network
from sigi_model.operating_point import operating_point
from sigi_model.plant import Plant
from sigi_model.plant_file import plant_document
from sigi_model.saturation import saturated

CASES = [
    ((4, 18, 12, 6, 1), "relu", [2.0]),
    ((3, 8, 2), "tanh", [0.5, 1.5]),
    ((2, 5, 5, 3), "relu", None),
    ((2, 1), "relu", [1.0]),
    ((3, 5, 4, 3, 2), ("relu", "tanh", None, "tanh"), [[0.1, 0.6], [-0.7, 0.2]]),
    ((3, 4, 2), ("relu", None), [[-2.0, -0.5], [-2.0, -0.5]]),
]
HOSTILE_UNITS = ["*/ #error /* ??/", "**//* µm °C \\", "??( %s {0} \" ' *\\\n/ \u202e"]


def random_loop(widths, activation, limit):
    rng = np.random.default_rng(0)
    layers = tuple(
        Layer(rng.normal(size=(n, m)) / m**0.5, rng.normal(size=n) / 4) for m, n in pairwise(widths)
    )
    if isinstance(activation, tuple):
        states = [
            {"name": f"x{i}", "unit": unit, "limits": [-1, 1], "next": "u0 + u1"}
            for i, unit in enumerate(HOSTILE_UNITS)
        ]
        inputs = [{"name": f"u{i}", "limits": limits} for i, limits in enumerate(limit)]
        plant = Plant.from_dict(
            {"version": 1, "sample_time": 1, "states": states, "inputs": inputs}
        )
        return Loop(plant, Network(layers, activation))
    b = np.ones((widths[0], widths[-1]))
    return linear_loop(np.eye(widths[0]), b, Network(layers, activation), limit and np.array(limit))


def states_for(loop):
    return np.random.default_rng(1).normal(size=(300, loop.network.widths[0])) * 6


@pytest.mark.parametrize("case", CASES)
def test_onnxruntime_agrees_and_the_model_imports_again(case, tmp_path):
    loop = random_loop(*case)
    model, states = onnx_model(loop), states_for(loop)
    onnx.checker.check_model(model, full_check=True)
    session = onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])
    (inputs,) = session.run(["input"], {"state": states.astype(np.float32)})
    np.testing.assert_allclose(inputs, loop.control(states), atol=2e-5)
    (tmp_path / "net.onnx").write_bytes(model)
    again = import_loop(
        tmp_path / "net.onnx", *(loop.A, loop.B) if loop.is_linear else [loop.plant]
    )
    assert again.network.widths == loop.network.widths or None in loop.network.activations[:-1]
    np.testing.assert_allclose(again.control(states), loop.control(states), atol=2e-5)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
@pytest.mark.parametrize("case", CASES)
def test_compiled_c_agrees_and_gives_zero_for_bad_states(case, tmp_path):
    loop = random_loop(*case)
    (tmp_path / "net.c").write_text(c_source(loop), encoding="utf-8")
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]
    libraries = ["-lm"] if "tanh" in case[1] else []
    subprocess.run(["cc", *flags, "net.c", "-o", "net.so", *libraries], cwd=tmp_path, check=True)
    control = ctypes.CDLL(str(tmp_path / "net.so")).sigi_control
    control.argtypes = [np.ctypeslib.ndpointer(np.float64)] * 2
    result = np.ones(loop.network.widths[-1])
    for state in states_for(loop):
        assert control(state, result) == 0
        np.testing.assert_allclose(result, loop.control(state), atol=1e-13)
    for bad in (np.nan, np.inf, -np.inf):
        state[0], result[:] = bad, 1.0
        assert control(state, result) == 1
        assert np.array_equal(result, np.clip(0, *loop.plant.input_box))


def test_saturation_neurons_are_the_clip():
    loop = random_loop((4, 18, 12, 6, 1), "relu", [0.3])
    network, states = saturated(loop.network, loop.input_limit), states_for(loop)
    assert network.widths == (4, 18, 12, 6, 1, 1, 1)
    assert 0 < np.mean(np.abs(loop.network(states)) > 0.3) < 1
    np.testing.assert_allclose(network(states), loop.control(states), atol=1e-15)
    with pytest.raises(SigiError, match="ReLU network"):
        saturated(random_loop(*CASES[1]).network, np.ones(2))


def test_command_writes_stdout_or_a_file_and_spares_its_source(cli, tmp_path):
    loop, path = random_loop(*CASES[0]), tmp_path / "loop.json"
    save_loop(loop, path)
    assert json.loads(cli("export", path, "--format", "loop").stdout) == loop_document(loop)
    cli("export", path, "--format", "c", "--out", tmp_path / "net.c")
    assert (tmp_path / "net.c").read_text() == c_source(loop)
    command = [sys.executable, "-m", "sigi_cli", "export", path, "--format", "onnx"]
    assert subprocess.check_output(command) == onnx_model(loop)
    assert "itself" in cli("export", path, "--format", "c", "--out", path, status=2).stderr
    assert "not a network" in cli("export", "mpc", status=2).stderr


def test_lqr_is_exported_as_one_layer_for_any_robot(cli, config_with):
    (layer,) = json.loads(cli("export", "lqr").stdout)["layers"]
    np.testing.assert_allclose(layer["weight"], [[1.67413, 5.16712, 4.77732, 0.45641]], rtol=1e-4)
    other = json.loads(cli("export", "lqr", "--config", config_with({"body.mass": 0.5})).stdout)
    closed = other["A"] + np.array(other["B"]) @ other["layers"][0]["weight"]
    assert other["layers"] != [layer]
    assert np.abs(np.linalg.eigvals(closed)).max() < 1


def test_a_plants_lqr_and_a_network_around_another_plant(cli, tmp_path, config_with):
    tanks, path = EXAMPLES / "two_tanks.yaml", tmp_path / "lqr.json"
    cli("export", "lqr", "--plant", tanks, "--out", path)
    loop = load_loop(path)
    state = loop.plant.setpoint + 0.1 * loop.plant.state_box.half_widths
    for _ in range(2000):
        state = loop.step(state)
    np.testing.assert_allclose(state, operating_point(example("two_tanks")).state, rtol=1e-6)
    assert (
        f"state[0] is {loop.plant.state_names[0]} in "
        in cli("export", path, "--format", "c").stdout
    )

    pole = EXAMPLES / "cart_pole.yaml"
    assert json.loads(cli("export", "default").stdout)["version"] == 1
    assert json.loads(cli("export", "default", "--plant", pole).stdout)["version"] == 2
    assert "maps 2 states" in cli("export", path, "--plant", pole, status=2).stderr
    assert "four states" in cli("export", path, "--config", config_with({}), status=2).stderr
    document = plant_document(loop.plant)
    document["states"].reverse()
    (other := tmp_path / "other.json").write_text(json.dumps(document))
    assert "in that order" in cli("export", path, "--plant", other, status=2).stderr
    assert "to read" in cli("export", "lqr", "--plant", other, "--out", other, status=2).stderr
