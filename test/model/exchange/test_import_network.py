import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from onnx import helper, numpy_helper
from torch import nn
from torch.nn.utils import spectral_norm
from torch.nn.utils.parametrizations import weight_norm

from sigi_common.errors import InputError
from sigi_model.exchange.import_network import import_loop, import_network

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
STATES = np.random.default_rng(0).normal(size=(50, 3)).astype(np.float32) * 3


def batch_norm(size):
    module = nn.BatchNorm1d(size)
    module(torch.randn(20, size) * 3 + 1)
    return module


MODELS = {
    "relu": lambda: [nn.Linear(3, 7), nn.ReLU(), nn.Linear(7, 2)],
    "no bias": lambda: [nn.Linear(3, 7, bias=False), nn.Tanh(), nn.Linear(7, 1, bias=False)],
    "squashed": lambda: [nn.Flatten(), nn.Linear(3, 4), nn.Sigmoid(), nn.Linear(4, 2), nn.Tanh()],
    "normalised": lambda: [batch_norm(3), nn.Linear(3, 5), nn.Dropout(), nn.LeakyReLU(0.25)],
    "mixed": lambda: [nn.Hardtanh(-1, 2), nn.Linear(3, 4), nn.Tanh(), nn.Linear(4, 4), nn.PReLU(4)],
    "weight norm": lambda: [
        weight_norm(nn.Linear(3, 5)),
        nn.ReLU(),
        spectral_norm(nn.Linear(5, 1)),
    ],
    "clipped": lambda: [nn.Sequential(nn.Linear(3, 5), nn.ReLU6()), nn.Linear(5, 1), nn.Hardtanh()],
}


def expected(model):
    return model(torch.from_numpy(STATES)).detach().numpy()


@pytest.mark.parametrize("name", MODELS)
def test_torch_models_and_their_onnx_exports(name, tmp_path):
    torch.manual_seed(0)
    model = nn.Sequential(*MODELS[name]()).eval()
    np.testing.assert_allclose(import_network(model)(STATES), expected(model), atol=1e-5)
    for opset in (11 if name == "weight norm" else 9, 17):
        path = tmp_path / f"{opset}.onnx"
        torch.onnx.export(model, (torch.zeros(1, 3),), path, dynamo=False, opset_version=opset)
        np.testing.assert_allclose(import_network(path)(STATES), expected(model), atol=1e-5)


class Policy(nn.Module):
    def __init__(self, residual=False):
        super().__init__()
        self.body = nn.Sequential(nn.Linear(3, 6), nn.Tanh(), nn.Linear(6, 3))
        self.residual = residual

    def forward(self, state):
        state = (state.view(state.size(0), -1) - torch.tensor([1.0, 2.0, 3.0])) / 4
        action = self.body(state) + state if self.residual else self.body(state)
        return torch.clamp(-3 * action[:, :1], -0.5, 0.5)


def test_a_policy_with_scaling_a_dynamic_batch_and_weights_in_another_file(tmp_path):
    torch.manual_seed(0)
    model, path = Policy(), tmp_path / "policy.onnx"
    options = {"input_names": ["x"], "dynamic_axes": {"x": {0: "batch"}}, "dynamo": False}
    torch.onnx.export(model, (torch.zeros(2, 3),), path, **options)
    onnx.save(onnx.load(path), path, save_as_external_data=True, location="w", size_threshold=0)
    loop = import_loop(path, np.eye(3), np.ones((3, 1)), input_limit=2, sample_time=0.1)
    assert (loop.network.widths, loop.input_limit.tolist()) == ((3, 6, 1), [0.5])
    np.testing.assert_allclose(loop.control(STATES), expected(model), atol=1e-5)
    np.testing.assert_allclose(import_network(path)(STATES), expected(model), atol=1e-5)
    with pytest.raises(InputError, match="mixes"):
        import_loop(nn.Sequential(*MODELS["mixed"]()), np.eye(3), np.ones((3, 4)))
    with pytest.raises(InputError, match="wrong shape"):
        import_loop(path, np.eye(2), np.ones((2, 1)))
    (tmp_path / "w").unlink()
    with pytest.raises(InputError, match="another file"):
        import_network(path)


