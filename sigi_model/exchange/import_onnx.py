"""Reads a feedforward network from an ONNX file, by following its graph for a batch of one."""

import logging
import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from google.protobuf.message import DecodeError
from onnx import numpy_helper

from sigi_common.errors import InputError, quoted
from sigi_common.files import MEGABYTE, read_start
from sigi_model.exchange.import_chain import Chain
from sigi_model.exchange.onnx_operators import (
    MAX_ENTRIES,
    Signal,
    apply_node,
    output_shapes,
    widened,
)

MAX_BYTES = 16 * MEGABYTE
MAX_NODES = 512
_MAX_HELD = 16 * MAX_ENTRIES  # numbers in all values that later nodes still need
_REMEDY = "give dense layers with ReLU or tanh (see docs/how-to/export.md)"


@dataclass(frozen=True, eq=False)
class _Opaque:
    """A value that cannot be imported. That is an error only if more than its shape is used.

    A stochastic policy's deterministic action takes its shape from the standard deviation.
    """

    error: InputError
    shape: tuple[int, ...] | None


def onnx_chain(path: Path, output: str | None = None, states: int | None = None) -> Chain:
    """Return what one output of an ONNX model, by default the first, computes for one state.

    Several inputs that it uses are parts of the state, in their order. ``states`` is the length of
    the state, which tells a fixed batch from the features.
    """
    model = _load(path)
    graph = model.graph
    name = _chosen_output(path, graph, output)
    nodes, needed = _ancestors(graph, name)
    try:
        values: dict[str, Any] = {
            tensor.name: widened(numpy_helper.to_array(tensor))
            for tensor in graph.initializer
            if tensor.name in needed
        }
    except (ValueError, TypeError, KeyError):
        raise InputError(path, "", "has damaged weights", "export it again") from None
    inputs = [each for each in graph.input if each.name in needed and each.name not in values]
    ignores_input = InputError(path, "", "has an output that ignores the input", _REMEDY)
    if not inputs:
        raise ignores_input
    values |= _input_signals(path, inputs, states)
    opsets = {entry.domain: entry.version for entry in model.opset_import}
    opsets[""] = opsets.get("", opsets.get("ai.onnx", 1))
    uses = Counter([name, *(each for node in nodes for each in node.input)])
    for node in nodes:
        node.domain = "" if node.domain == "ai.onnx" else node.domain
        values.update(zip(node.output, _results(path, node, values, opsets), strict=False))
        uses.subtract(node.input)
        values = {key: value for key, value in values.items() if uses[key]}
        if sum(map(_entries, values.values())) > _MAX_HELD:
            raise _too_large(path)
    result = values.get(name)
    if not isinstance(result, Signal):
        raise result.error if isinstance(result, _Opaque) else ignores_input
    return result.chain


def _results(
    path: Path, node: onnx.NodeProto, values: dict[str, Any], opsets: dict[str, int]
) -> list[Any]:
    field = f"{quoted(node.op_type)} node {quoted(node.name)}"
    if missing := [name for name in node.input if name and name not in values]:
        problem = f"uses {quoted(missing[0])}, which no earlier node gives"
        raise InputError(path, field, problem, "export it again")
    arguments = [values[name] if name else None for name in node.input]
    opaque = [value for value in arguments if isinstance(value, _Opaque)]
    if any(value.shape is None for value in opaque):
        return [_Opaque(opaque[0].error, None)] * len(node.output)
    try:
        # These operators look only at the shape or the type of their last argument.
        if node.op_type in ("Shape", "Size", "CastLike") and isinstance(
            arguments[-1], Signal | _Opaque
        ):
            arguments[-1] = np.broadcast_to(0.0, arguments[-1].shape or ())
        if not any(isinstance(value, _Opaque) for value in arguments):
            with np.errstate(all="ignore"):  # the finished network is checked for NaN
                return apply_node(node, arguments, opsets)
        error = opaque[0].error
    except (
        ValueError,
        TypeError,
        LookupError,
        RuntimeError,
        AttributeError,
        ArithmeticError,
        AssertionError,
    ) as fault:
        reason = str(fault).partition("\n")[0][:120]
        error = InputError(path, field, f"cannot be imported ({reason})", _REMEDY)
    shapes = output_shapes(node, arguments, opsets)
    return [_Opaque(error, s if s is None or math.prod(s) <= MAX_ENTRIES else None) for s in shapes]


