"""A feedforward network as plain arrays."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from sigi_model.arrays import Array

Activation = Literal["relu", "tanh"]


@dataclass(frozen=True, eq=False)
class Layer:
    """The affine map ``weight @ x + bias``."""

    weight: Array
    bias: Array


@dataclass(frozen=True, eq=False)
class Network:
    """Layers in the user's units, with ``activation`` after every one but the last."""

    layers: tuple[Layer, ...]
    activation: Activation

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of inputs, then of each layer's outputs."""
        return (self.layers[0].weight.shape[1], *(len(layer.bias) for layer in self.layers))

    def __call__(self, states: Array) -> Array:
        """Evaluate at one state, or at one state per row."""
        # One state per column keeps the long axis contiguous, which is twice as fast.
        *batch, size = np.shape(states)
        signal = np.reshape(states, (-1, size)).T
        for index, layer in enumerate(self.layers):
            signal = layer.weight @ (self._activate(signal) if index else signal)
            signal += layer.bias[:, None]
        return signal.T.reshape(*batch, len(signal))

    def gain(self, state: Array) -> Array:
        """Return the Jacobian (inputs x states) at one state; a ReLU at its kink counts half."""
        signal, slope = state, np.eye(len(state))
        for layer in self.layers[:-1]:
            before = layer.weight @ signal + layer.bias
            signal = self._activate(before.copy())
            factor = np.heaviside(before, 0.5) if self.activation == "relu" else 1 - signal**2
            slope = factor[:, None] * (layer.weight @ slope)
        return self.layers[-1].weight @ slope

    def _activate(self, signal: Array) -> Array:
        """Apply the activation in place."""
        if self.activation == "relu":
            return np.maximum(signal, 0.0, out=signal)
        return np.tanh(signal, out=signal)
