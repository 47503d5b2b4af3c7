"""Levenberg-Marquardt steps towards outputs that lie in given intervals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from torch import Tensor

from sigi_common.arrays import Array
from sigi_model.plant import Box
from sigi_synthesis.training.tied import TiedPerceptron

CLEARANCE = 0.04  # in scaled states
_CHUNK = 1024  # samples whose Jacobian stays in the processor's cache
_DAMPING = (2.5e-8, 2.5)
_TRIALS = 6


class Targets(NamedTuple):
    """Asks for low <= network(state) <= high, with one sample in each column.

    A miss of r costs weight knee^2 log(1 + r^2 / knee^2), which gives up on large misses.
    """

    states: Tensor
    low: Tensor
    high: Tensor
    weight: Tensor
    knee: Tensor


def targets(
    states: Array, low: Array, high: Array, limits: Box, weight: Array | float, knee: float
) -> Targets:
    """Ask for low <= clip(network(state)) <= high, given one sample in each row."""
    low = np.where(low <= limits.low, -np.inf, np.minimum(low, limits.high))
    high = np.where(high >= limits.high, np.inf, np.maximum(high, limits.low))
    each = (np.broadcast_to(value, (1, len(states))) for value in (weight, knee))
    parts = (states.T, low.T, high.T, *each)
    return Targets(*(torch.from_numpy(np.array(part, np.float32, order="C")) for part in parts))


def joined(parts: list[Targets]) -> Targets:
    """Return several targets as one batch."""
    return Targets(*(torch.cat(field, dim=1) for field in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Iterate:
    """The free weights, the damping for the next step, and the loss on the last batch."""

    free: Tensor
    damping: float = 0.01
    loss: float = np.inf


def improved(
    net: TiedPerceptron,
    iterate: Iterate,
    batch: Targets,
    kink_price: float,
    decay: float,
) -> Iterate:
    """Take one damped step that lowers the loss on a batch, if one is found.

    A ReLU that switches at the origin costs ``kink_price``, and one at ``CLEARANCE`` nothing.
    Each squared weight costs ``decay``.
    """
    states, low, high, weight, knee = batch

    def crowding(free: Tensor) -> Tensor:
        return kink_price**0.5 * (1 - net.kink_distances(free) / CLEARANCE).relu()

    def evaluate(free: Tensor) -> tuple[list[Tensor], Tensor, float]:
        signals = net.shape.forward(net.weights(free), states)
        misses = signals[-1] - signals[-1].clamp(low, high)
        loss = (weight * knee**2 * torch.log1p((misses / knee) ** 2)).sum() + decay * free @ free
        return signals, misses, float(loss + crowding(free).square().sum())

    signals, misses, loss = evaluate(iterate.free)
    factors = (weight / (1 + (misses / knee) ** 2)).sqrt()
    weights, identity = net.weights(iterate.free), np.eye(len(iterate.free))
    curvature, gradient = decay * identity, decay * iterate.free.double().numpy()
    for output, (miss, factor) in enumerate(zip(misses, factors, strict=True)):
        for chosen in miss.nonzero()[:, 0].split(_CHUNK):
            some = [signal.index_select(1, chosen) for signal in signals]
            # numpy sees that the product is symmetric, which makes it twice as fast as torch's.
            jacobian = net.jacobian(weights, some, factor[chosen], output).numpy()
            curvature += jacobian @ jacobian.T
            gradient += jacobian @ (factor[chosen] * miss[chosen]).numpy()
    point = iterate.free.clone().requires_grad_()
    crowded = crowding(point)
    for residual in crowded[crowded > 0]:
        row = torch.autograd.grad(residual, point, retain_graph=True)[0].double().numpy()
        curvature += np.outer(row, row)
        gradient += row * float(residual.detach())
    curvature *= 1 + 2e-6 * identity  # above the rounding of float32

    damping = iterate.damping
    for _ in range(_TRIALS):
        try:
            step = cho_solve(cho_factor(curvature + damping * identity), gradient)
        except (LinAlgError, ValueError):
            step = np.zeros_like(gradient)
        free = iterate.free - torch.from_numpy(step).float()
        if (lower := evaluate(free)[2]) < loss:
            return Iterate(free, max(damping / 2, _DAMPING[0]), lower)
        damping = min(damping * 4, _DAMPING[1])
    return Iterate(iterate.free, damping, loss)
