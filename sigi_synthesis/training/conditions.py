"""Conditions on a network's inputs over an ellipsoid, which a proof will need.

They only guide the training: what is certified is what the verifier proves afterwards.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigi_common.arrays import Array
from sigi_model.plant import Box
from sigi_synthesis.scaled_plant import Dynamics, Law
from sigi_verification.search.condition import sphere, squares

_EDGE = 1.05  # the level up to which a condition is trained; its ellipsoid has 1


@dataclass(frozen=True, eq=False)
class SectorCondition:
    """|v - gain z| <= |allowance z| for the clipped inputs v, at all z = axes w with |w| <= 1.

    The network may use ``share`` of the allowance, and the rest is left to the proof.
    """

    axes: Array
    gain: Array
    allowance: Array
    share: float
    input_box: Box

    @cached_property
    def to_ball(self) -> Array:
        """The map from the ellipsoid to the unit ball."""
        return np.linalg.inv(self.axes)

    def usage(self, states: Array, inputs: Array) -> tuple[Array, Array]:
        """Return the share of the allowance that clipped inputs use, and the sector's centre."""
        best = states @ self.gain.T
        return np.sqrt(squares(inputs - best) / squares(states @ self.allowance.T)), best

    def sample(self, random: np.random.Generator, count: int) -> Array:
        """Draw states of the ellipsoid at uniform levels, half where the sector is narrow."""
        points = sphere(random, count, len(self.axes))
        points[::2] = points[::2] @ np.linalg.pinv(self.allowance @ self.axes).T
        levels = random.uniform(0.01, _EDGE, count)
        return (points * np.sqrt(levels / squares(points))[:, None]) @ self.axes.T

    def interval(self, states: Array, law: Law) -> tuple[Array, Array, Array]:
        """Return those states at which the condition matters, and bounds on the inputs there.

        The bounds lie on the line from the best inputs through the law's.
        """
        states = states[squares(states @ self.to_ball.T) <= _EDGE]
        inputs = np.clip(law(states), *self.input_box)
        used, best = self.usage(states, inputs)
        kept = used > 0.3
        inputs, best = inputs[kept], best[kept]
        edge = best + (inputs - best) * (self.share / used[kept, None])
        low, high = np.where(inputs < best, edge, -np.inf), np.where(inputs > best, edge, np.inf)
        return states[kept], low, high

    def counterexamples(self, law: Law, known: Array, random: np.random.Generator) -> Array:
        """Search locally, from samples and known states, for where the law uses over its share."""

        def hardness(points: Array) -> Array:
            states = points.reshape(-1, len(self.axes)) @ self.axes.T
            used = self.usage(states, np.clip(law(states), *self.input_box))[0]
            inside = (squares(points) < _EDGE) & (squares(points) > 1e-8)
            return np.where(inside, np.nan_to_num(used, posinf=0).reshape(inside.shape), 0)

        states = self.sample(random, 3000)
        states[::5] *= np.exp(random.uniform(-3, 0, (600, 1)))
        states[:600][: len(known)] = random.permutation(known)[:600]
        groups, rows = (states @ self.to_ball.T).reshape(150, 20, -1), np.arange(150)
        lengths = np.append(0, np.geomspace(0.01, 0.2, 5))[:, None]
        for _ in range(10):
            values = hardness(groups)
            points = groups[rows, values.argmax(axis=1)]
            steps = lengths * random.standard_normal((150, len(lengths), len(self.axes)))
            groups = points[:, None] + steps * np.sqrt(squares(points))[:, None, None]
        return np.asarray(points[values.max(axis=1) > self.share] @ self.axes.T)

    def level(self, law: Law, random: np.random.Generator) -> float:
        """Return the least |w|^2, up to 1, at which a search finds that the law fails."""
        found = self.counterexamples(law, self.axes[:0], random)
        used = self.usage(found, np.clip(law(found), *self.input_box))[0]
        return float(squares(found[used > 1] @ self.to_ball.T).min(initial=1.0))


@dataclass(frozen=True, eq=False)
class DecreaseCondition(SectorCondition):
    """V(z+) <= rate V(z) along ``dynamics``, for V = |w|^2. The sector is its linearisation."""

    rate: float
    dynamics: Dynamics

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
