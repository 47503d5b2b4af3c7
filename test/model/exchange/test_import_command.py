"""Networks as other tools really write them, closed around a plant."""

import json
import pickle
import zipfile

import numpy as np
import onnxruntime
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.distributions import Normal

from sigi_common.errors import InputError
from sigi_model.exchange.import_chain import Chain
from sigi_model.exchange.import_network import import_loop, import_network
from sigi_model.exchange.pruning import pruned, without_final_clip
from sigi_model.loop_file import load_loop
from sigi_model.plant import Box, Plant

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::torch.jit.TracerWarning"
)
STATES = np.random.default_rng(0).normal(size=(200, 2)).astype(np.float32) * 4
PLANT = {
    "version": 1,
    "sample_time": 0.1,
    "states": [
        {"name": "x", "limits": [-1, 1], "rate": "v"},
        {"name": "v", "limits": [-1, 1], "rate": "sin(x) + u"},
    ],
    "inputs": [{"name": "u", "limits": [-0.9, 0.7]}],
}


@pytest.fixture
def plant_file(tmp_path):
    (tmp_path / "plant.json").write_text(json.dumps(PLANT))
    return tmp_path / "plant.json"


class Model(nn.Module):
    def __init__(self, function):
        super().__init__()
        torch.manual_seed(1)
        self.function = function
        self.relu = nn.Sequential(nn.Linear(2, 6), nn.ReLU(), nn.Linear(6, 1))
        self.tanh = nn.Sequential(nn.Linear(2, 5), nn.Tanh(), nn.Linear(5, 2))
        self.gain, self.log_std = nn.Linear(2, 1), nn.Parameter(torch.zeros(1))

    def forward(self, *state):
        return self.function(self, *state)


def ppo(m, x):
    mean = m.tanh(x.float().flatten(1))[:, :1]
    normal = Normal(mean, torch.ones_like(mean) * m.log_std.exp(), validate_args=False)
    return normal.mean.reshape(-1, 1), m.relu(x), normal.log_prob(normal.mean).sum(dim=1)


def sac(m, x):
    normal = Normal(m.relu(x), m.gain(x).clamp(-20, 2).exp(), validate_args=False)
    return torch.tanh(normal.mean)


# Each has the most neurons that it should need.
POLICIES = {
    "ppo": (ppo, 5),
    "sac": (sac, 7),
    "minus the origin": (lambda m, x: m.relu(x) - m.relu(torch.zeros(1, 2)), 6),
    "odd": (lambda m, x: (m.tanh(x) - m.tanh(-x)).mean(dim=1, keepdim=True), 10),
    "residual": (lambda m, x: m.gain(x) + m.relu(x), 8),
    "shared trunk": (lambda m, x: m.tanh(x)[:, 0] + 2 * m.tanh(x)[:, 1], 5),
    "split": (lambda m, x: m.relu(torch.cat([x[:, 1:], x.split(1, dim=1)[0].abs()], 1)), 10),
    "two signals": (lambda m, x: torch.maximum(m.gain(x), m.relu(x)), 11),
    "the plant's clip": (lambda m, x: (9 * m.relu(x)).clamp(-0.9, 0.7), 6),
    "a wider clip, then a scale": (lambda m, x: (9 * m.relu(x)).clamp(-1, 1) * 0.9, 6),
    "a clip that is tighter above": (lambda m, x: (9 * m.relu(x)).clamp(-2, 0.5), 7),
    "a clip that is tighter below": (lambda m, x: (9 * m.relu(x)).clamp(-0.5, 2), 7),
    "a clip that never acts": (lambda m, x: m.gain(m.tanh(x).tanh().clamp(-1, 1)), 7),
    "far bounds": (lambda m, x: m.relu(x.clamp(-1e10, 3e38)), 12),
    "some bounds": (lambda m, x: m.relu(torch.max(x, torch.tensor([-np.inf, 1.0]))), 9),
}


