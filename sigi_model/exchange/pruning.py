"""Makes a network smaller without changing what its loop computes, but for rounding."""

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_model.network import Activation, Layer, Network
from sigi_model.plant import Box


def pruned(network: Network) -> Network:
    """Remove neurons that are constant, repeated or unused, and ReLU layers that never cut.

    Every layer but the last must have an activation. The result holds for all states.
    """
    network = _without_unused(network)
    size = network.widths[0]
    features = Box(np.full(size, -np.inf), np.full(size, np.inf))
    layer, *later = network.layers
    layers: list[Layer] = []
    activations: list[Activation | None] = []
    for following, activation in zip(later, network.activations, strict=False):
        low, high = _image(layer, features)
        if activation == "relu" and np.all(low >= 0):
            layer = _composed(following, layer)
            continue
        low, high = np.maximum((low, high), 0) if activation == "relu" else np.tanh((low, high))
        varies = low < high
        bias = following.bias + following.weight[:, ~varies] @ low[~varies]
        columns: dict[bytes, list[int]] = {}
        for index in np.flatnonzero(varies).tolist():
            row = np.append(layer.weight[index], layer.bias[index]) + 0.0  # makes -0.0 into 0.0
            columns.setdefault(row.tobytes(), []).append(index)
        if not columns:
            layer = Layer(np.zeros((len(bias), layer.weight.shape[1])), bias)
            continue
        kept = [same[0] for same in columns.values()]
        layers.append(Layer(layer.weight[kept], layer.bias[kept]))
        activations.append(activation)
        features = Box(low[kept], high[kept])
        sums = [following.weight[:, same].sum(axis=1) for same in columns.values()]
        layer = Layer(np.column_stack(sums), bias)
    return _without_unused(Network((*layers, layer), (*activations, None)))


def reaches_limits(bounds: Box, limits: Box) -> tuple[Mask, Mask]:
    """Tell which lower and which upper bounds of a clip are no tighter than the ``limits``.

    A bound that is a limit rounded to float32, as ONNX stores it, counts as that limit.
    """
    low, high = (2.0**-24 * np.abs(side) + 1e-14 * limits.half_widths for side in limits)
    return bounds.low <= limits.low + low, bounds.high >= limits.high - high


def without_final_clip(network: Network, limits: Box) -> Network:
    """Remove last ReLU layers that only cut what a clip to the ``limits`` cuts anyway.

    With s > 0, s relu(z) + b is max(s z + b, b), which the clip hides if b is below its range.
    """
    while len(network.layers) > 1 and network.activations[-2] == "relu":
        *earlier, cut, last = network.layers
        below, above = reaches_limits(Box(last.bias, last.bias), limits)
        hidden = np.where(last.weight.sum(axis=1) > 0, below, above)
        if not np.all(hidden & (np.count_nonzero(last.weight, axis=1) == 1)):
            break
        network = Network((*earlier, _composed(last, cut)), (*network.activations[:-2], None))
    return network


def output_range(network: Network) -> Box:
    """Return bounds on the outputs over all states, by interval arithmetic in floating point."""
    size = network.widths[0]
    box = Box(np.full(size, -np.inf), np.full(size, np.inf))
    for layer, activation in zip(network.layers, network.activations, strict=True):
        box = _image(layer, box)
        if activation:
            box = Box(*(np.maximum(box, 0) if activation == "relu" else np.tanh(box)))
    return box


def _image(layer: Layer, box: Box) -> Box:
    def extreme(if_positive: Array, if_negative: Array) -> Array:
        weight = layer.weight
        corner = np.where(weight > 0, if_positive, np.where(weight < 0, if_negative, 0.0))
        return np.asarray((weight * corner).sum(axis=1) + layer.bias)

    return Box(extreme(box.low, box.high), extreme(box.high, box.low))


def _composed(second: Layer, first: Layer) -> Layer:
    return Layer(second.weight @ first.weight, second.weight @ first.bias + second.bias)


def _without_unused(network: Network) -> Network:
    layers = list(network.layers)
    for index in reversed(range(1, len(layers))):
        before, after = layers[index - 1 : index + 1]
        used = after.weight.any(axis=0)
        if not used.any():
            constant = Layer(np.zeros((len(after.bias), network.widths[0])), after.bias)
            return Network((constant, *layers[index + 1 :]), network.activations[index:])
        layers[index - 1] = Layer(before.weight[used], before.bias[used])
        layers[index] = Layer(after.weight[:, used], after.bias)
    return Network(tuple(layers), network.activations)
