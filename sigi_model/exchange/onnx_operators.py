"""What each ONNX operator does to constants, and to functions of the network's input.

Constants are computed by ONNX's own evaluator, in binary64. It also runs the operators that only
move entries about, on the entries' positions. Whatever cannot be imported raises a ``ValueError``.
"""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper
from onnx.reference import ReferenceEvaluator

from sigi_model.exchange.import_chain import Chain

MAX_ENTRIES = 1 << 21

_MOVES = {
    *("Concat", "Expand", "Flatten", "Gather", "Reshape", "Slice", "Split", "Squeeze", "Tile"),
    *("Transpose", "Unsqueeze"),
}
_ENTRYWISE = {"Add", "Sub", "Mul", "Div", "Min", "Max", "Sum"}
_FOLDED = {
    *(_MOVES | _ENTRYWISE),
    *("Abs", "BatchNormalization", "Cast", "CastLike", "Clip", "Constant", "ConstantOfShape"),
    *("Conv", "Cos", "Dropout", "Equal", "Exp", "Gemm", "Greater", "HardSigmoid", "Identity"),
    *("LeakyRelu", "Less", "Log", "LpNormalization", "MatMul", "Neg", "Not", "Pow", "PRelu"),
    *("Range", "Reciprocal", "ReduceL1", "ReduceL2", "ReduceMax", "ReduceMean", "ReduceMin"),
    *("ReduceProd", "ReduceSum", "ReduceSumSquare", "Relu", "Shape", "Sigmoid", "Sin", "Size"),
    *("Softplus", "Sqrt", "Tanh", "Where"),
}
_FLOATS = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)


@dataclass(frozen=True, eq=False)
class Signal:
    """A function of the network's input, with a tensor's shape."""

    chain: Chain
    shape: tuple[int, ...]

    def spread(self, constant: Any) -> Any:
        """Return a constant's value for each entry; it may not enlarge the signal."""
        shape = np.broadcast_shapes(self.shape, np.shape(constant))
        if math.prod(shape) != self.chain.size:
            raise ValueError(f"shape {np.shape(constant)} does not fit {self.shape}")
        return np.broadcast_to(constant, shape).astype(np.float64).ravel()

    def broadcast(self, shape: tuple[int, ...]) -> Chain:
        """Return the function with its entries repeated to fill ``shape``."""
        if math.prod(shape) > MAX_ENTRIES:
            raise ValueError("its result is too large")
        positions = np.arange(self.chain.size).reshape(self.shape)
        return self.chain.select(np.broadcast_to(positions, shape).ravel())


def widened(value: Any) -> Any:
    """Return a constant as an array, with its real numbers in binary64."""
    array = np.asarray(value)
    with np.errstate(invalid="ignore"):  # the finished network is checked for NaN
        return array.astype(np.float64) if array.dtype.kind == "f" else array


def output_shapes(
    node: onnx.NodeProto, arguments: list[Any], opsets: dict[str, int]
) -> list[tuple[int, ...] | None]:
    """Return the shape of each result without computing it, or None where ONNX cannot tell."""
    types, data = {}, {}
    for name, value in zip(node.input, arguments, strict=True):
        if name:
            constant = isinstance(value, np.ndarray)
            kind = helper.np_dtype_to_tensor_dtype(value.dtype if constant else np.dtype(float))
            types[name] = helper.make_tensor_type_proto(kind, value.shape)
            if constant and value.size <= 1024:
                data[name] = numpy_helper.from_array(value, name)
    for narrow in (False, True):  # some early operators are declared for float32 alone
        for each in types.values():
            if narrow and each.tensor_type.elem_type == onnx.TensorProto.DOUBLE:
                each.tensor_type.elem_type = onnx.TensorProto.FLOAT
        try:
            schema = onnx.defs.get_schema(node.op_type, opsets.get(node.domain, 1), node.domain)
            found = onnx.shape_inference.infer_node_outputs(schema, node, types, data)
        except (
            onnx.defs.SchemaError,
            onnx.checker.ValidationError,
            onnx.shape_inference.InferenceError,
            ValueError,
            RuntimeError,
        ):
            continue
        return [_known_shape(found.get(name)) for name in node.output]
    return [None] * len(node.output)


def _known_shape(inferred: onnx.TypeProto | None) -> tuple[int, ...] | None:
    if inferred is None or not inferred.tensor_type.HasField("shape"):
        return None
    sizes = inferred.tensor_type.shape.dim
    known = all(size.HasField("dim_value") for size in sizes)
    return tuple(size.dim_value for size in sizes) if known else None


