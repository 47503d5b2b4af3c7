"""The LMIs of one Lyapunov function with a clock, in coordinates that condition them well."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.checker.clock import moments
from sigi_verification.checker.exact import rounded, storable
from sigi_verification.checker.uncertain_robot import REMAINDERS, SENSOR_ERRORS, SIZE, Flow, Jump
from sigi_verification.search.condition import axes_of

PIECES = 4
"""Of a sample, over each of which P is linear in time."""
MARGIN = 2e-6  # by which each LMI holds, against the solver's tolerance


@dataclass(frozen=True, eq=False)
class Function:
    """A Lyapunov function with its multipliers, in SI units, as the checker reads it."""

    knots: Array
    decay: float
    voltage_cost: float
    sensor_costs: Array
    form_weight: float
    remainder_weights: Array
    support: Array

    def final_level(self, sample_time: float) -> float:
        """Return the level to which the errors can drive V, if it has no support."""
        return float(self.voltage_cost + self.sensor_costs.sum() / sample_time) / self.decay

    def reach(self) -> Array:
        """Return the largest size of each of the robot's states with V <= 1."""
        return np.sqrt(np.linalg.inv(self.knots).diagonal(axis1=1, axis2=2).max(axis=0)[:4])

    def frame(self) -> Array:
        """Return coordinates in which the knots are near the identity."""
        return axes_of(self.knots.mean(axis=0))

    def scaled(self, factor: float, errors: float = 1.0) -> "Function":
        """Return the function times ``factor``, for error bounds that are times ``errors``."""
        return replace(
            self,
            knots=self.knots * factor,
            voltage_cost=self.voltage_cost * factor * errors**2,
            sensor_costs=self.sensor_costs * factor * errors**2,
            remainder_weights=self.remainder_weights * factor,
        )

    def document(self) -> dict[str, Any]:
        """Return the JSON form."""
        return {name: storable(value) for name, value in vars(self).items()}


@dataclass(frozen=True, eq=False)
class Plant:
    """The checker's model of the robot, with its errors times ``errors``."""

    sample_time: float
    motions: list[Flow]
    sample: Jump
    errors: float


