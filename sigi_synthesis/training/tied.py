"""A network that is 0 at the origin by construction, and odd if the plant is.

In an odd network, neuron i of a hidden layer has a mirror, i + width // 2, which sees the negated
state. So only half of the weights are free, and an odd width leaves one neuron unused. In any
other network, all weights are free but the last bias, which cancels the output at the origin.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from sigi_synthesis.training.perceptron import Perceptron


@dataclass(frozen=True)
class TiedPerceptron:
    """Maps the free weights to those of ``shape``, and differentiates by them."""

    shape: Perceptron
    odd: bool

    @cached_property
    def _ties(self) -> tuple[Tensor, Tensor]:
        """For each weight, the free weight that it copies and the sign (0 if it is not free)."""
        count, parts = 0, []
        for index, (rows, size) in enumerate(self.shape.shapes):
            signed = np.zeros((rows, size), np.int64)  # free weights are numbered from 1 here
            is_last, pairs = index == len(self.shape.shapes) - 1, (size - 1) // 2
            if not self.odd:
                own = count + 1 + np.arange(rows * (size - is_last)).reshape(rows, -1)
                signed[:, : size - is_last] = own
            elif is_last:
                own = count + 1 + np.arange(rows * pairs).reshape(rows, -1)
                signed[:, : 2 * pairs] = np.hstack([own, -own])
            else:
                used = [*range(2 * pairs if index else size - 1), -1]
                own = count + 1 + np.arange(rows // 2 * len(used)).reshape(rows // 2, -1)
                mirror = np.roll(own[:, :-1], pairs, axis=1) if index else -own[:, :-1]
                signed[: rows // 2 * 2, used] = np.block([[own], [mirror, own[:, -1:]]])
            count += own.size
            parts.append(signed.ravel())
        ties = torch.from_numpy(np.concatenate(parts))
        return (ties.abs() - 1).clamp(min=0), ties.sign().float()

    @property
    def _origin(self) -> Tensor:
        return torch.zeros(self.shape.widths[0], 1)

    def weights(self, free: Tensor) -> Tensor:
        """Return all the weights."""
        weights = self._copied(free)
        if not self.odd:
            self.shape.layers(weights)[-1][:, -1:] = -self.shape.forward(weights, self._origin)[-1]
        return weights

    def _copied(self, free: Tensor) -> Tensor:
        sources, signs = self._ties
        return free[sources] * signs + 0.0  # adding zero turns -0.0 into 0.0

    def free(self, weights: Tensor) -> Tensor:
        """Return the free weights, taking each from its first place in ``weights``."""
        sources, signs = self._ties
        _, first = np.unique(sources[signs != 0].numpy(), return_index=True)
        return weights[signs != 0][first]

    def jacobian(
        self, weights: Tensor, signals: list[Tensor], factors: Tensor, output: int
    ) -> Tensor:
        """Return the derivatives of factor * one output, with a row for each free weight."""
        rows = self._untied_bias_jacobian(weights, signals, factors, output)
        if self.odd:
            return rows
        origin = self.shape.forward(weights, self._origin)
        at_origin = self._untied_bias_jacobian(weights, origin, torch.ones(1), output)
        return rows.addcmul_(at_origin, factors[None], value=-1)

    def _untied_bias_jacobian(
        self, weights: Tensor, signals: list[Tensor], factors: Tensor, output: int
    ) -> Tensor:
        seed = torch.zeros(self.shape.widths[-1], len(factors))
        seed[output] = factors
        *hidden, last = self.shape.slopes(weights, signals, seed)
        ones, blocks = torch.ones(1, len(factors)), []
        for index, (slope, signal) in enumerate(zip(hidden, signals, strict=False)):
            if self.odd:
                half, pairs = len(slope) // 2, len(signal) // 2
                first, second = signal[:pairs], signal[pairs : 2 * pairs]
                own, mirror = ([first, second], [second, first]) if index else ([signal], [-signal])
                block = slope[:half, None] * torch.cat([*own, ones])
                block.addcmul_(slope[half : 2 * half, None], torch.cat([*mirror, ones]))
            else:
                block = slope[:, None] * torch.cat([signal, ones])
            blocks.append(block.flatten(0, 1))
        signal, pairs = signals[-2], len(signals[-2]) // 2
        seen = signal[:pairs] - signal[pairs : 2 * pairs] if self.odd else signal
        return torch.cat([*blocks, (last[:, None] * seen).flatten(0, 1)])

    def kink_distances(self, free: Tensor) -> Tensor:
        """Return how far from the origin each free ReLU would switch, were no other to."""
        states = self.shape.widths[0]
        signal, distances = torch.eye(states + 1)[:-1], []  # [slope, value at 0]
        for layer in self.shape.layers(self._copied(free))[:-1]:
            before = layer[:, :-1] @ signal + torch.nn.functional.pad(layer[:, -1:], (states, 0))
            own = before[: len(before) // 2] if self.odd else before
            distances.append(own[:, -1].abs() / (own[:, :-1].square().sum(1) + 1e-12).sqrt())
            signal = before * (before[:, -1:] > 0)
        return torch.cat(distances)