def exported(function, path, examples=None, **options):
    model = Model(function).eval()
    torch.onnx.export(model, examples or (torch.zeros(1, 2),), path, dynamo=False, **options)
    return model


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("name", POLICIES)
def test_policies_give_onnxruntimes_values_with_few_neurons(name, dynamic, tmp_path):
    function, neurons = POLICIES[name]
    options = {"dynamic_axes": {"x": {0: "batch"}}} if dynamic else {}
    exported(function, tmp_path / "net.onnx", input_names=["x"], **options)
    session = onnxruntime.InferenceSession(tmp_path / "net.onnx")
    values = np.array([session.run(None, {"x": state[None]})[0].ravel() for state in STATES])
    loop = import_loop(tmp_path / "net.onnx", Plant.from_dict(PLANT))
    np.testing.assert_allclose(loop.control(STATES), values.clip(-0.9, 0.7), atol=1e-5)
    assert sum(loop.network.widths[1:-1]) <= neurons
    if name == "minus the origin":
        assert abs(loop.control(np.zeros(2))) < 1e-15


def test_heads_parts_of_the_state_and_a_batch_of_examples(tmp_path, caplog):
    path, plant, states = tmp_path / "net.onnx", Plant.from_dict(PLANT), torch.from_numpy(STATES)
    model = exported(ppo, path, output_names=["action", "value", "log_prob"])
    value = import_loop(path, plant=plant, output="value").network(STATES)
    np.testing.assert_allclose(value, model.relu(states).detach(), atol=1e-5)
    assert not caplog.text
    import_loop(path, plant)
    assert "'action', 'value', 'log_prob'; taking the first" in caplog.text
    with pytest.raises(InputError, match="one of 'action', 'value'"):
        import_loop(path, plant, output="actions")
    for function, examples in [
        (lambda m, x, v: m.relu(torch.cat([x, v], 1)), (torch.zeros(1, 1), torch.ones(1, 1))),
        (lambda m, x: m.relu(x), (torch.zeros(32, 2),)),
    ]:
        exported(function, path, examples)
        np.testing.assert_allclose(import_loop(path, plant).network(STATES), value)
    for function, words in [
        (lambda m, x: m.relu(x) + torch.randn_like(x[:, :1]), "deterministic policy"),
        (lambda m, x: m.relu(x) * m.gain(x), "'Mul' node.*not linear"),
        (lambda m, x: m.relu(torch.sin(x)), "'Sin' node"),
        (lambda m, x: m.tanh(x), "gives 2 values, and the plant takes u"),
    ]:
        exported(function, path)
        with pytest.raises(InputError, match=words):
            import_loop(path, plant)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("minus_origin", 0.00180192),
        ("sb3_sac", -0.78918743),
        ("norm_clip", 0.24783666),
        ("sb3_ppo_two_heads", -0.13030912),
    ],
)
def test_the_reference_networks(name, value, data, cli, plant_file, tmp_path):
    loop, states = tmp_path / "loop.json", tmp_path / "states.csv"
    cli("import", data / "faults" / f"{name}.onnx", "--plant", plant_file, "--out", loop)
    states.write_text("x,v\n0.1,-0.2\n")
    assert float(cli("eval", loop, states).stdout) == pytest.approx(value, abs=2e-7)
    assert "sigi_control" in cli("export", loop, "--format", "c").stdout


def test_verify_and_check_accept_mixed_activations_and_a_squash(cli, plant_file, tmp_path):
    def policy(m, x):
        linear = x.clamp(-5, 5) @ torch.tensor([[-3.0], [-2.0]])
        return 0.8 * torch.tanh(nn.functional.leaky_relu(linear + 2, 0.5) - 2)

    loop, certificate = tmp_path / "loop.json", tmp_path / "loop.certificate.nonlinear.json"
    exported(policy, tmp_path / "net.onnx")
    cli("import", tmp_path / "net.onnx", "--plant", plant_file, "--out", loop)
    assert load_loop(loop).network.activations == ("relu", "relu", "relu", "tanh", None)
    cli("verify", loop, "--work", 0.2, "--out", certificate)
    (states := tmp_path / "states.csv").write_text("x,v\n0.02,0\n1,1\n")
    assert cli("check", certificate, "--states", states).stdout.split() == ["1", "0"]
    cli("report", "--controller", loop, "--out", tmp_path / "report.html")
    assert "exact checker: the nonlinear model" in (tmp_path / "report.html").read_text()


