"""Networks made with other tools: ONNX files and torch ``Sequential`` models."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigi_model.exchange.import_chain import Chain
from sigi_model.loop import Loop
from sigi_model.loop_file import parse_loop
from sigi_model.network import Network


def network_from_onnx(path: str | Path) -> Network:
    """Read a chain of dense layers from an ONNX file. Clips become ReLU neurons."""
    return _chain(Path(path)).network()


def network_from_torch(sequential: Any) -> Network:
    """Copy a torch ``Sequential``, as it acts in evaluation mode. Clips become ReLU neurons."""
    from sigi_model.exchange.import_torch import torch_chain

    return torch_chain(sequential).network()


def import_loop(
    model: Any,
    A: ArrayLike,
    B: ArrayLike,
    *,
    input_limit: ArrayLike | None = None,
    state_limits: ArrayLike | None = None,
    sample_time: float | None = None,
) -> Loop:
    """Close x+ = A x + B u with an ONNX file or a torch ``Sequential``, and validate the loop.

    A symmetric clip at the model's end becomes the input limit, unless ``input_limit`` is lower.
    """
    chain = _chain(model)
    network, limit = chain.network_and_limit()
    arrays = {"A": A, "B": B, "input_limit": input_limit, "state_limits": state_limits}
    document = {key: np.asarray(value).tolist() for key, value in arrays.items()}
    document["layers"] = [
        {"weight": layer.weight.tolist(), "bias": layer.bias.tolist()} for layer in network.layers
    ]
    document["activation"] = network.activation
    document["sample_time"] = np.asarray(sample_time).tolist()
    loop = parse_loop(document, chain.source)
    if limit is None:
        return loop
    if loop.input_limit is not None:
        limit = np.minimum(limit, loop.input_limit)
    return parse_loop(document | {"input_limit": limit.tolist()}, chain.source)


def _chain(model: Any) -> Chain:
    if isinstance(model, str | os.PathLike):
        from sigi_model.exchange.import_onnx import onnx_chain

        return onnx_chain(Path(model))
    from sigi_model.exchange.import_torch import torch_chain

    return torch_chain(model)
