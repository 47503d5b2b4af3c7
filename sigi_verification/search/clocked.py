"""The LMIs of the robust proof, in coordinates that keep them well conditioned."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from sigi_model.arrays import Array
from sigi_model.physics import Physics
from sigi_verification.checker.exact import rounded, storable
from sigi_verification.checker.uncertain_robot import (
    REMAINDERS,
    SENSOR_ERRORS,
    SIZE,
    Assumptions,
    flows,
    jump,
)

PIECES = 3
"""Of a sample, over each of which P is linear in time."""
MARGIN = 1e-6  # by which each LMI holds, against the solver's tolerance


@dataclass(frozen=True, eq=False)
class Function:
    """A Lyapunov function with its multipliers, in SI units, as the checker reads it."""

    knots: Array
    decay: float
    voltage_cost: float
    sensor_costs: Array
    form_weight: float
    remainder_weights: Array

    def final_level(self, sample_time: float) -> float:
        """Return the level of V to which the errors can drive it."""
        return float(self.voltage_cost + self.sensor_costs.sum() / sample_time) / self.decay

    def reach(self) -> Array:
        """Return the largest size of each of the robot's states with V <= 1."""
        return np.sqrt(np.linalg.inv(self.knots).diagonal(axis1=1, axis2=2).max(axis=0)[:4])

    def scaled(self, factor: float, errors: float = 1.0) -> "Function":
        """Return the function times ``factor``, for error bounds that are times ``errors``."""
        return replace(
            self,
            knots=self.knots * factor,
            voltage_cost=self.voltage_cost * factor * errors**2,
            sensor_costs=self.sensor_costs * factor * errors**2,
            form_weight=self.form_weight * factor,
            remainder_weights=self.remainder_weights * factor,
        )

    def document(self) -> dict[str, Any]:
        """Return the JSON form."""
        return {name: storable(value) for name, value in vars(self).items()}


class Program:
    """Variables and constraints for one Lyapunov function of s = frame @ z."""

    def __init__(
        self, physics: Physics, assumptions: Assumptions, path: Array, frame: Array, decay: float
    ) -> None:
        """State the decrease between samples, for pitch and pitch rate up to ``path``."""
        import cvxpy as cp

        self._frame, self._decay, step = frame, decay, physics.sample_time
        self._step = step
        self.knots = [cp.Variable((SIZE, SIZE), symmetric=True) for _ in range(PIECES + 1)]
        self.constraints = [knot >> MARGIN * np.eye(SIZE) for knot in self.knots]
        self._voltage_cost = cp.Variable(nonneg=True)  # in one sample
        self._sensor_costs = cp.Variable(SENSOR_ERRORS, nonneg=True)
        self.final_level = self._voltage_cost + cp.sum(self._sensor_costs)
        self._error_scale = (decay * step) ** -0.5  # so that the costs add up to the final level

        motions = flows(physics, assumptions, *path.tolist())
        self._weights = cp.Variable((PIECES * 2 * len(motions), REMAINDERS), nonneg=True)
        columns = np.eye(SIZE + REMAINDERS + 1)
        columns[:SIZE, :SIZE], columns[-1, -1] = frame, self._error_scale
        inverse = np.linalg.inv(frame)
        self._scales = 0.1 / np.linalg.norm(
            step * inverse @ rounded(motions[0].rate)[:, SIZE:-1], axis=0
        )
        columns[SIZE:-1, SIZE:-1] = np.diag(self._scales)
        state, rest = np.split(np.eye(len(columns)), [SIZE])
        for row, (piece, end, motion) in enumerate(product(range(PIECES), (0, 1), motions)):
            rate = step * inverse @ rounded(motion.rate) @ columns
            size = rounded(motion.size) @ columns / self._scales[:, None]
            shape, weights = self.knots[piece + end], self._weights[row]
            drift = (self.knots[piece + 1] - self.knots[piece]) * PIECES + decay * step * shape
            moved = state.T @ shape @ rate
            room = rest.T @ cp.diag(cp.hstack([weights, self._voltage_cost])) @ rest
            room -= state.T @ drift @ state + moved + moved.T + size.T @ cp.diag(weights) @ size
            self.constraints.append(room >> MARGIN * np.eye(len(columns)))

        sample = jump(physics, assumptions)
        self._measured, self._after = rounded(sample.measured), inverse @ rounded(sample.after)
        self.start = inverse @ rounded(sample.start)
        """z from the robot's state."""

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
        room -= after.T @ self.knots[0] @ after + graph.T @ form @ graph
        self.constraints.append(room >> MARGIN * np.eye(len(columns)))

    def add_domain(self, axes: Array, shape: Any, weights: Any, share: float) -> None:
        """Keep the estimate in the ellipsoid ``shape`` of axes^-1 y; the errors get ``share``."""
        import cvxpy as cp

        columns = self._columns(1.0, 1.0)
        state, _, errors = np.split(np.eye(len(columns)), [SIZE, SIZE + 1])
        seen = np.linalg.solve(axes, self._measured @ columns)
        room = (1 - share) * state.T @ self.knots[-1] @ state + errors.T @ cp.diag(weights) @ errors
        keep = np.vstack([state, errors])
        room = keep @ (room - seen.T @ shape @ seen) @ keep.T
        self.constraints += [
            room >> MARGIN * np.eye(len(keep)),
            cp.sum(weights) <= share * (1 - 1e-4),
        ]

    def add_reach(self, index: int, bound: float) -> None:
        """Keep one of the robot's states within ``bound`` wherever V <= 1."""
        row = self._frame[index] / bound
        self.constraints += [knot >> np.outer(row, row) for knot in self.knots]

    def holds(self) -> bool:
        """Whether the solution keeps the margins, which a solver's status does not promise."""
        return all(np.max(limit.violation()) < MARGIN / 2 for limit in self.constraints)

    def function(self, form_weight: float) -> Function:
        """Return the solution."""
        inverse = np.linalg.inv(self._frame)
        knots = np.array([inverse.T @ knot.value @ inverse for knot in self.knots])
        weights = np.maximum(self._weights.value, 0) / self._scales**2 / self._step
        return Function(
            knots=(knots + knots.transpose(0, 2, 1)) / 2,
            decay=self._decay,
            voltage_cost=max(float(self._voltage_cost.value), 0) * self._decay,
            sensor_costs=np.maximum(self._sensor_costs.value, 0) * self._decay * self._step,
            form_weight=form_weight,
            remainder_weights=weights.reshape(PIECES, 2, -1, REMAINDERS),
        )
