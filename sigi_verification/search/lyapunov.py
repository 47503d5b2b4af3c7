"""Quadratic Lyapunov functions of the linear loop, and the SDP that enlarges their ellipsoid."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_verification.region import Ellipsoid
from sigi_verification.search.budget import Budget
from sigi_verification.search.condition import Condition, axes_of, sphere, squares
from sigi_verification.search.growth import inequalities

_CLIP_SHARE = 0.95


def decrease(loop: Loop, axes: Array, rate: float, exempt: tuple[Array, ...]) -> Condition:
    """Return the condition V(next) <= rate V(now), for the V that is 1 on the ellipsoid's edge."""
    now = np.linalg.solve(axes, np.hstack([np.eye(len(axes)), np.zeros_like(loop.B)]))
    then = np.linalg.solve(axes, np.hstack([loop.A, loop.B]))
    return Condition(loop, axes, rate * now.T @ now - then.T @ then, exempt)


def local_gain(loop: Loop, scale: Array) -> Array:
    """Return a centred loop's gain at its equilibrium; with kinks there, the mean gain."""
    points = 1e-7 * sphere(np.random.default_rng(0), 100 * len(scale), len(scale))
    outputs = loop.control(points * scale) - loop.control(0 * scale)
    return np.linalg.lstsq(points, outputs, rcond=None)[0].T / scale


def first_guess(loop: Loop, box: Array | None) -> tuple[Array, float]:
    """Return an ellipsoid for the loop's linearisation, and a modest rate of decrease."""
    states, inputs = loop.B.shape
    scale = _units(loop) if box is None else box
    a, b = loop.A * scale / scale[:, None], loop.B / scale[:, None]
    closed = a + b @ local_gain(loop, scale) * scale
    gap = 1 - np.abs(np.linalg.eigvals(closed)).max() ** 2
    if gap > 1e-10:
        shape = solve_discrete_lyapunov(closed.T / np.sqrt(1 - gap / 2), np.eye(states))
    else:  # with kinks at the equilibrium the mean gain may be unstable, and the loop not
        gap = 1e-3
        shape = solve_discrete_are(a / (1 - gap), b, np.eye(states), np.eye(inputs))
    axes = axes_of(shape)
    return scale[:, None] * axes / np.sqrt(squares(axes).max()) / 2, float(1 - gap / 100)


def _units(loop: Loop) -> Array:
    """Return for each state a size that moves the first layer by about one."""
    sizes = np.abs(loop.network.layers[0].weight).max(axis=0)
    return 1 / np.where(sizes > 1e-12 * sizes.max(), sizes, sizes.max() or 1.0)


@dataclass(frozen=True, eq=False)
class Objective:
    """What to enlarge: the volume inside ``box`` that no exempt ellipsoid has already."""

    box: Array | None
    limit_rows: Array
    """Rows with |row . y| <= 1 over the whole ellipsoid."""

    def _counts(self, condition: Condition, points: Array, depth: float) -> Array:
        counts = condition.depth(points) > depth
        if self.box is not None:
            counts &= (np.abs(points @ condition.axes.T) <= self.box).all(axis=1)
        return counts * 1.0

    def score(self, condition: Condition) -> float:
        """Estimate that volume, always from the same points."""
        states, random = len(condition.axes), np.random.default_rng(0)
        volume = Ellipsoid(np.zeros(states), condition.axes).volume
        if self.box is not None and volume > np.prod(2 * self.box):
            volume = float(np.prod(2 * self.box))
            points = random.uniform(-self.box, self.box, (8000, states))
            points = points @ np.linalg.inv(condition.axes).T
        else:
            points = sphere(random, 8000, states) * random.random((8000, 1)) ** (1 / states)
        return volume * float(
            np.mean(self._counts(condition, points, 1) * (squares(points) <= 1)) + 1e-6
        )

    def sensitivity(self, condition: Condition) -> Array:
        """Return G of trace 1 such that the score grows as trace(G shape) falls."""
        points = sphere(np.random.default_rng(0), 8000, len(condition.axes))
        weights = self._counts(condition, points, 0.95) + 0.002
        return (points.T * weights) @ points / weights.sum()

    def cap(self, condition: Condition) -> float:
        """Return the level to which the ellipsoid may be inflated without a fit."""
        return min(4.0, (1 - 1e-6) / squares(self.limit_rows @ condition.axes).max())


