"""Levenberg-Marquardt steps towards voltages that lie in given intervals."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sigi_common.arrays import Array
from sigi_synthesis.training.odd import OddPerceptron

CLEARANCE = 0.04  # in scaled states
_DECAY = 1e-7  # V^2 per squared weight
_CHUNK = 1024  # samples whose Jacobian stays in the processor's cache
_DAMPING = (1e-7, 10.0)
_TRIALS = 6


def targets(
    states: Array, low: Array, high: Array, limit: float, weight: Array | float, knee: Array | float
) -> Array:
    """Ask for low <= clip(network(state)) <= high, as one float32 column per scaled state.

    A miss of r volts costs weight knee^2 log(1 + r^2 / knee^2), which gives up on large misses.
    """
    low = np.where(low <= -limit, -np.inf, np.minimum(low, limit))
    high = np.where(high >= limit, np.inf, np.maximum(high, -limit))
    return np.array(np.broadcast_arrays(*states.T, low, high, weight, knee), np.float32)


@dataclass(frozen=True, eq=False)
class Iterate:
    """The free weights, the damping for the next step, and the loss on the last batch."""

    free: Tensor
    damping: float = 1.0
    loss: float = np.inf


def improved(net: OddPerceptron, iterate: Iterate, batch: Array, kink_price: float) -> Iterate:
    """Take one damped step that lowers the loss on a batch of ``targets``, if one is found.

    A ReLU that switches at the origin costs ``kink_price``, and one at ``CLEARANCE`` nothing.
    """
    columns = torch.from_numpy(batch)
    states, (low, high, weight, knee) = columns[:-4], columns[-4:]

    def crowding(free: Tensor) -> Tensor:
        return kink_price**0.5 * (1 - net.kink_distances(free) / CLEARANCE).relu()

    def evaluate(free: Tensor) -> tuple[list[Tensor], Tensor, float]:
        signals = net.shape.forward(net.weights(free), states)
        misses = signals[-1][0] - signals[-1][0].clamp(low, high)
        loss = (weight * knee**2) @ torch.log1p((misses / knee) ** 2) + _DECAY * free @ free
        return signals, misses, float(loss + crowding(free).square().sum())

    signals, misses, loss = evaluate(iterate.free)
    factors = (weight / (1 + (misses / knee) ** 2)).sqrt()
    weights, identity = net.weights(iterate.free), np.eye(len(iterate.free))
    curvature, gradient = _DECAY * identity, _DECAY * iterate.free.double().numpy()
    for chosen in misses.nonzero()[:, 0].split(_CHUNK):
        some = [signal.index_select(1, chosen) for signal in signals]
        # numpy sees that the product is symmetric, which makes it twice as fast as torch's.
        jacobian = net.jacobian(weights, some, factors[chosen]).numpy()
        curvature += jacobian @ jacobian.T
        gradient += jacobian @ (factors[chosen] * misses[chosen]).numpy()
    point = iterate.free.clone().requires_grad_()
    crowded = crowding(point)
    for residual in crowded[crowded > 0]:
        row = torch.autograd.grad(residual, point, retain_graph=True)[0].double().numpy()
        curvature += np.outer(row, row)
        gradient += row * float(residual.detach())
    curvature *= 1 + 1e-6 * identity  # above the rounding of float32

    damping = iterate.damping
    for _ in range(_TRIALS):
        step = np.linalg.solve(curvature + damping * identity, gradient)
        free = iterate.free - torch.from_numpy(step).float()
        if (lower := evaluate(free)[2]) < loss:
            return Iterate(free, max(damping / 2, _DAMPING[0]), lower)
        damping = min(damping * 4, _DAMPING[1])
    return Iterate(iterate.free, damping, loss)
