"""A small network in torch whose weights are one vector, as Gauss-Newton steps need them.

Signals hold one sample per column, which keeps the long axis contiguous.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from sigi_model.network import Activation, Layer, Network


@dataclass(frozen=True)
class Perceptron:
    """The shape of a network from scaled states to scaled inputs."""

    widths: tuple[int, ...]
    activation: Activation

    @property
    def shapes(self) -> list[tuple[int, int]]:
        """Each layer's matrix [weight, bias]; the vector holds them row by row."""
        return [(after, before + 1) for before, after in pairwise(self.widths)]

    def initial(self, rng: np.random.Generator) -> Tensor:
        """Draw weights from the distribution that torch's ``Linear`` starts with."""
        parts = [rng.uniform(-1, 1, rows * size) / (size - 1) ** 0.5 for rows, size in self.shapes]
        return torch.tensor(np.concatenate(parts), dtype=torch.float32)

    def layers(self, weights: Tensor) -> list[Tensor]:
        """Return each layer's matrix, as a view of ``weights``."""
        parts = weights.split([rows * size for rows, size in self.shapes])
        return [part.view(shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def forward(self, weights: Tensor, states: Tensor) -> list[Tensor]:
        """Return the states, each hidden layer's output, and last the network's outputs."""
        signals = [states]
        *hidden, last = self.layers(weights)
        for layer in hidden:
            before = torch.addmm(layer[:, -1:], layer[:, :-1], signals[-1])
            signals.append(before.relu_() if self.activation == "relu" else before.tanh_())
        return [*signals, torch.addmm(last[:, -1:], last[:, :-1], signals[-1])]

    def slopes(self, weights: Tensor, signals: list[Tensor], factors: Tensor) -> list[Tensor]:
        """Return each sample's derivatives of factors . outputs by each layer's affine output."""
        slopes = [factors]
        for layer, signal in zip(self.layers(weights)[:0:-1], signals[-2:0:-1], strict=True):
            through = signal.sign() if self.activation == "relu" else 1 - signal * signal
            slopes.insert(0, through.mul_(layer[:, :-1].T @ slopes[0]))
        return slopes

    def network(self, weights: Tensor) -> Network:
        """Return the same function as a ``Network``."""
        matrices = [layer.numpy().astype(np.float64) for layer in self.layers(weights.detach())]
        layers = (Layer(matrix[:, :-1].copy(), matrix[:, -1].copy()) for matrix in matrices)
        return Network(tuple(layers), self.activation)