def _entries(value: Any) -> int:
    return int(value.chain.weight.size if isinstance(value, Signal) else np.size(value))


def _chosen_output(path: Path, graph: onnx.GraphProto, output: str | None) -> str:
    names = [entry.name for entry in graph.output]
    listed = ", ".join(quoted(name) for name in names[:12])
    if not names:
        raise InputError(path, "", "has no output", "export it again")
    if output is None and len(names) > 1:
        logging.getLogger("sigi").warning(
            "%s: has the outputs %s; taking the first (--output names another)", path, listed
        )
    if output is not None and output not in names:
        problem = f"has no output {quoted(output)}"
        raise InputError(path, "", problem, f"give --output with one of {listed}")
    return str(names[0]) if output is None else output


def _ancestors(graph: onnx.GraphProto, name: str) -> tuple[list[onnx.NodeProto], set[str]]:
    """Return the nodes that a value depends on, in order, and the names that they use."""
    nodes, needed = [], {name}
    for node in reversed(graph.node):
        if needed.intersection(node.output):
            nodes.append(node)
            needed.update(filter(None, node.input))
    return nodes[::-1], needed


def _input_signals(
    path: Path, inputs: list[onnx.ValueInfoProto], states: int | None
) -> dict[str, Signal]:
    declared = [[size.dim_value for size in each.type.tensor_type.shape.dim] for each in inputs]
    shapes = [[max(size, 1) for size in shape] for shape in declared]
    if states and sum(map(math.prod, shapes)) != states:
        if len(inputs) == 1 and not any(size > 1 for size in declared[0]):
            if not declared[0] or declared[0][-1] <= 0:  # the features' count is left open
                shapes = [[*(shapes[0] or [1, 1])[:-1], states]]
        elif sum(math.prod(shape[1:]) for shape in shapes if len(shape) > 1) == states:
            shapes = [[1, *shape[1:]] for shape in shapes]  # exported with a batch of examples
    if len(inputs) > 1:
        names = ", ".join(quoted(each.name) for each in inputs[:16])
        logging.getLogger("sigi").warning("%s: taking the inputs %s as the state", path, names)
    state, signals, first = Chain.start(str(path), sum(map(math.prod, shapes))), {}, 0
    for each, shape in zip(inputs, shapes, strict=True):
        part = np.arange(first, first := first + math.prod(shape))
        signals[each.name] = Signal(state.select(part), tuple(shape))
    return signals


def _too_large(path: Path) -> InputError:
    limits = f"{MAX_BYTES // MEGABYTE} MB, {MAX_NODES} nodes or {MAX_ENTRIES} weights"
    return InputError(path, "", f"is past the limit of {limits}", "use a smaller network")


def _load(path: Path) -> onnx.ModelProto:
    data = read_start(path, MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise _too_large(path)
    try:
        model = onnx.load_model_from_string(data)
    except DecodeError:
        model = onnx.ModelProto()
    # Protobuf gives bytes for a name that is not UTF-8.
    names = (name for n in model.graph.node for name in (n.op_type, n.domain, *n.input, *n.output))
    if not model.graph.node or not all(isinstance(name, str) for name in names):
        raise InputError(path, "", "is cut short or is not an ONNX model", "export it again")
    weights = sum(abs(math.prod(tensor.dims)) for tensor in model.graph.initializer)
    if len(model.graph.node) > MAX_NODES or weights > MAX_ENTRIES:
        raise _too_large(path)
    try:  # ONNX itself refuses locations outside the model's folder
        onnx.load_external_data_for_model(model, str(path.parent))
    except (onnx.checker.ValidationError, OSError, ValueError):
        problem = "keeps its weights in another file, which cannot be read"
        raise InputError(path, "", problem, "put its .data file beside it") from None
    return model
