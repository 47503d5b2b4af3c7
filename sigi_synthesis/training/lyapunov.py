"""The search for a quadratic Lyapunov function that suits the teacher."""

from functools import partial

import numpy as np
import torch
from scipy.linalg import solve_discrete_lyapunov
from torch import Tensor

from sigi_common.arrays import Array
from sigi_synthesis.scaled_plant import ScaledPlant
from sigi_synthesis.training.conditions import DecreaseCondition
from sigi_synthesis.training.shaping import conflicts, minimise
from sigi_synthesis.training.teacher import Labels
from sigi_verification.search.condition import sphere

DECREASE_SHARE = 0.93  # of the inputs' room that the network may use; the rest is for the proof
MARGIN = 0.03  # of V's decrease, as a share of that of the slowest mode
CONFLICT_PRICE = 25.0  # the ellipsoid gives up this many per cent to spare one of the fit
_SAMPLES = 4000


def fitting_lyapunov(
    scaled: ScaledPlant, gain: Array, labels: Labels, tolerance: float, linear: bool
) -> DecreaseCondition:
    """Return a V whose ellipsoid holds much of the box, for the plant or its ``linear`` model.

    V decreases under ``gain``, can decrease on the whole ellipsoid within the inputs' limits, and
    decreases under nearly all of the labels, to within ``tolerance``.
    """
    dynamics, reach = (scaled.linear, 5.0) if linear else (scaled.dynamics, 2.0)  # in half ranges
    (n, m), random = scaled.sizes, np.random.default_rng(0)
    a, b = map(torch.tensor, scaled.matrices)
    closed = a + b @ torch.tensor(gain)
    margin = MARGIN * (1 - float(np.abs(scaled.poles(gain)).max()) ** 2)
    # The room is measured from a deadbeat input, of which a slow loop has to leave nearly all.
    share = max(DECREASE_SHARE, 1 - 0.3 * (1 - np.sort(np.abs(scaled.poles(gain)))[min(m, n) - 1]))
    box = torch.tensor(scaled.state_box.sample(random, _SAMPLES))
    edge = torch.tensor(sphere(random, _SAMPLES, n))
    low, high = (0.9 * torch.tensor(side) for side in scaled.input_box)
    labels = labels.drawn(random, _SAMPLES)
    after = dynamics.step(labels.states, labels.inputs)
    defined = np.isfinite(after).all(axis=1)
    states, after = torch.tensor(labels.states[defined]), torch.tensor(after[defined])
    shape = solve_discrete_lyapunov(closed.numpy().T / (1 - 2 * margin) ** 0.5, np.eye(n))
    start = torch.tensor(np.linalg.cholesky(shape))
    start = start.T / (states @ start).norm(dim=1).quantile(0.5)

    def whitening(numbers: Tensor) -> Tensor:
        return (torch.eye(n) + numbers.view(n, n).triu()) @ start

    def loss(numbers: Tensor, stiffness: float) -> Tensor:
        def inside(points: Tensor) -> Tensor:
            return torch.sigmoid(-8 * (points.square().sum(1) + 1e-12).log())

        to_ball = whitening(numbers)
        axes = torch.linalg.inv(to_ball)
        free, push = to_ball @ a @ axes, to_ball @ b
        gram = push.T @ push
        cancel = torch.linalg.solve(gram + 1e-9 * gram.trace() * torch.eye(m), push.T)
        within = (-edge @ (cancel @ free).T).clamp(low, high)
        growth = (edge @ free.T + within @ push.T).square().sum(1) - (1 - margin)
        local = torch.linalg.matrix_norm(to_ball @ closed @ axes, 2) ** 2 - (1 - 2 * margin)
        points, successors = states @ to_ball.T, after @ to_ball.T
        change = successors @ (push @ cancel).T
        room = (1 - margin) * points.square().sum(1) - (successors - change).square().sum(1)
        excess = change.norm(dim=1) - share * room / (room.abs() + 1e-12).sqrt()
        return (
            CONFLICT_PRICE * (conflicts(excess / push.norm(), tolerance) * inside(points)).mean()
            - inside(box @ to_ball.T).mean().log()
            + stiffness * (growth.relu().square().sum() + local.relu() ** 2) / margin**2
            + (axes.norm(dim=1) / reach).log().relu().square().sum() * 10
        )

    found = torch.zeros(n * n)
    for stiffness in (0.01, 0.1, 2.0):
        found = minimise(partial(loss, stiffness=stiffness), found, 70, method="BFGS")
    to_ball, rate = whitening(found), 1 - margin / 2
    if not torch.linalg.matrix_norm(to_ball @ closed @ to_ball.inverse(), 2) ** 2 < rate:
        # The search has not met its penalties. The first V does, and is scaled to a safe size.
        sides = torch.tensor(scaled.terminal_rows) @ start.inverse()
        to_ball = start * sides.norm(dim=1).max()
    axes, free, push = (each.numpy() for each in (to_ball.inverse(), to_ball @ a, to_ball @ b))
    best = -np.linalg.pinv(push) @ free
    _, left, turn = np.linalg.svd((free + push @ best) @ axes)
    allowance = np.sqrt(np.maximum(rate - left**2, 1e-12))[:, None] * turn @ to_ball.numpy()
    allowance /= np.linalg.norm(push, 2)
    return DecreaseCondition(axes, best, allowance, share, scaled.input_box, rate, dynamics)