def saturated_guess(
    loop: Loop, objective: Objective, axes: Array, rate: float, budget: Budget
) -> Array | None:
    """Return the largest ellipsoid that the objective allows under a linear gain with the clip.

    The gain is the network's at the equilibrium, and the clip is bounded by its generalised sector
    condition (Gomes da Silva and Tarbouriech). The LMI is posed in the coordinates of ``axes``.
    """
    import cvxpy as cp

    states, inputs = loop.B.shape
    b = np.linalg.solve(axes, loop.B)
    scale = 1 / (np.linalg.norm(b, axis=0) + 1e-12)
    gain = local_gain(loop, np.linalg.norm(axes, axis=1)) @ axes / scale[:, None]
    b = b * scale
    closed = np.linalg.solve(axes, loop.A @ axes) + b @ gain
    spread = cp.Variable((states, states), symmetric=True)  # the inverse of P
    sector, weights = cp.Variable((inputs, states)), cp.diag(cp.Variable(inputs))
    falls = cp.bmat(
        [
            [rate * spread, sector.T, spread @ closed.T],
            [sector, 2 * weights, weights @ b.T],
            [closed @ spread, b @ weights, spread],
        ]
    )
    rows = objective.limit_rows @ axes
    constraints = [falls >> 0, cp.sum(cp.multiply(rows @ spread, rows), axis=1) <= 1]
    if loop.input_limit is not None:
        room = _CLIP_SHARE * (loop.input_limit - np.abs(loop.control(np.zeros(states)))) / scale
        for index in range(inputs):
            row = (gain @ spread - sector)[index : index + 1] / room[index]
            constraints.append(cp.bmat([[spread, row.T], [row, np.ones((1, 1))]]) >> 0)
    if not budget.solve(cp.Problem(cp.Maximize(cp.log_det(spread)), constraints)):
        return None
    values, vectors = np.linalg.eigh(spread.value)
    return axes @ vectors * np.sqrt(values) if values.min() > 1e-12 * values.max() else None


def fit_decrease(
    objective: Objective,
    rate: float,
    budget: Budget,
    condition: Condition,
    hard: Array,
    trust: float,
) -> Condition | None:
    """Solve one small SDP for the next V, in the coordinates of the present one."""
    import cvxpy as cp

    loop, axes = condition.loop, condition.axes
    states, inputs = loop.B.shape
    a, b = np.linalg.solve(axes, loop.A @ axes), np.linalg.solve(axes, loop.B)
    scale = 1 / (np.linalg.norm(b, axis=0) + 1e-12)
    now, then = np.eye(states, states + inputs), np.hstack([a, b * scale])
    shape, identity = cp.Variable((states, states), symmetric=True), np.eye(states)
    quadratic = rate * now.T @ shape @ now - then.T @ shape @ then
    closed = a + b @ condition.cone[1]
    floor = min(1 - rate, float(np.linalg.svd(condition.cone[2])[1][-1]) ** 2)
    constraints = [
        shape >> identity / (1 + trust),
        shape << identity * (1 + trust),
        rate * shape - closed.T @ shape @ closed >> floor * shape,
        *(
            shape >> np.outer(row, row)
            for row in objective.limit_rows @ axes
            if row @ row > 1 / (1 + trust)
        ),
    ]
    cost = cp.trace(objective.sensitivity(condition) @ shape)
    if len(hard):
        cost += inequalities(condition, hard).shortfall(axes, scale, quadratic, shape)
    if not budget.solve(cp.Problem(cp.Minimize(cost), constraints)):
        return None
    values, vectors = np.linalg.eigh(shape.value)
    if not values.min() > 0.5 / (1 + trust):
        return None
    fitted = decrease(loop, axes @ vectors / np.sqrt(values), rate, condition.exempt)
    return fitted if fitted.attainable else None
