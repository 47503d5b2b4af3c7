"""A feedforward network as plain arrays."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import SigiError

Activation = Literal["relu", "tanh"]


@dataclass(frozen=True, eq=False)
class Layer:
    """The affine map ``weight @ x + bias``."""

    weight: Array
    bias: Array


@dataclass(frozen=True, eq=False)
class Network:
    """Layers in the user's units.

    ``pattern`` is either one activation, which follows every layer but the last, or each
    layer's own, with None for a layer that has none.
    """

    layers: tuple[Layer, ...]
    pattern: Activation | tuple[Activation | None, ...]

    @property
    def activations(self) -> tuple[Activation | None, ...]:
        """The activation that follows each layer."""
        if isinstance(self.pattern, tuple):
            return self.pattern
        return (self.pattern,) * (len(self.layers) - 1) + (None,)

    @property
    def is_uniform(self) -> bool:
        """Whether one activation follows every layer but the last, and none the last."""
        *hidden, last = self.activations
        return last is None and None not in hidden and len(set(hidden)) <= 1

    @property
    def activation(self) -> Activation:
        """The one activation of a uniform network. Any other network raises a ``SigiError``."""
        if not isinstance(self.pattern, tuple):
            return self.pattern
        if not self.is_uniform:
            raise SigiError("this needs a network with one activation, and none after its output")
        return self.pattern[0] or "relu"

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of inputs, then of each layer's outputs."""
        return (self.layers[0].weight.shape[1], *(len(layer.bias) for layer in self.layers))

    @property
    def ends(self) -> tuple[int, int]:
        """The number of states that it takes, and of inputs to the plant that it gives."""
        return self.widths[0], self.widths[-1]

    def __call__(self, states: Array) -> Array:
        """Evaluate at one state, or at one state per row."""
        # One state per column keeps the long axis contiguous, which is twice as fast.
        *batch, size = np.shape(states)
        signal = np.reshape(states, (-1, size)).T
        for layer, activation in zip(self.layers, self.activations, strict=True):
            signal = layer.weight @ signal
            signal += layer.bias[:, None]
            signal = _activate(signal, activation)
        return signal.T.reshape(*batch, len(signal))

    def gain(self, state: Array) -> Array:
        """Return the Jacobian (inputs x states) at one state; a ReLU at its kink counts half."""
        signal, slope = state, np.eye(len(state))
        for layer, activation in zip(self.layers, self.activations, strict=True):
            before = layer.weight @ signal + layer.bias
            signal, slope = _activate(before.copy(), activation), layer.weight @ slope
            if activation:
                factor = np.heaviside(before, 0.5) if activation == "relu" else 1 - signal**2
                slope = factor[:, None] * slope
        return slope


def _activate(signal: Array, activation: Activation | None) -> Array:
    """Apply an activation in place."""
    if activation == "relu":
        return np.maximum(signal, 0.0, out=signal)
    return np.tanh(signal, out=signal) if activation else signal
