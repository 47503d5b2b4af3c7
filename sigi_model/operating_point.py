"""The equilibrium at a plant's set point, with the inputs that hold it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_common.errors import DesignError
from sigi_model.plant import Plant, Variable
from sigi_model.symbolic import equations_function, with_jacobians

TOLERANCE = 1e-11  # of an equation's residual, in units of its slope across the limits
STARTS = 12


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """An equilibrium. ``remark`` tells the user if it is not the set point, and is else empty."""

    state: Array
    input: Array
    remark: str = ""


def operating_point(plant: Plant) -> OperatingPoint:
    """Solve f(x, u) = 0, or f(x, u) = x for a discrete plant, at the set point.

    If the set point is no equilibrium, the nearest one within the limits is taken. Distances are
    in half ranges, and states that have a ``setpoint`` keep it if they can. Raises a
    ``DesignError`` if there is no equilibrium strictly within the limits.
    """
    balance = _Balance(plant)
    count = len(plant.states)
    is_input = np.arange(len(balance.target)) >= count
    exact = []
    for start in balance.starts(is_input):
        if (point := balance.solve(start, is_input)) is not None:
            exact.append(point)
            if balance.within(point):
                break
    named = np.array([each.setpoint is not None for each in plant.states + plant.inputs])
    if not exact:
        exact = balance.nearest(named, is_input)
    if not exact:
        worst = plant.state_names[int(np.argmax(np.abs(balance.residual(balance.target))))]
        problem = f"has no equilibrium within its limits: no input brings {worst} to rest"
        remedy = "check the signs in the equations, the set point and the limits"
        raise DesignError(plant.source, "", problem, remedy)
    point = next(filter(balance.within, exact), exact[0])
    state, inputs = point[:count], point[count:]
    _require_inside(plant, plant.inputs, inputs)
    _require_inside(plant, plant.states, state)
    _require_inside(plant, plant.outputs, plant.constraints.rows[count:] @ state)
    if np.array_equal(state, plant.setpoint):
        return OperatingPoint(state, inputs)
    values = ", ".join(f"{n} = {x:.6g}" for n, x in zip(plant.state_names, state, strict=True))
    return OperatingPoint(
        state, inputs, f"the set point is no equilibrium, so the nearest one is taken: {values}"
    )


def _require_inside(plant: Plant, variables: Sequence[Variable], values: Array) -> None:
    for variable, value in zip(variables, values, strict=True):
        margin = 1e-6 * (variable.high - variable.low)
        if not variable.low + margin < value < variable.high - margin:
            problem = (
                f"are {variable.low:g} to {variable.high:g}, and the equilibrium at the set point "
                f"needs {value:.6g}, which is not strictly within them"
            )
            raise DesignError(
                plant.source, variable.place, problem, "widen them, or move the set point"
            )


class _Balance:
    """The equilibrium equations in the point (x, u), each scaled by its slope across the limits."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.function = with_jacobians(equations_function(plant))
        self.low, self.high = np.hstack([plant.state_box, plant.input_box])
        self.scale = (self.high - self.low) / 2
        low, high = plant.input_box
        rest = np.where((low < 0) & (high > 0), 0.0, plant.input_box.centre)
        self.target = np.append(plant.setpoint, rest)
        self.rows = np.ones(len(plant.states))
        near = self.target + 0.01 * ((self.low + self.high) / 2 - self.target + 0.1 * self.scale)
        slopes = np.abs(self.jacobian(near)).max(axis=1)
        self.rows = np.where(slopes > 0, slopes, 1.0)

    def residual(self, point: Array) -> Array:
        count = len(self.rows)
        value = self.function(point[:count], point[count:])[0].full().ravel()
        drift = value if self.plant.continuous else value - point[:count]
        return np.nan_to_num(drift / self.rows, nan=1e6, posinf=1e6, neginf=-1e6)

    def jacobian(self, point: Array) -> Array:
        """Return the residual's derivative with respect to the point in half ranges."""
        count = len(self.rows)
        _, a, b = (each.full() for each in self.function(point[:count], point[count:]))
        slope = np.hstack([a if self.plant.continuous else a - np.eye(count), b])
        return np.nan_to_num(slope * self.scale / self.rows[:, None], posinf=0, neginf=0)

    def within(self, point: Array) -> bool:
        return bool(((point > self.low) & (point < self.high)).all())

    def starts(self, free: Mask) -> list[Array]:
        """Return the target, and then seeded points that differ from it in the free entries."""
        drawn = np.random.default_rng(0).uniform(self.low, self.high, (STARTS - 1, len(free)))
        return [self.target, *np.where(free, drawn, self.target)]

    def solve(self, start: Array, free: Mask) -> Array | None:
        """Return the equilibrium that Newton steps of least norm in the free entries reach."""
        point = start.copy()
        for _ in range(40):
            step = np.linalg.lstsq(self.jacobian(point)[:, free], self.residual(point), 1e-12)[0]
            point[free] -= step / max(1.0, np.abs(step).max()) * self.scale[free]
            if np.abs(step).max() < 1e-15:
                break
        rounded = np.where(np.abs(point - self.target) < 1e-14 * self.scale, self.target, point)
        return rounded if np.abs(self.residual(rounded)).max() <= TOLERANCE else None

    def nearest(self, named: Mask, is_input: Mask) -> list[Array]:
        """Return equilibria by a penalty method from several starts, the nearest first."""
        weights = np.where(is_input, 1e-5, np.where(named | (not named.any()), 1.0, 1e-2))
        everything, found = np.ones(len(named), bool), []
        for point in self.starts(everything):
            for penalty in (1e1, 1e3, 1e5):
                point = self.penalised(point, weights, penalty)
            kept = self.solve(np.where(named, self.target, point), ~named)
            if kept is None or not self.within(kept):
                kept = self.solve(point, everything)
            slack = 1e-6 * self.scale
            if kept is not None and ((kept > self.low - slack) & (kept < self.high + slack)).all():
                found.append(kept)
        return sorted(found, key=lambda x: np.linalg.norm(weights * (x - self.target) / self.scale))

    def penalised(self, start: Array, weights: Array, penalty: float) -> Array:
        """Minimise the weighted distance to the target plus the penalised residual."""

        from scipy.optimize import least_squares  # slow to load, and rarely needed

        def point(offset: Array) -> Array:
            return self.target + offset * self.scale

        bounds = (self.low - self.target) / self.scale, (self.high - self.target) / self.scale
        result = least_squares(
            lambda offset: np.append(weights * offset, penalty * self.residual(point(offset))),
            np.clip((start - self.target) / self.scale, *bounds),
            lambda offset: np.vstack([np.diag(weights), penalty * self.jacobian(point(offset))]),
            bounds,
            max_nfev=60,
        )
        return point(result.x)
