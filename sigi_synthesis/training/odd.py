"""A network that is odd by construction, as the MPC is.

Neuron i of a hidden layer has a mirror, i + width // 2, which sees the negated state. So only
half of the weights are free, and network(0) is exactly 0. An odd width leaves one neuron unused.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sigi_synthesis.training.perceptron import Perceptron


@dataclass(frozen=True)
class OddPerceptron:
    """Maps the free weights to those of ``shape``, and differentiates by them."""

    shape: Perceptron

    @cached_property
    def _ties(self) -> tuple[Tensor, Tensor]:
        """For each weight, the free weight that it copies and the sign (0 if it is unused)."""
        count, parts = 0, []
        for index, (rows, size) in enumerate(self.shape.shapes):
            signed = np.zeros((rows, size), np.int64)  # free weights are numbered from 1 here
            half, pairs = rows // 2, (size - 1) // 2
            used = [*range(2 * pairs), -1]
            if half:
                own = count + 1 + np.arange(half * len(used)).reshape(half, -1)
                mirror = -own[:, :-1] if index == 0 else np.roll(own[:, :-1], pairs, axis=1)
                signed[: 2 * half, used] = np.block([[own], [mirror, own[:, -1:]]])
            else:
                own = count + 1 + np.arange(pairs).reshape(1, -1)
                signed[:, used[:-1]] = np.hstack([own, -own])
            count += own.size
            parts.append(signed.ravel())
        ties = torch.from_numpy(np.concatenate(parts))
        return (ties.abs() - 1).clamp(min=0), ties.sign().float()

    def weights(self, free: Tensor) -> Tensor:
        """Return all the weights."""
        sources, signs = self._ties
        return free[sources] * signs + 0.0  # adding zero turns -0.0 into 0.0

    def free(self, weights: Tensor) -> Tensor:
        """Return the free weights, taking each from its first place in ``weights``."""
        sources, signs = self._ties
        _, first = np.unique(sources[signs != 0].numpy(), return_index=True)
        return weights[signs != 0][first]

    def initial(self, rng: np.random.Generator) -> Tensor:
        """Draw free weights at the scale that keeps a signal's size from layer to layer."""
        return self.free(self.shape.initial(rng) * 3**0.5)

    def jacobian(self, weights: Tensor, signals: list[Tensor], factors: Tensor) -> Tensor:
        """Return the derivatives of factor * voltage, a row per free weight."""
        *hidden, last = self.shape.slopes(weights, signals, factors)
        ones, blocks = torch.ones(1, len(factors)), []
        for index, (slope, signal) in enumerate(zip(hidden, signals, strict=False)):
            half, pairs = len(slope) // 2, len(signal) // 2
            first, second = signal[:pairs], signal[pairs : 2 * pairs]
            mirror = (-first, -second) if index == 0 else (second, first)
            block = slope[:half, None] * torch.cat([first, second, ones])
            block.addcmul_(slope[half : 2 * half, None], torch.cat([*mirror, ones]))
            blocks.append(block.flatten(0, 1))
        signal, pairs = signals[-2], len(signals[-2]) // 2
        return torch.cat([*blocks, last * (signal[:pairs] - signal[pairs : 2 * pairs])])

    def kink_distances(self, free: Tensor) -> Tensor:
        """Return how far from the origin each pair's ReLU would switch, were no other to."""
        signal, distances = torch.eye(self.shape.widths[0] + 1)[:-1], []  # [slope, value at 0]
        for layer in self.shape.layers(self.weights(free))[:-1]:
            before = layer[:, :-1] @ signal + torch.nn.functional.pad(layer[:, -1:], (4, 0))
            own = before[: len(before) // 2]
            distances.append(own[:, -1].abs() / (own[:, :-1].square().sum(1) + 1e-12).sqrt())
            signal = before * (before[:, -1:] > 0)
        return torch.cat(distances)