def apply_node(node: onnx.NodeProto, arguments: list[Any], opsets: dict[str, int]) -> list[Any]:
    """Return a node's results, given arguments that are arrays, ``Signal``s or None."""
    kind = node.op_type
    places = [index for index, value in enumerate(arguments) if isinstance(value, Signal)]
    options = {entry.name: helper.get_attribute_value(entry) for entry in node.attribute}
    if (node.domain, kind, places) == ("ai.onnx.ml", "Scaler", [0]):  # from scikit-learn
        offset, scale = (arguments[0].spread(options[key]) for key in ("offset", "scale"))
        return [Signal(arguments[0].chain.scale(1.0, -offset).scale(scale), arguments[0].shape)]
    if node.domain:
        raise ValueError("it is not a standard operator")
    if kind.startswith("Random") or (kind == "Dropout" and np.any(arguments[2:])):
        raise ValueError("it is random; export the deterministic policy, in evaluation mode")
    if not places and kind in _FOLDED:
        return _evaluate(node, arguments, opsets)
    if places and kind in _ENTRYWISE:
        return [reduce(lambda left, right: _entrywise(kind, left, right), arguments)]
    if kind in _MOVES and (places == [0] or kind == "Concat"):
        return _moved(node, arguments, opsets)
    if kind in ("Gemm", "MatMul") and places and places[:2] != [0, 1]:
        return [_product(arguments, options)]
    if places != [0]:
        raise ValueError("it is not linear in two branches" if places else "it is not supported")
    signal, *constants = arguments
    if kind == "Conv":
        return [_convolution(signal, constants, options)]
    if kind in ("ReduceSum", "ReduceMean"):
        basis = np.eye(signal.chain.size).reshape(-1, *signal.shape)
        sums = [_evaluate(node, [entry, *constants], opsets)[0] for entry in basis]
        weight = np.column_stack([each.ravel() for each in sums])
        return [Signal(signal.chain.affine(weight), sums[0].shape)]
    return [Signal(_unary(kind, signal, constants, options), signal.shape)]


def _evaluate(node: onnx.NodeProto, arguments: list[Any], opsets: dict[str, int]) -> list[Any]:
    # Checked first, as a few broadcasts or gathers would otherwise fill the memory.
    sizes = [value.size for value in arguments if value is not None]
    grows = node.op_type in ("ConstantOfShape", "Conv", "Expand", "Range", "Tile")
    if grows or max(sum(sizes), math.prod(sizes)) > MAX_ENTRIES:
        shapes = output_shapes(node, arguments, opsets)
        if any(shape is None or math.prod(shape) > MAX_ENTRIES for shape in shapes):
            raise ValueError("its result is too large, or its arguments do not fit")
    # One name may stand for two arguments that differ here, as in Concat(x, x).
    step = onnx.NodeProto()
    step.CopyFrom(node)
    step.input[:] = [name and f"argument {index}" for index, name in enumerate(node.input)]
    given = {name: value for name, value in zip(step.input, arguments, strict=True) if name}
    ends = [[helper.make_empty_tensor_value_info(n) for n in end] for end in (given, node.output)]
    graph = helper.make_graph([step], "step", ends[0], ends[1])
    return [widened(each) for each in ReferenceEvaluator(graph, opsets=opsets).run(None, given)]


def _chain_of(value: Any, like: Signal) -> Chain:
    """Return a signal's function, or a constant as a function that joins the one of ``like``."""
    if isinstance(value, Signal):
        return value.chain
    plain = like.chain.select(np.zeros(value.size, int))
    return plain.scale(0.0, value.astype(np.float64).ravel())


def _moved(node: onnx.NodeProto, arguments: list[Any], opsets: dict[str, int]) -> list[Signal]:
    count = len(arguments) if node.op_type == "Concat" else 1
    signal = next(value for value in arguments if isinstance(value, Signal))
    chain = reduce(Chain.beside, (_chain_of(value, signal) for value in arguments[:count]))
    positions, first = [], 0
    for value in arguments[:count]:
        positions.append(first + np.arange(math.prod(value.shape)).reshape(value.shape))
        first += positions[-1].size
    results = _evaluate(node, [*positions, *arguments[count:]], opsets)
    return [Signal(chain.select(moved.ravel()), moved.shape) for moved in results]


def _entrywise(kind: str, left: Any, right: Any) -> Any:
    shape = np.broadcast_shapes(left.shape, right.shape)
    if not isinstance(left, Signal) and not isinstance(right, Signal):
        if math.prod(shape) > MAX_ENTRIES:
            raise ValueError("its result is too large")
        return {"Min": np.minimum, "Max": np.maximum}.get(kind, np.add)(left, right)
    if isinstance(left, Signal) and isinstance(right, Signal):
        return Signal(_joined(kind, left.broadcast(shape), right.broadcast(shape)), shape)
    signal_first = isinstance(left, Signal)
    chain = (left if signal_first else right).broadcast(shape)
    constant = Signal(chain, shape).spread(right if signal_first else left)
    match kind:
        case "Add" | "Sum":
            chain = chain.scale(1.0, constant) if constant.any() else chain
        case "Sub":
            chain = chain.scale(1.0, -constant) if signal_first else chain.scale(-1.0, constant)
        case "Div" if not signal_first:
            raise ValueError("it divides by the signal")
        case "Mul" | "Div":
            chain = chain.scale(constant if kind == "Mul" else 1 / constant)
        case "Min":
            chain = chain.clip(-np.inf, constant)
        case "Max":
            chain = chain.clip(constant, np.inf)
    return Signal(chain, shape)


