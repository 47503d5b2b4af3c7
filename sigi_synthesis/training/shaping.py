"""What the searches for a sector and for a Lyapunov function share."""

from collections.abc import Callable

import torch
from scipy.optimize import minimize
from torch import Tensor

from sigi_common.arrays import Array


def conflicts(excess: Tensor, tolerance: float) -> Tensor:
    """Count softly the labels that miss a condition by too much for a good fit."""
    misses = (excess / tolerance - 0.5).relu()
    return misses / (misses + 0.7)


def minimise(
    loss: Callable[[Tensor], Tensor], start: Tensor, iterations: int, **options: object
) -> Tensor:
    """Minimise a loss by scipy, with torch's gradient."""

    def with_gradient(numbers: Array) -> tuple[float, Array]:
        point = torch.tensor(numbers, requires_grad=True)
        value = loss(point)
        return float(value.detach()), torch.autograd.grad(value, point)[0].numpy()

    first = start.double().numpy()
    return torch.tensor(
        minimize(with_gradient, first, jac=True, options={"maxiter": iterations}, **options).x
    )
