"""Reads a feedforward network from an ONNX file.

The graph is followed for a batch of one. Each value is either a constant or a ``_Signal``: a
function of the input with a tensor's shape. Operators that only move entries about are run by
ONNX's own evaluator on the entries' positions.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import helper, numpy_helper
from onnx.reference import ReferenceEvaluator

from sigi_common.errors import InputError, quoted
from sigi_common.files import MEGABYTE
from sigi_model.exchange.import_chain import Chain

MAX_BYTES = 16 * MEGABYTE
MAX_NODES = 512
MAX_ENTRIES = 1 << 21

_MOVES = {"Flatten", "Reshape", "Squeeze", "Unsqueeze", "Transpose", "Gather", "Slice"}
_ARITHMETIC = {"Add", "Sub", "Mul", "Div"}
_FOLDED = {"Constant", "Identity", "Cast", "Concat", "Shape", "Neg", "Sqrt", "Reciprocal"}
_FLOATS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)
_REMEDY = "give a chain of dense layers with ReLU or tanh (see docs/export.md)"


@dataclass(frozen=True, eq=False)
class _Signal:
    chain: Chain
    shape: tuple[int, ...]

    @property
    def positions(self) -> Any:
        return np.arange(self.chain.size).reshape(self.shape)

    def spread(self, constant: Any) -> Any:
        """Return a constant's value for each entry; it may not enlarge the signal."""
        shape = np.broadcast_shapes(self.shape, np.shape(constant))
        if math.prod(shape) != self.chain.size:
            raise ValueError(f"shape {np.shape(constant)} does not fit {self.shape}")
        return np.broadcast_to(constant, shape).astype(np.float64).ravel()


def onnx_chain(path: Path) -> Chain:
    """Return what the model in an ONNX file computes for one state."""
    model = _load(path)
    graph = model.graph
    try:
        values: dict[str, Any] = {t.name: numpy_helper.to_array(t) for t in graph.initializer}
    except (ValueError, TypeError, KeyError):
        raise InputError(path, "", "has damaged weights", "export it again") from None
    inputs = [entry for entry in graph.input if entry.name not in values]
    if len(inputs) != 1 or len(graph.output) != 1:
        problem = f"has {len(inputs)} inputs and {len(graph.output)} outputs"
        raise InputError(path, "", problem, "export one tensor in (the state) and one out")
    shape = tuple(max(size.dim_value, 1) for size in inputs[0].type.tensor_type.shape.dim)
    values[inputs[0].name] = _Signal(Chain.start(str(path), math.prod(shape)), shape)
    opsets = {entry.domain: entry.version for entry in model.opset_import}
    for node in graph.node:
        try:
            arguments = [values[name] if name else None for name in node.input]
            with np.errstate(all="ignore"):  # the finished network is checked for NaN
                values[node.output[0]] = _apply(node, arguments, opsets)
        except (ValueError, TypeError, LookupError, RuntimeError, AttributeError) as error:
            field = f"{quoted(node.op_type)} node {quoted(node.name)}"
            reason = str(error).partition("\n")[0][:120]
            raise InputError(path, field, f"cannot be imported ({reason})", _REMEDY) from None
    result = values.get(graph.output[0].name)
    if not isinstance(result, _Signal):
        raise InputError(path, "", "has an output that ignores the input", _REMEDY)
    return result.chain


def _load(path: Path) -> onnx.ModelProto:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(path, "", f"cannot be read ({error.strerror})", "check the path") from None
    too_large = InputError(
        path,
        "",
        f"is past the limit of {MAX_BYTES // MEGABYTE} MB, {MAX_NODES} nodes or "
        f"{MAX_ENTRIES} weights",
        "use a smaller network",
    )
    if len(data) > MAX_BYTES:
        raise too_large
    try:
        model = onnx.load_model_from_string(data)
    except DecodeError:
        model = onnx.ModelProto()
    if not model.graph.node:
        raise InputError(path, "", "is cut short or is not an ONNX model", "export it again")
    weights = sum(math.prod(tensor.dims) for tensor in model.graph.initializer)
    if len(model.graph.node) > MAX_NODES or weights > MAX_ENTRIES:
        raise too_large
    try:  # ONNX itself refuses locations outside the model's folder
        onnx.load_external_data_for_model(model, str(path.parent))
    except (onnx.checker.ValidationError, OSError, ValueError):
        problem = "keeps its weights in another file, which cannot be read"
        raise InputError(path, "", problem, "put its .data file beside it") from None
    return model


def _evaluate(node: onnx.NodeProto, arguments: list[Any], opsets: dict[str, int]) -> Any:
    given = {name: value for name, value in zip(node.input, arguments, strict=True) if name}
    # Checked first, as a few broadcasts or gathers would otherwise fill the memory.
    sizes = [np.size(value) for value in arguments if value is not None]
    if node.op_type in _ARITHMETIC:
        sizes = [math.prod(np.broadcast_shapes(*map(np.shape, arguments)))]
    if (math.prod(sizes) if node.op_type == "Gather" else sum(sizes)) > MAX_ENTRIES:
        raise ValueError("its constants are too large")
    ends = [[helper.make_empty_tensor_value_info(n) for n in end] for end in (given, node.output)]
    graph = helper.make_graph([node], "step", ends[0], ends[1])
    return np.asarray(ReferenceEvaluator(graph, opsets=opsets).run(None, given)[0])  # type: ignore[index]


