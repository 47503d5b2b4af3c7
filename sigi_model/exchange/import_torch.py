"""Reads a torch ``Sequential``."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn.utils.spectral_norm import SpectralNorm
from torch.nn.utils.weight_norm import WeightNorm

from sigi_common.arrays import Array
from sigi_common.errors import InputError
from sigi_model.exchange.import_chain import Chain

_SOURCE = "the torch model"
_REMEDY = (
    "use a Sequential of Linear, ReLU, LeakyReLU, Tanh, Sigmoid, Hardtanh, BatchNorm1d, Dropout "
    "and Flatten, or export the model to ONNX"
)


def torch_chain(model: Any) -> Chain:
    """Return what ``model`` computes in evaluation mode."""
    modules = list(_leaves(model, ""))
    sizes = (getattr(m, "in_features", getattr(m, "num_features", 0)) for _, m in modules)
    size = next(filter(None, sizes), None)
    if size is None:
        raise InputError(_SOURCE, "", f"is a {type(model).__name__} with no Linear layer", _REMEDY)
    chain = Chain.start(_SOURCE, size)
    for name, module in modules:
        chain = _append(chain, name, module)
    return chain


def _leaves(module: Any, name: str) -> Iterator[tuple[str, Any]]:
    hooks = getattr(module, "_forward_pre_hooks", {}).values()
    foreign = [hook for hook in hooks if not isinstance(hook, WeightNorm | SpectralNorm)]
    if foreign or getattr(module, "_forward_hooks", None):
        raise InputError(_SOURCE, name, "has a forward hook", "remove it, or export to ONNX")
    if _acts_as(module, nn.Sequential):
        for index, child in enumerate(module):
            yield from _leaves(child, f"{name}[{index}]")
    else:
        yield name, module


def _acts_as(module: Any, *kinds: Any) -> bool:
    # A subclass with a forward of its own may compute anything.
    return any(isinstance(module, kind) and type(module).forward is kind.forward for kind in kinds)


def _array(tensor: Any, absent: float = 0.0) -> Array:
    if tensor is None:
        return np.array(absent)
    return np.array(tensor.detach().to("cpu", torch.float64).numpy())


def _weight(module: Any) -> Array:
    """Return a layer's weight. A normalising hook sets the attribute only when the layer runs."""
    for hook in module._forward_pre_hooks.values():
        if hook.name == "weight" and isinstance(hook, WeightNorm):
            return _array(hook.compute_weight(module))
        if hook.name == "weight":
            return _array(hook.compute_weight(module, do_power_iteration=False))
    return _array(module.weight)


def _append(chain: Chain, name: str, module: Any) -> Chain:
    if _acts_as(module, nn.Linear):
        return chain.affine(_weight(module), _array(module.bias))
    if _acts_as(module, nn.ReLU):
        return chain.activate("relu")
    if _acts_as(module, nn.Tanh):
        return chain.activate("tanh")
    if _acts_as(module, nn.Sigmoid):
        return chain.sigmoid()
    if _acts_as(module, nn.LeakyReLU):
        return chain.leaky(module.negative_slope)
    if _acts_as(module, nn.PReLU):
        return chain.leaky(_array(module.weight))
    if _acts_as(module, nn.Hardtanh):
        return chain.clip(module.min_val, module.max_val)
    if _acts_as(module, nn.BatchNorm1d) and module.running_var is not None:
        factor = _array(module.weight, 1.0) / np.sqrt(_array(module.running_var) + module.eps)
        shift = _array(module.bias) - factor * _array(module.running_mean)
        return chain.affine(np.diag(factor), shift)
    if _acts_as(module, nn.Identity, nn.Dropout, nn.Flatten):
        return chain
    raise InputError(_SOURCE, name, f"is a {type(module).__name__}", _REMEDY)
