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

from sigi_common.errors import SigiError
from sigi_model.exchange.export_c import c_source
from sigi_model.exchange.export_onnx import onnx_model
from sigi_model.exchange.import_network import import_loop
from sigi_model.loop import linear_loop
from sigi_model.loop_file import loop_document, save_loop
from sigi_model.network import Layer, Network
from sigi_model.saturation import saturated

CASES = [
    ((4, 18, 12, 6, 1), "relu", [2.0]),
    ((3, 8, 2), "tanh", [0.5, 1.5]),
    ((2, 5, 5, 3), "relu", None),
    ((2, 1), "relu", [1.0]),
]


def random_loop(widths, activation, limit):
    rng = np.random.default_rng(0)
    layers = tuple(
        Layer(rng.normal(size=(n, m)) / m**0.5, rng.normal(size=n) / 4) for m, n in pairwise(widths)
    )
    b = np.ones((widths[0], widths[-1]))
    return linear_loop(np.eye(widths[0]), b, Network(layers, activation), limit and np.array(limit))


def states_for(loop):
    return np.random.default_rng(1).normal(size=(300, len(loop.A))) * 6


@pytest.mark.parametrize("case", CASES)
def test_onnxruntime_agrees_and_the_model_imports_again(case, tmp_path):
    loop = random_loop(*case)
    model, states = onnx_model(loop), states_for(loop)
    onnx.checker.check_model(model, full_check=True)
    session = onnxruntime.InferenceSession(model, providers=["CPUExecutionProvider"])
    (inputs,) = session.run(["input"], {"state": states.astype(np.float32)})
    np.testing.assert_allclose(inputs, loop.control(states), atol=2e-5)
    (tmp_path / "net.onnx").write_bytes(model)
    again = import_loop(tmp_path / "net.onnx", loop.A, loop.B)
    assert again.network.widths == loop.network.widths
    np.testing.assert_allclose(again.control(states), loop.control(states), atol=2e-5)


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
@pytest.mark.parametrize("case", CASES)
def test_compiled_c_agrees_and_gives_zero_for_bad_states(case, tmp_path):
    loop = random_loop(*case)
    (tmp_path / "net.c").write_text(c_source(loop))
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic", "-Werror", "-shared", "-fPIC"]
    libraries = ["-lm"] if case[1] == "tanh" else []
    subprocess.run(["cc", *flags, "net.c", "-o", "net.so", *libraries], cwd=tmp_path, check=True)
    control = ctypes.CDLL(str(tmp_path / "net.so")).sigi_control
    control.argtypes = [np.ctypeslib.ndpointer(np.float64)] * 2
    result = np.ones(loop.B.shape[1])
    for state in states_for(loop):
        assert control(state, result) == 0
        np.testing.assert_allclose(result, loop.control(state), atol=1e-13)
    for bad in (np.nan, np.inf, -np.inf):
        state[0], result[:] = bad, 1.0
        assert control(state, result) == 1
        assert not result.any()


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