class Program:
    """Variables and constraints for one function of z, where s = frame @ z."""

    def __init__(
        self,
        plant: Plant,
        delays: tuple[float, float],
        frame: Array,
        decay: float,
        margin: Any = MARGIN,
        earlier: Sequence[tuple[Function, float]] = (),
    ) -> None:
        """State the decrease between samples, for delays between two shares of a sample.

        ``earlier`` holds functions that may drive this one, each with its bound in the long run.
        """
        import cvxpy as cp

        self._frame, self._decay, self._margin = frame, decay, margin
        self._step = step = plant.sample_time
        self.knots = [cp.Variable((SIZE, SIZE), symmetric=True) for _ in range(PIECES + 1)]
        self.constraints: list[Any] = []
        for knot in self.knots:
            self._require(knot)
        # The errors are scaled so that their costs add up to the final level.
        self._errors, self._error_scale = plant.errors, plant.errors / (decay * step) ** 0.5
        self._voltage_cost = cp.Variable(nonneg=True)
        self._sensor_costs = cp.Variable(SENSOR_ERRORS, nonneg=True)
        self._support = [(cp.Variable(nonneg=True), bound) for _, bound in earlier]
        self.final_level = self._voltage_cost + cp.sum(self._sensor_costs)
        self.final_level += sum(weight for weight, _ in self._support)
        self.kick = cp.sum(self._sensor_costs) * decay * step

        inverse, wanted = np.linalg.inv(frame), moments(PIECES, *delays)
        rates = [step * inverse @ rounded(motion.rate) for motion in plant.motions]
        self._scales = 0.3 / np.linalg.norm(rates[0][:, SIZE:-1], axis=0)
        columns = np.diag([*[1.0] * SIZE, *self._scales, self._error_scale])
        columns[:SIZE, :SIZE] = frame
        sizes = [rounded(motion.size) @ columns / self._scales[:, None] for motion in plant.motions]
        self.weights = cp.Variable((len(wanted), REMAINDERS), nonneg=True)
        state, rest = np.split(np.eye(len(columns)), [SIZE])
        for row, (piece, knot, age) in enumerate(wanted):
            shape, weights = self.knots[knot], self.weights[row]
            drift = (self.knots[piece + 1] - self.knots[piece]) * PIECES + decay * step * shape
            for (weight, bound), (other, _) in zip(self._support, earlier, strict=True):
                drift -= weight * decay * step / bound * (frame.T @ other.knots[knot] @ frame)
            room = rest.T @ cp.diag(cp.hstack([weights, self._voltage_cost])) @ rest
            room -= state.T @ (drift @ state + 2 * shape @ (rates[age] @ columns))
            self._require(room - sizes[age].T @ cp.diag(weights) @ sizes[age])

        self._measured = rounded(plant.sample.measured)
        self._after = inverse @ rounded(plant.sample.after)
        self._starts = [inverse @ rounded(start) for start in plant.sample.starts]

    def _require(self, room: Any) -> None:
        self.constraints.append(room >> self._margin * np.eye(room.shape[0]))

    def _columns(self, input_scale: float, error_scale: float) -> Array:
        columns = np.diag([*[1.0] * SIZE, input_scale, *[error_scale] * SENSOR_ERRORS])
        columns[:SIZE, :SIZE] = self._frame
        return columns

    def add_jump(self, axes: Array, input_scale: float, form: Any) -> None:
        """Keep V from rising where ``form``, of (axes^-1 y, u / input_scale), is not negative."""
        import cvxpy as cp

        columns = self._columns(input_scale, self._error_scale)
        state, control, errors = np.split(np.eye(len(columns)), [SIZE, SIZE + 1])
        graph = np.vstack([np.linalg.solve(axes, self._measured @ columns), control])
        after = self._after @ columns
        room = state.T @ self.knots[-1] @ state + errors.T @ cp.diag(self._sensor_costs) @ errors
        self._require(room - after.T @ self.knots[0] @ after - graph.T @ form @ graph)

    def add_domain(self, axes: Array, shape: Any, share: float) -> Any:
        """Keep the estimate in the ellipsoid ``shape`` of axes^-1 y; return the errors' weights."""
        import cvxpy as cp

        columns = np.delete(self._columns(1.0, self._errors), SIZE, axis=1)
        state, errors = np.split(np.eye(SIZE + SENSOR_ERRORS), [SIZE])
        seen = np.linalg.solve(axes, self._measured @ columns)
        weights = cp.Variable(SENSOR_ERRORS, nonneg=True)
        room = (1 - share) * state.T @ self.knots[-1] @ state + errors.T @ cp.diag(weights) @ errors
        self._require(room - seen.T @ shape @ seen)
        self.constraints.append(cp.sum(weights) <= share - MARGIN)
        return weights

    def add_reach(self, index: int, bound: float) -> None:
        """Keep one of the robot's states within ``bound`` wherever V <= 1."""
        row = self._frame[index] / bound
        self.constraints += [knot >> np.outer(row, row) for knot in self.knots]

    def bounds_on(self, region: Array, level: Any) -> list[Any]:
        """Return the constraints that V <= w' level w when the robot starts at region @ w."""
        starts = [start @ region for start in self._starts]
        return [level >> start.T @ self.knots[-1] @ start for start in starts]

    def holds(self) -> bool:
        """Whether the solution keeps the margins, which a solver's status does not promise."""
        return all(np.max(limit.violation()) < 0.9 * MARGIN for limit in self.constraints)

    def function(self, form_weight: float = 1.0) -> Function:
        """Return the solution."""
        inverse = np.linalg.inv(self._frame)
        knots = np.array([inverse.T @ knot.value @ inverse for knot in self.knots])
        return Function(
            knots=(knots + knots.transpose(0, 2, 1)) / 2,
            decay=self._decay,
            voltage_cost=max(float(self._voltage_cost.value), 0) * self._decay,
            sensor_costs=np.maximum(self._sensor_costs.value, 0) * self._decay * self._step,
            form_weight=form_weight,
            remainder_weights=np.maximum(self.weights.value, 0) / self._scales**2 / self._step,
            support=np.array([max(float(w.value), 0) * self._decay / b for w, b in self._support]),
        )
