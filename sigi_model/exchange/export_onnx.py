"""A loop's controller as an ONNX model."""

import numpy as np
import onnx
from onnx import helper, numpy_helper

from sigi_common.arrays import Array
from sigi_common.files import digest
from sigi_model.loop import Loop
from sigi_model.loop_file import loop_document

VERSION = 1
# Old enough for embedded runtimes and network verifiers to read.
OPSET = 13
IR_VERSION = 7


def onnx_model(loop: Loop) -> bytes:
    """Return a float32 model from ``state`` (batch x states) to the clipped ``input``."""
    network = loop.network
    nodes: list[onnx.NodeProto] = []
    constants: list[onnx.TensorProto] = []

    def append(operator: str, values: dict[str, Array], **attributes: int) -> None:
        name = f"{operator.lower()}{len(nodes)}"
        names = [f"{name}.{key}" for key in values]
        for key, value in zip(names, values.values(), strict=True):
            constants.append(numpy_helper.from_array(np.asarray(value, np.float32), key))
        source = nodes[-1].output[0] if nodes else "state"
        node = helper.make_node(operator, [source, *names], [name], name)
        node.attribute.extend(helper.make_attribute(*entry) for entry in attributes.items())
        nodes.append(node)

    for layer, activation in zip(network.layers, network.activations, strict=True):
        append("Gemm", {"weight": layer.weight, "bias": layer.bias}, transB=1)
        if activation:
            append(activation.capitalize(), {})
    low, high = loop.plant.input_box
    if np.any(low != low[0]) or np.any(high != high[0]):  # Clip takes only scalars
        append("Max", {"min": low})
        append("Min", {"max": high})
    elif np.isfinite(high[0]):
        append("Clip", {"min": low[0], "max": high[0]})
    nodes[-1].output[0] = "input"

    state, result = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", size])
        for name, size in (("state", network.widths[0]), ("input", network.widths[-1]))
    )
    model = helper.make_model(
        helper.make_graph(nodes, "controller", [state], [result], constants),
        producer_name="sigi",
        model_version=VERSION,
        ir_version=IR_VERSION,
        opset_imports=[helper.make_opsetid("", OPSET)],
    )
    facts = {"loop_sha256": digest(loop_document(loop))}
    facts["states"] = ",".join(loop.plant.state_names)
    facts["inputs"] = ",".join(loop.plant.input_names)
    helper.set_model_props(model, facts)
    return bytes(model.SerializeToString())
