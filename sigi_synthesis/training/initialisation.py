"""Initial weights at which a network already is a linear law, with spare neurons beside it."""

import numpy as np
import torch
from torch import Tensor

from sigi_common.arrays import Array
from sigi_synthesis.training.tied import TiedPerceptron

_OFFSET = 3.0  # keeps a ReLU that carries the linear law active, in that law's RMS
_SMALL_SIGNAL = 0.3  # keeps a tanh that carries it nearly linear


def linear_start(
    net: TiedPerceptron, gain: Array, states: Array, facets: Array, random: np.random.Generator
) -> Tensor:
    """Return free weights for which the network is about v = gain z on these scaled states.

    One neuron for each input carries that law through the layers, as far as they are wide enough.
    The others switch among the states, some of the first layer along the ``facets`` at which an
    MPC stops being linear, and start with almost no effect on the output.
    """
    is_relu, inputs = net.shape.activation == "relu", len(gain)
    size = np.maximum(np.sqrt(np.mean((states @ gain.T) ** 2, axis=0)), 0.3)
    size /= 1.0 if is_relu else _SMALL_SIGNAL
    signal, carried = np.vstack([0 * states[:1], states]), gain / size[:, None]
    layers = []
    for index, (rows, columns) in enumerate(net.shape.shapes[:-1]):
        own = rows // 2 if net.odd else rows
        weight = random.standard_normal((own, columns - 1))
        if index == 0:
            picked = facets[random.integers(len(facets), size=own)]
            picked *= 3 * columns**0.5 / (np.linalg.norm(picked, axis=1, keepdims=True) + 1e-300)
            weight += picked * (random.random((own, 1)) < 0.5)
        weight /= np.std(signal @ weight.T, axis=0)[:, None] + 1e-6
        bias = -weight @ signal[0] - random.uniform(0.3, 1.3, own) * random.choice([1, 1, -1], own)
        count = min(inputs, own)
        weight[:count] = carried[:count]
        bias[:count] = _OFFSET * is_relu - weight[:count] @ signal[0]
        layer, carried = (
            np.column_stack([weight, bias]),
            np.eye(inputs, rows) * (np.arange(inputs) < count)[:, None],
        )
        if net.odd:
            pairs = (columns - 1) // 2
            swapped = np.roll(weight[:, : 2 * pairs], pairs, axis=1)
            mirror = np.hstack([swapped, weight[:, 2 * pairs :]]) if index else -weight
            unused = np.zeros((rows % 2, columns))
            layer = np.vstack([layer, np.column_stack([mirror, bias]), unused])
            carried = (carried - np.roll(carried, own, axis=1)) / 2
        before = signal @ layer[:, :-1].T + layer[:, -1]
        signal = np.maximum(before, 0) if is_relu else np.tanh(before)
        layers.append(layer)
    last = carried * size[:, None] + 1e-3 * random.standard_normal(carried.shape)
    layers.append(np.column_stack([last, np.zeros(inputs)]))
    return net.free(torch.tensor(np.concatenate([one.ravel() for one in layers])).float())