def _joined(kind: str, left: Chain, right: Chain) -> Chain:
    if kind in ("Mul", "Div"):
        raise ValueError("it is not linear in two branches")
    if kind in ("Min", "Max"):  # max(a, b) = a + relu(b - a), and min(a, b) = a - relu(a - b)
        if kind == "Max":
            return _joined("Add", left, _joined("Sub", right, left).activate("relu"))
        return _joined("Sub", left, _joined("Sub", left, right).activate("relu"))
    one = np.eye(left.size)
    return left.beside(right).affine(np.hstack([one, -one if kind == "Sub" else one]))


def _product(arguments: list[Any], options: dict[str, Any]) -> Any:
    left, right, addend = [*arguments, None][:3]
    flips = options.get("transA", 0), options.get("transB", 0)
    if not isinstance(left, Signal) and not isinstance(right, Signal):
        raise ValueError("only its addend depends on the input")
    place = int(isinstance(right, Signal))
    signal, matrix = arguments[place], np.asarray(arguments[1 - place], np.float64)
    matrix = matrix.T if flips[1 - place] else matrix
    shape = signal.shape[::-1] if flips[place] else signal.shape
    if place == 0:
        weight, inner = matrix.T, shape[-1]
        shape = (*shape[:-1], *weight.shape[:-1])
    else:
        weight, inner = matrix, shape[-2:][0]
        shape = (*shape[:-2], *weight.shape[:-1], *shape[-2:][1:])
    if inner != signal.chain.size:
        raise ValueError("it takes several states at once; export with a batch of one")
    result = Signal(signal.chain.affine(options.get("alpha", 1.0) * np.atleast_2d(weight)), shape)
    if addend is None:
        return result
    return _entrywise("Add", result, _scaled(addend, options.get("beta", 1.0)))


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, Signal):
        return Signal(value.chain.scale(factor), value.shape)
    return np.asarray(factor * value)


def _convolution(signal: Signal, constants: list[Any], options: dict[str, Any]) -> Signal:
    """A kernel that covers its whole input is a dense layer, as MATLAB writes one."""
    kernel = np.asarray(constants[0], np.float64)
    padded = any(options.get("pads", ())) or options.get("auto_pad", b"").startswith(b"SAME")
    single = math.prod(kernel.shape[2:]) == 1 and not any(options.get("pads", ()))
    if (padded and not single) or kernel.shape[1:] != signal.shape[1:]:
        raise ValueError("its kernel does not cover exactly the whole input")
    bias = constants[1] if len(constants) > 1 and constants[1] is not None else 0.0
    chain = signal.chain.affine(kernel.reshape(len(kernel), -1), bias)
    return Signal(chain, (1, len(kernel), *(1,) * (kernel.ndim - 2)))


def _unary(kind: str, signal: Signal, constants: list[Any], options: dict[str, Any]) -> Chain:
    chain = signal.chain
    match kind:
        case "Relu":
            return chain.activate("relu")
        case "Tanh":
            return chain.activate("tanh")
        case "Sigmoid":
            return chain.sigmoid()
        case "HardSigmoid":
            return chain.scale(options.get("alpha", 0.2), options.get("beta", 0.5)).clip(0, 1)
        case "LeakyRelu":
            return chain.leaky(options.get("alpha", 0.01))
        case "PRelu":
            return chain.leaky(signal.spread(constants[0]))
        case "Abs":
            return chain.leaky(-1.0)
        case "Neg":
            return chain.scale(-1.0)
        case "Identity" | "Dropout":
            return chain
        case "Cast" if options.get("to") in _FLOATS:
            return chain
        case "CastLike" if constants[0].dtype.kind == "f":
            return chain
        case "Clip":
            lower, upper = [*constants, None, None][:2]
            return chain.clip(
                options.get("min", -np.inf) if lower is None else signal.spread(lower),
                options.get("max", np.inf) if upper is None else signal.spread(upper),
            )
        case "BatchNormalization" if not options.get("training_mode"):
            channels = (-1, *(1,) * (len(signal.shape) - 2))
            gain, shift, mean, variance = (signal.spread(c.reshape(channels)) for c in constants)
            factor = gain / np.sqrt(variance + options.get("epsilon", 1e-5))
            return chain.scale(factor, shift - factor * mean)
    raise ValueError("it is not supported")
