"""A quadratic Lyapunov function that suits the teacher, and the inputs under which it decreases.

It only guides the training: what is certified is what the verifier proves afterwards.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import torch
from scipy.linalg import solve_discrete_lyapunov
from torch import Tensor

from sigi_common.arrays import Array
from sigi_model.plant import Box
from sigi_synthesis.scaled_plant import Dynamics, Law, ScaledPlant
from sigi_synthesis.training.shaping import conflicts, minimise
from sigi_synthesis.training.teacher import Labels
from sigi_verification.search.condition import sphere, squares

DECREASE_SHARE = 0.93  # of the inputs' room that the network may use; the rest is for the proof
MARGIN = 0.03  # of V's decrease, as a share of that of the slowest mode
CONFLICT_PRICE = 25.0  # the ellipsoid gives up this many per cent to spare one of the fit
_SAMPLES = 4000


@dataclass(frozen=True, eq=False)
class Lyapunov:
    """V(z+) <= rate V(z) along ``dynamics`` on the ellipsoid V <= 1, with V = |axes^-1 z|^2."""

    axes: Array
    rate: float
    dynamics: Dynamics
    input_box: Box

    @cached_property
    def to_ball(self) -> Array:
        """The map from the ellipsoid to the unit ball."""
        return np.linalg.inv(self.axes)

    def sample(self, random: np.random.Generator, count: int) -> Array:
        """Draw states of the ellipsoid, at levels of V that are uniform up to just over 1."""
        radii = random.uniform(0.01, 1.05, (count, 1)) ** 0.5
        return (sphere(random, count, len(self.axes)) * radii) @ self.axes.T

    def usage(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Return how far clipped inputs are from those that lower V most, and those inputs.

        The distance is 1 where V just decreases at its rate, and NaN where no input makes it.
        The plant is linearised in the inputs.
        """
        n = states.shape[1]
        with np.errstate(all="ignore"):
            after, slopes = self.dynamics.linearised(states, inputs)
            after = after @ self.to_ball.T
            push = np.tensordot(slopes[:, :, n:], self.to_ball, (1, 1))  # sample, input, state
            gradient, hessian = np.einsum("bij,bj->bi", push, after), push @ push.transpose(0, 2, 1)
            step = np.zeros_like(inputs)
            for index in list(range(inputs.shape[1])) * (1 if inputs.shape[1] == 1 else 6):
                slope = gradient[:, index] + np.einsum("bj,bj->b", hessian[:, index], step)
                step[:, index] -= slope / (hessian[:, index, index] + 1e-300)
            change = np.einsum("bi,bij->bj", step, push)
            room = self.rate * squares(states @ self.to_ball.T) - squares(after + change)
            return np.sqrt(squares(change) / room), inputs + step

    def interval(self, states: Array, law: Law) -> tuple[Array, Array, Array]:
        """Return those states at which V can decrease, and bounds on the inputs that make it.

        The bounds lie on the line from the best inputs through the law's.
        """
        inputs = np.clip(law(states), *self.input_box)
        used, best = self.usage(states, inputs)
        kept = used > 0.3
        inputs, best = inputs[kept], best[kept]
        edge = best + (inputs - best) * (DECREASE_SHARE / used[kept, None])
        low, high = np.where(inputs < best, edge, -np.inf), np.where(inputs > best, edge, np.inf)
        return states[kept], low, high

    def counterexamples(self, law: Law, known: Array, random: np.random.Generator) -> Array:
        """Search locally, from samples and known states, for where V is nearest to rising."""

        def hardness(points: Array) -> Array:
            states = points.reshape(-1, len(self.axes)) @ self.axes.T
            used = self.usage(states, np.clip(law(states), *self.input_box))[0]
            inside = (squares(points) < 1.05) & (squares(points) > 1e-8)
            return np.where(inside, np.nan_to_num(used, posinf=0).reshape(inside.shape), 0)

        states = self.sample(random, 3000)
        states[::4] *= np.exp(random.uniform(-3, 0, (750, 1)))
        states[:600][: len(known)] = random.permutation(known)[:600]
        groups, rows = (states @ self.to_ball.T).reshape(150, 20, -1), np.arange(150)
        lengths = np.append(0, np.geomspace(0.01, 0.2, 5))[:, None]
        for _ in range(10):
            values = hardness(groups)
            points = groups[rows, values.argmax(axis=1)]
            steps = lengths * random.standard_normal((150, len(lengths), len(self.axes)))
            groups = points[:, None] + steps * np.sqrt(squares(points))[:, None, None]
        return np.asarray(points[values.max(axis=1) > DECREASE_SHARE] @ self.axes.T)

    def level(self, law: Law, random: np.random.Generator) -> float:
        """Return the least V, up to 1, at which a search finds that V does not decrease."""
        found = self.counterexamples(law, self.axes[:0], random)
        used = self.usage(found, np.clip(law(found), *self.input_box))[0]
        return float(squares(found[used > 1] @ self.to_ball.T).min(initial=1.0))


def fitting_lyapunov(
    scaled: ScaledPlant, gain: Array, labels: Labels, tolerance: float, linear: bool
) -> Lyapunov:
    """Return a V whose ellipsoid holds much of the box, for the plant or its ``linear`` model.

    V decreases under ``gain``, can decrease on the whole ellipsoid within the inputs' limits, and
    decreases under nearly all of the labels, to within ``tolerance``.
    """
    dynamics, reach = (scaled.linear, 5.0) if linear else (scaled.dynamics, 2.0)  # in half ranges
    (n, m), random = scaled.sizes, np.random.default_rng(0)
    a, b = map(torch.tensor, scaled.matrices)
    closed = a + b @ torch.tensor(gain)
    margin = MARGIN * (1 - float(np.abs(scaled.poles(gain)).max()) ** 2)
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
        excess = change.norm(dim=1) - DECREASE_SHARE * room / (room.abs() + 1e-12).sqrt()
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
    return Lyapunov(np.linalg.inv(to_ball.numpy()), rate, dynamics, scaled.input_box)