def write_graph(path, shape, steps):
    """Each step is an operator, its operands (None for the signal, or a shape) and attributes."""
    rng, nodes, constants = np.random.default_rng(0), [], []
    for index, (operator, operands, attributes) in enumerate(steps):
        names = [f"s{index}" if s is None else f"c{index}_{n}" for n, s in enumerate(operands)]
        for name, size in zip(names, operands, strict=True):
            if size is not None:
                values = rng.normal(size=size).astype(np.float32)
                constants.append(numpy_helper.from_array(values, name))
        nodes.append(helper.make_node(operator, names, [f"s{index + 1}"], **attributes))
    state = helper.make_tensor_value_info("s0", onnx.TensorProto.FLOAT, shape)
    result = helper.make_tensor_value_info(f"s{len(steps)}", onnx.TensorProto.FLOAT, None)
    graph = helper.make_graph(nodes, "g", [state], [result], constants)
    opsets = [helper.make_opsetid("", 13)]
    onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=7), path)


RELU = ("Relu", [None], {})
LAYOUTS = {
    "rows": ((1, 3), [("MatMul", [None, (3, 5)], {}), ("Add", [(5,), None], {}), RELU]),
    "vector": ((3,), [("MatMul", [(4, 3), None], {}), RELU, ("MatMul", [None, (4, 2)], {})]),
    "columns": ((3, 1), [("Gemm", [(3, 4), None, (4, 1)], {"transA": 1, "beta": 2.0}), RELU]),
    "image": (
        (1, 1, 1, 3),
        [
            ("Sub", [None, (1, 1, 1, 3)], {}),
            ("Conv", [None, (5, 1, 1, 3), (5,)], {}),
            RELU,
            ("Conv", [None, (2, 5, 1, 1), (2,)], {}),
            ("Flatten", [None], {}),
        ],
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_other_layouts_agree_with_onnxruntime(name, tmp_path):
    shape, steps = LAYOUTS[name]
    write_graph(tmp_path / "net.onnx", shape, steps)
    session = onnxruntime.InferenceSession(tmp_path / "net.onnx")
    results = [session.run(None, {"s0": state.reshape(shape)})[0].ravel() for state in STATES]
    np.testing.assert_allclose(import_network(tmp_path / "net.onnx")(STATES), results, atol=2e-5)


@pytest.mark.parametrize(
    ("shape", "steps", "words"),
    [
        ((1, 3), [("Softmax", [None], {})], "Softmax.*not supported"),
        ((1, 3), [("Div", [(3,), None], {})], "divides by the signal"),
        ((1, 3), [("Tanh", [None], {})] * 20, "more than 16 layers"),
        ((5, 3), [("MatMul", [None, (3, 2)], {})], "batch of one"),
        ((1, 3), [("MatMul", [None, (4, 2)], {})], "fit each other"),
        ((1, 1, 3), [("Conv", [None, (1, 1, 2)], {})], "kernel"),
        ((1, 10**6), [RELU], "1000000 inputs"),
    ],
)
def test_unsupported_graphs_are_refused(shape, steps, words, tmp_path):
    write_graph(tmp_path / "net.onnx", shape, steps)
    with pytest.raises(InputError, match=words):
        import_network(tmp_path / "net.onnx")


def test_branches_and_damaged_files_are_refused(tmp_path):
    path = tmp_path / "net.onnx"
    with pytest.raises(InputError, match="cannot be read"):
        import_network(path)
    torch.onnx.export(Policy(residual=True), (torch.zeros(1, 3),), path, dynamo=False)
    with pytest.raises(InputError, match="skip connection around a tanh"):
        import_network(path)
    whole = path.read_bytes()
    for content in (b"", b"{}", whole[: len(whole) // 2], whole.replace(b"Tanh", b"Ta\xffh")):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not an ONNX model"):
            import_network(path)


def test_unsupported_torch_models_are_refused():
    class Doubled(nn.Linear):
        def forward(self, state):
            return 2 * super().forward(state)

    broken, hooked = nn.Linear(3, 1), nn.Linear(3, 1)
    nn.init.constant_(broken.bias, float("nan"))
    hooked.register_forward_hook(lambda module, state, result: -result)
    for model, words in [
        (nn.Sequential(nn.Linear(3, 3), nn.GELU()), r"\[1\]: is a GELU"),
        (nn.Sequential(Doubled(3, 1)), "is a Doubled"),
        (Policy(), "no Linear layer"),
        (broken, "not finite"),
        (hooked, "hook"),
    ]:
        with pytest.raises(InputError, match=words):
            import_network(model)