def _apply(node: onnx.NodeProto, arguments: list[Any], opsets: dict[str, int]) -> Any:
    kind = node.op_type
    places = [index for index, value in enumerate(arguments) if isinstance(value, _Signal)]
    if node.domain not in ("", "ai.onnx"):
        raise ValueError("it is not a standard operator")
    if not places and kind in _FOLDED | _MOVES | _ARITHMETIC:
        return _evaluate(node, arguments, opsets)
    if len(places) != 1:
        raise ValueError("it joins two branches" if places else "it is not supported")
    place, signal = places[0], arguments[places[0]]
    options = {entry.name: helper.get_attribute_value(entry) for entry in node.attribute}
    if kind in _ARITHMETIC | {"Min", "Max"}:
        (other,) = arguments[:place] + arguments[place + 1 :]
        chain = _entrywise(kind, signal.chain, signal.spread(other), place == 0)
        return _Signal(chain, np.broadcast_shapes(signal.shape, other.shape))
    if kind in ("Gemm", "MatMul") and place < 2:
        return _product(signal, place, arguments, options)
    if place == 0 and kind in _MOVES | {"Shape"}:
        moved = _evaluate(node, [signal.positions, *arguments[1:]], opsets)
        if kind == "Shape":
            return moved
        if np.array_equal(moved.ravel(), signal.positions.ravel()):
            return _Signal(signal.chain, moved.shape)
        selection = np.eye(signal.chain.size)[moved.ravel()]
        return _Signal(signal.chain.affine(selection), moved.shape)
    if place == 0 and kind == "Conv":
        return _convolution(signal, arguments[1:], options)
    if place == 0:
        return _Signal(_unary(kind, signal.chain, arguments[1:], options), signal.shape)
    raise ValueError("it is not supported")


def _entrywise(kind: str, chain: Chain, constant: Any, signal_first: bool) -> Chain:
    if kind == "Div" and not signal_first:
        raise ValueError("it divides by the signal")
    match kind:
        case "Add":
            return chain.scale(1.0, constant)
        case "Sub":
            return chain.scale(1.0, -constant) if signal_first else chain.scale(-1.0, constant)
        case "Mul" | "Div":
            return chain.scale(constant if kind == "Mul" else 1 / constant)
        case "Min":
            return chain.clip(-np.inf, constant)
    return chain.clip(constant, np.inf)


def _product(signal: _Signal, place: int, arguments: list[Any], options: dict[str, Any]) -> _Signal:
    flips = options.get("transA", 0), options.get("transB", 0)
    matrix = np.asarray(arguments[1 - place], np.float64)
    matrix = matrix.T if flips[1 - place] else matrix
    shape = signal.shape[::-1] if flips[place] else signal.shape
    if place == 0:
        weight, inner = matrix.T, shape[-1]
        shape = (*shape[:-1], len(weight))
    else:
        weight, inner = matrix, shape[-2:][0]
        shape = (*shape[:-2], len(weight), *shape[-2:][1:])
    if inner != signal.chain.size:
        raise ValueError("it takes several states at once; export with a batch of one")
    result = _Signal(signal.chain.affine(options.get("alpha", 1.0) * weight), shape)
    if len(arguments) < 3 or arguments[2] is None:
        return result
    bias = options.get("beta", 1.0) * result.spread(arguments[2])
    return _Signal(result.chain.scale(1.0, bias), shape)


def _convolution(signal: _Signal, constants: list[Any], options: dict[str, Any]) -> _Signal:
    """A kernel that covers its whole input is a dense layer, as MATLAB writes one."""
    kernel = np.asarray(constants[0], np.float64)
    padded = any(options.get("pads", ())) or options.get("auto_pad", b"").startswith(b"SAME")
    if padded or kernel.shape[1:] != signal.shape[1:]:
        raise ValueError("its kernel does not cover exactly the whole input")
    bias = constants[1] if len(constants) > 1 and constants[1] is not None else 0.0
    chain = signal.chain.affine(kernel.reshape(len(kernel), -1), bias)
    return _Signal(chain, (1, len(kernel), *(1,) * (kernel.ndim - 2)))


def _unary(kind: str, chain: Chain, constants: list[Any], options: dict[str, Any]) -> Chain:
    match kind:
        case "Relu":
            return chain.activate("relu")
        case "Tanh":
            return chain.activate("tanh")
        case "Sigmoid":
            return chain.sigmoid()
        case "LeakyRelu":
            return chain.leaky(options.get("alpha", 0.01))
        case "Neg":
            return chain.scale(-1.0)
        case "Identity" | "Dropout":
            return chain
        case "Cast" if options.get("to") in _FLOATS:
            return chain
        case "Clip":
            lower, upper = [*constants, None, None][:2]
            return chain.clip(
                options.get("min", -np.inf) if lower is None else lower.item(),
                options.get("max", np.inf) if upper is None else upper.item(),
            )
        case "BatchNormalization" if not options.get("training_mode"):
            gain, shift, mean, variance = (np.asarray(one, np.float64) for one in constants)
            factor = gain / np.sqrt(variance + options.get("epsilon", 1e-5))
            return chain.affine(np.diag(factor), shift - factor * mean)
    raise ValueError("it is not supported")
