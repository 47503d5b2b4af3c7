"""Random local search from many starts, for the states where a condition is nearest to failing."""

from collections.abc import Callable

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.search.condition import Condition, sphere, squares

MARGIN = 0.003
"""The slack that a fit aims for, so that cells close before they get small."""
_SLACK_PER_LEVEL = 0.1
_EXEMPT_DEPTH = 0.75  # a proof needs room between failing states and an exempt ellipsoid's edge
_STARTS = 200
_SAMPLES = 12_000


class Falsifier:
    """Searches for counterexamples, and starts again from the worst states of earlier calls."""

    def __init__(self, states: int, random: np.random.Generator) -> None:
        self._random = random
        self._known: Array = np.empty((0, states))

    def remember(self, states: Array | list[Array]) -> None:
        """Start from these states too."""
        self._known = np.vstack([states, self._known])[: 10 * _STARTS]

    def hard_points(self, condition: Condition) -> Array:
        """Return points w that are locally worst, in or just outside the ellipsoid."""

        def hardness(points: Array) -> Array:
            value = np.maximum(condition.slack(points), _SLACK_PER_LEVEL * (squares(points) - 1))
            return np.where(condition.depth(points) < _EXEMPT_DEPTH, np.inf, value)

        # The best of each group, rather than of all, keeps the starts spread out.
        starts = []
        for points in (self._sampled(condition), self._recalled(condition)):
            groups = points[: len(points) // (_STARTS // 2) * (_STARTS // 2)]
            if len(groups):
                groups = groups.reshape(_STARTS // 2, -1, points.shape[1])
                points = groups[np.arange(len(groups)), hardness(groups).argmin(axis=1)]
            starts.append(points)
        points = self._descend(np.vstack(starts), hardness, 16)
        points = points[np.isfinite(hardness(points))]
        self.remember(points @ condition.axes.T)
        return points

    def level(self, condition: Condition, cap: float) -> float:
        """Return the least |w|^2, up to ``cap``, at which a state was found to fail."""

        def failing_level(points: Array) -> Array:
            fails = condition.slack(points) < MARGIN / 4
            fails &= condition.depth(points) >= _EXEMPT_DEPTH
            return np.where(fails, squares(points), np.inf)

        known = self._recalled(condition)
        points = np.vstack([known, 1.03 * known, 1.1 * known, cap**0.5 * self._sampled(condition)])
        levels = failing_level(points)
        order = np.argsort(levels)[:30]
        points = points[order[np.isfinite(levels[order])]]
        if not len(points):
            return cap
        return min(cap, float(squares(self._descend(points, failing_level, 12)).min()))

    def _recalled(self, condition: Condition) -> Array:
        return self._random.permutation(np.linalg.solve(condition.axes, self._known.T).T)

    def _sampled(self, condition: Condition) -> Array:
        """Draw points in bands of radius, half of them where the allowance is small."""
        states = len(condition.axes)
        points = sphere(self._random, _SAMPLES, states)
        points[::2] = points[::2] @ np.linalg.inv(condition.cone[2]).T
        radii = np.concatenate(
            [np.geomspace(1e-4, 0.3, _SAMPLES // 4), np.linspace(0.3, 1.2, 3 * _SAMPLES // 4)]
        )
        return points * (radii / np.sqrt(squares(points)))[:, None]

    def _descend(self, points: Array, value: Callable[[Array], Array], rounds: int) -> Array:
        """Try random steps of several lengths about each point, and keep the best."""
        rows, best = np.arange(len(points)), value(points)
        lengths = np.geomspace(0.004, 0.2, 8)[:, None]
        for _ in range(rounds):
            steps = self._random.standard_normal((len(points), len(lengths), points.shape[1]))
            trials = points[:, None] + steps * lengths * np.sqrt(squares(points))[:, None, None]
            # Next to the equilibrium the value is only rounding error.
            values = np.where(squares(trials) > 1e-10, value(trials), np.inf)
            pick = values.argmin(axis=1)
            better = values[rows, pick] < best
            points = np.where(better[:, None], trials[rows, pick], points)
            best = np.where(better, values[rows, pick], best)
        return points


def falsifier_work(condition: Condition) -> float:
    """Return the work of one call each of ``hard_points`` and ``level``."""
    network = condition.loop.network
    return 0.014 + sum(network.widths[1:-1]) * (2.5e-4 if network.activation == "relu" else 7e-4)