NNET = """// A comment
2,2,1,3,
2,3,1,
0,
-1.0,-2.0,
3.0,inf,
0.5,0.0,0.125,
2.0,4.0,0.25,
1,2,
-3,4,
5e-1,-6,
0.1,
0.2,
0.3,
0.7,-0.8,0.9,
-1,
"""


def test_nnet_files_with_and_without_normalisation(cli, plant_file, tmp_path):
    def plain(x):
        hidden = np.maximum(x @ [[1, -3, 0.5], [2, 4, -6]] + [0.1, 0.2, 0.3], 0)
        return hidden @ [[0.7], [-0.8], [0.9]] - 1

    path, out, x = tmp_path / "net.nnet", tmp_path / "loop.json", STATES.astype(float)
    scaled = plain((x.clip([-1, -2], [3, np.inf]) - [0.5, 0]) / [2, 4]) / 4 + 0.125
    for text in (NNET, "\ufeff" + NNET.replace(",\n", " \r\n\r\n").replace(",", ", ")):
        path.write_bytes(text.encode())
        printed = cli("import", path, "--plant", plant_file, "--out", out).stdout
        np.testing.assert_allclose(load_loop(out).network(x), scaled, atol=1e-13)
        assert "at the set point it gives u = " in printed
    lines = NNET.splitlines()
    path.write_text("\n".join([*lines[:2], "2, 3, 1,1", *"00000", *lines[8:]]))
    np.testing.assert_allclose(import_network(path)(x), plain(x), atol=1e-13)
    for text, words in [
        ("", "cut short"),
        (NNET[:-4], "holds 12 weights and biases, and its widths need 13"),
        (NNET.replace("0.2,", "0.2f,"), "line 13"),
        (NNET.replace("0.2,", "nan,"), "not finite"),
        (NNET.replace("2,3,1,\n", "3,3,1,\n"), "line 3: has widths"),
        (NNET.replace("2,3,1,\n", "2,3e9,1,\n"), "line 3"),
        (NNET.replace("2.0,4.0", "2.0,0"), "line 8: has a range of zero"),
        (NNET.replace("-1.0,-2.0", "-1.0"), "line 5"),
    ]:
        path.write_text(text)
        assert words in cli("import", path, "--plant", plant_file, "--out", out, status=2).stderr
    assert "to read" in cli("import", path, "--plant", plant_file, "--out", path, status=2).stderr


def test_checkpoints_get_advice_and_are_never_loaded(cli, plant_file, tmp_path):
    class Tripwire:
        def __reduce__(self):
            return open, (str(tmp_path / "loaded"), "w")

    with zipfile.ZipFile(tmp_path / "ppo.zip", "w") as archive:
        archive.writestr("policy.pth", pickle.dumps(Tripwire()))
    torch.save(Tripwire(), tmp_path / "net.PT")
    (tmp_path / "renamed.onnx").write_bytes(pickle.dumps(Tripwire()))
    (tmp_path / "net.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    advice = {"ppo.zip": "deterministic=True", "net.h5": "tf2onnx", "absent.pt": "cannot be read"}
    advice |= dict.fromkeys(["net.PT", "renamed.onnx"], "torch.onnx.export")
    for name, words in advice.items():
        flags = "--plant", plant_file, "--out", tmp_path / "loop.json"
        assert words in cli("import", tmp_path / name, *flags, status=2).stderr
    assert not {"loaded", "loop.json"} & {path.name for path in tmp_path.iterdir()}


@given(st.integers(0, 10**6))
def test_pruning_keeps_the_clipped_function(seed):
    """Small whole weights make many neurons constant, repeated or unused."""
    random, chain = np.random.default_rng(seed), Chain.start("net", 2)
    for size in random.integers(1, 4, random.integers(1, 6)):
        chain = chain.affine(random.integers(-1, 2, (size, chain.size)), random.integers(-1, 2))
        chain = chain.activate(random.choice(["relu", "relu", "tanh"]))
    network = chain.scale(random.choice([-1, 1]), random.integers(-2, 3)).network()
    limits = Box(-np.ones(chain.size), np.ones(chain.size))
    small = without_final_clip(pruned(network), limits)
    np.testing.assert_allclose(pruned(network)(STATES), network(STATES), atol=1e-12)
    np.testing.assert_allclose(small(STATES).clip(-1, 1), network(STATES).clip(-1, 1), atol=1e-12)
