"""What a proof has to show: a quadratic constraint on the state and the input, on an ellipsoid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sigi_common.arrays import Array
from sigi_model.loop import Loop, linear_loop
from sigi_model.network import Layer, Network


def centred(loop: Loop, equilibrium: Array) -> Loop:
    """Return the loop in deviations from its equilibrium; the input's value there stays."""
    first, *rest = loop.network.layers
    layers = (Layer(first.weight, first.bias + first.weight @ equilibrium), *rest)
    return linear_loop(loop.A, loop.B, Network(layers, loop.network.activation), loop.input_limit)


@dataclass(frozen=True, eq=False)
class Condition:
    """(y, u)' quadratic (y, u) >= 0 for y = axes @ w, |w| <= 1, outside the ``exempt`` ellipsoids.

    In terms of w this reads |weight (u - gain w)| <= |allowance w|.
    """

    loop: Loop
    """Centred on its equilibrium."""
    axes: Array
    quadratic: Array
    exempt: tuple[Array, ...] = ()

    @cached_property
    def cone(self) -> tuple[Array, Array, Array]:
        """The weight, the gain and the allowance; a LinAlgError if no gain meets it."""
        states = len(self.axes)
        cost = -self.quadratic[states:, states:]
        cost = cost + 1e-10 * np.diag(
            np.diag(cost) + 1e-12 * cost.max() + 1e-300
        )  # B may lack rank
        mixed = self.quadratic[states:, :states] @ self.axes
        gain = np.linalg.solve(cost, mixed)
        room = self.axes.T @ self.quadratic[:states, :states] @ self.axes + mixed.T @ gain
        return np.linalg.cholesky(cost).T, gain, np.linalg.cholesky(room).T

    @property
    def attainable(self) -> bool:
        """Whether some linear gain meets the condition."""
        try:
            return bool(np.isfinite(self.cone[2]).all())
        except np.linalg.LinAlgError:
            return False

    @cached_property
    def exempt_maps(self) -> Array:
        """For each exempt ellipsoid, the map from w to its own unit ball."""
        maps = [np.linalg.solve(axes, self.axes) for axes in self.exempt]
        return np.array(maps).reshape(-1, *self.axes.shape)

    @cached_property
    def rest(self) -> Array:
        """The input at the equilibrium."""
        return self.loop.control(np.zeros(len(self.axes)))

    def inputs(self, points: Array) -> Array:
        """Return u at one w, or at one w per row."""
        return self.loop.control(points @ self.axes.T) - self.rest

    def slack(self, points: Array) -> Array:
        """Return the constraint's value as a share of its largest over all inputs: at most 1."""
        weight, gain, allowance = self.cone
        used = squares((self.inputs(points) - points @ gain.T) @ weight.T)
        return 1 - used / np.maximum(squares(points @ allowance.T), 1e-300)

    def depth(self, points: Array) -> Array:
        """Return the least squared radius in an exempt ellipsoid: below 1 means inside."""
        least = np.full(points.shape[:-1], np.inf)
        for to_ball in self.exempt_maps:
            least = np.minimum(least, squares(points @ to_ball.T))
        return least


def axes_of(shape: Array) -> Array:
    """Return axes of the ellipsoid y' shape y <= 1."""
    return np.linalg.inv(np.linalg.cholesky(shape)).T


def squares(rows: Array) -> Array:
    """Return the squared length of each row."""
    return np.einsum("...i,...i->...", rows, rows)


def sphere(random: np.random.Generator, count: int, dimension: int) -> Array:
    """Draw points uniformly from the unit sphere."""
    points = random.standard_normal((count, dimension))
    return points / np.sqrt(squares(points))[:, None]
