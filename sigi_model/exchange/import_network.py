"""Loops from networks that other tools made: ONNX and .nnet files, and torch ``Sequential``s."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sigi_common.errors import InputError
from sigi_model.exchange.import_chain import Chain
from sigi_model.exchange.model_files import is_nnet
from sigi_model.exchange.pruning import output_range, pruned, reaches_limits, without_final_clip
from sigi_model.loop import Loop
from sigi_model.loop_file import MAX_LAYERS, MAX_NEURONS, loop_document, parse_loop
from sigi_model.network import Network
from sigi_model.plant import Box, Plant


def import_network(model: Any, output: str | None = None) -> Network:
    """Return the function of a file or a torch ``Sequential``, with clips as ReLU neurons."""
    chain = _chain(model, output)
    return _within_limits(pruned(chain.network()), chain.source)


def import_loop(
    model: Any,
    A: ArrayLike | Plant | None = None,
    B: ArrayLike | None = None,
    *,
    plant: Plant | None = None,
    output: str | None = None,
    input_limit: ArrayLike | None = None,
    state_limits: ArrayLike | None = None,
    sample_time: float | None = None,
) -> Loop:
    """Return the ``Loop`` of a torch ``Sequential``, or of an ONNX or .nnet file's path.

    ``import_loop(model, plant)`` gives x+ = plant(x, clip(net(x))), in the plant's units.
    ``import_loop(model, A, B)`` gives x+ = A x + B clip(net(x)), with one kind of activation and
    ``sample_time`` in seconds. There a symmetric clip at the model's end becomes the input limit,
    unless ``input_limit`` is lower. ``output`` names an ONNX output, by default the first. An
    ``InputError`` names any part that cannot be imported.
    """
    if isinstance(A, Plant) and plant is None:
        plant, A = A, None
    linear = {"A": A, "B": B, "input_limit": input_limit, "state_limits": state_limits}
    linear["sample_time"] = sample_time
    if plant is None:
        document = {key: np.asarray(value).tolist() for key, value in linear.items()}
        return _linear_loop(_chain(model, output, len(np.atleast_1d(document["A"]))), document)
    if not isinstance(plant, Plant):
        raise InputError("plant", "", "is not a Plant", "give the result of sigi.load_plant")
    if extra := [key for key, value in linear.items() if value is not None]:
        raise InputError(extra[0], "", "is set by the plant", "leave it out")
    return _plant_loop(_chain(model, output, len(plant.states)), plant)


def _plant_loop(chain: Chain, plant: Plant) -> Loop:
    limits = plant.input_box
    takes = (chain.hidden[0] if chain.hidden else chain).weight.shape[1]
    if takes != len(plant.states):
        problem = f"takes {takes} values, and the plant's state is {', '.join(plant.state_names)}"
        remedy = "give a plant whose states are the network's inputs, in their order"
        raise InputError(chain.source, "", problem, remedy)
    if chain.size != len(plant.inputs):
        problem = f"gives {chain.size} values, and the plant takes {', '.join(plant.input_names)}"
        remedy = "export only the action, or name it with --output"
        raise InputError(chain.source, "", problem, remedy)
    low, high = chain.final_clip
    below, above = reaches_limits(chain.final_clip, limits)
    tighter = Box(np.where(below, -np.inf, low), np.where(above, np.inf, high))
    whole = pruned(chain.network())
    network = without_final_clip(pruned(replace(chain, bounds=tighter).network()), limits)
    _mention_unit_range(chain.source, output_range(whole), limits)
    loop = Loop(plant, _within_limits(network, chain.source))
    parse_loop(loop_document(loop), chain.source)  # so that the file can be read back
    return loop


def _mention_unit_range(source: str, reach: Box, limits: Box) -> None:
    unit = np.ones(len(limits.low))
    if np.allclose(reach, [-unit, unit]) and not np.allclose(limits, [-unit, unit]):
        logging.getLogger("sigi").warning(
            "%s: its output spans -1 to 1, unlike the plant's input limits. If its trainer "
            "rescales actions, as stable-baselines3 does, export it with that step",
            source,
        )


def _linear_loop(chain: Chain, document: dict[str, Any]) -> Loop:
    low, high = chain.final_clip
    limit = high if np.array_equal(low, -high) and np.isfinite(high).all() else None
    network = (chain if limit is None else replace(chain, bounds=None)).network()
    if not _within_limits(network, chain.source).is_uniform:
        problem = "mixes ReLU or clipping with tanh or sigmoid, which a loop of matrices cannot"
        remedy = "give a Plant in place of A and B, or a final clip as input_limit"
        raise InputError(chain.source, "", problem, remedy)
    document["layers"] = [
        {"weight": layer.weight.tolist(), "bias": layer.bias.tolist()} for layer in network.layers
    ]
    document["activation"] = network.activation
    loop = parse_loop(document, chain.source)
    if limit is None:
        return loop
    if loop.input_limit is not None:
        limit = np.minimum(limit, loop.input_limit)
    return parse_loop(document | {"input_limit": limit.tolist()}, chain.source)


def _within_limits(network: Network, source: str) -> Network:
    layers, neurons = len(network.layers), sum(network.widths[1:-1])
    if layers > MAX_LAYERS or neurons > MAX_NEURONS:
        problem = (
            f"has more than {MAX_LAYERS} layers or {MAX_NEURONS} neurons ({layers} and {neurons}, "
            "with two neurons for each leaky ReLU or clipped value)"
        )
        raise InputError(source, "", problem, "use a smaller network")
    return network


def _chain(model: Any, output: str | None, states: int | None = None) -> Chain:
    path = Path(model).expanduser() if isinstance(model, str | os.PathLike) else None
    if path is not None and not is_nnet(path):
        from sigi_model.exchange.import_onnx import onnx_chain

        return onnx_chain(path, output, states)
    if output is not None:
        raise InputError(path or "the torch model", "", "has no named outputs", "drop --output")
    if path is not None:
        from sigi_model.exchange.import_nnet import nnet_chain

        with np.errstate(all="ignore"):  # the finished network is checked for NaN
            return nnet_chain(path)
    from sigi_model.exchange.import_torch import torch_chain

    return torch_chain(model)
