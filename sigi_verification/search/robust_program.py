"""The matrix inequalities of one Lyapunov function, in coordinates that condition them well."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.checker.exact import storable
from sigi_verification.checker.robot_flow import ONE, TERMS
from sigi_verification.checker.robot_step import ERRORS, INPUT, REMAINDERS, SIZE, WIDTH, Step
from sigi_verification.search.condition import axes_of

MARGIN = 1e-6
"""By which each inequality holds, against the solver's tolerance."""
_SLACK = 1e-4  # of a budget of 1 that weights must share


@dataclass(frozen=True, eq=False)
class Model:
    """A case's step about its ``offset``, in balls for the checker and in floats for the solver."""

    exact: Step
    offset: Array
    gain: Array
    """The network's, at the equilibrium."""
    limit: float

    @cached_property
    def step(self) -> Step:
        """The step in floating point."""
        return in_floats(self.exact)

    def sizes(self, rows: Array, frame: Array) -> Array:
        """Return the largest size of each row, as the checker bounds it, over an ellipsoid."""
        return np.linalg.norm(rows[..., :SIZE] @ frame, axis=-1) + self.beyond(rows)

    def beyond(self, rows: Array) -> Array:
        """Return the part of that size which does not depend on the state."""
        return np.abs(rows[..., INPUT]) * self.limit + np.abs(rows[..., ERRORS]).sum(axis=-1)

    def path(self, frame: Array) -> Array:
        """Return the bounds on the pitch and its rate that an ellipsoid implies."""
        return np.asarray(self.step.path @ np.append(self.sizes(self.step.terms, frame), 1))


def in_floats(step: Step) -> Step:
    """Return the midpoints of a step's balls."""
    return Step(**{field.name: getattr(step, field.name).astype(float) for field in fields(step)})


@dataclass(frozen=True, eq=False)
class Basis:
    """Coordinates (w, u / scale) for a constraint on the estimate axes @ w and the input u."""

    axes: Array
    gain: Array

    @cached_property
    def scale(self) -> float:
        """The size of the input on the ellipsoid."""
        return float(np.linalg.norm(self.gain @ self.axes))

    @cached_property
    def _matrix(self) -> Array:
        matrix = np.eye(5) * self.scale
        matrix[:4, :4] = self.axes
        return matrix

    def scaled(self, quadratic: Array) -> Array:
        """Return a constraint in these coordinates."""
        return self._matrix.T @ quadratic @ self._matrix

    def unscaled(self, quadratic: Array) -> Array:
        """Undo ``scaled``."""
        inverse = np.linalg.inv(self._matrix)
        return inverse.T @ quadratic @ inverse

    def mixture(self, quadratics: Sequence[Array]) -> tuple[Any, Any]:
        """Return any sum of positive multiples of some constraints, and the variable of those."""
        import cvxpy as cp

        weights = cp.Variable(len(quadratics), nonneg=True)
        columns = np.array([self.scaled(quadratic).ravel() for quadratic in quadratics]).T
        return (columns @ weights).reshape((5, 5), order="C"), weights

    def admits_gain(self, quadratic: Any, guard: float) -> list[Any]:
        """Return the conditions that a constraint is concave in u, and has the gain well inside."""
        graph = np.vstack([np.eye(4), self.gain @ self.axes / self.scale])
        room = graph.T @ quadratic @ graph + guard**2 * quadratic[4, 4] * np.eye(4)
        return [room >> 0, quadratic[4, 4] <= -MARGIN, quadratic[4, 4] >= -200]


class Program:
    """Variables and constraints for V = z' P z, where s = frame @ z, as the checker will test."""

    def __init__(
        self,
        model: Model,
        frame: Array,
        rate: float,
        basis: Basis,
        quadratic: Any,
        earlier: Sequence[Array] = (),
    ) -> None:
        """State V(next) <= rate V + cost wherever ``quadratic``, in ``basis``, is not negative.

        ``earlier`` holds the frames of ellipsoids that the state is known to end in.
        """
        import cvxpy as cp

        self.model, self._frame, self._rate, step = model, frame, rate, model.step
        inverse, unit = np.linalg.inv(frame), np.eye(WIDTH)
        # The errors are scaled so that their costs add up to the final level.
        self._boost = boost = (1 - rate) ** -0.5
        self._units = 0.3 / np.linalg.norm(inverse @ step.after[:, REMAINDERS], axis=0)
        columns = np.diag([*[1.0] * SIZE, basis.scale, *[boost] * 4, *self._units])
        columns[:SIZE, :SIZE] = frame
        after, terms = inverse @ step.after @ columns, step.terms @ columns
        graph = np.vstack([np.linalg.solve(basis.axes, step.estimate @ columns), unit[INPUT]])

        # Each remainder's weight is at most the harmonic mean of its terms' weights, with the
        # proportions that those terms have now. That is a second-order cone.
        feedback = model.gain @ step.estimate[:, :SIZE] @ frame / basis.scale
        sizes = np.linalg.norm(terms[:, :SIZE] + terms[:, [INPUT]] * feedback, axis=1) + 1e-12
        parts = step.remainders * np.append(sizes, boost) / self._units[:, None]
        totals = parts.sum(axis=1, keepdims=True)
        self._parts = np.maximum(parts / np.maximum(totals, 1e-300), 1e-9)
        self.shape = cp.Variable((SIZE, SIZE), symmetric=True)
        self._weights, self._term_weights = cp.Variable(8, nonneg=True), cp.Variable(4 * TERMS)
        spread = np.kron(np.eye(4), np.ones((TERMS, 1)))
        own, inverses = self._term_weights, cp.Variable(4 * TERMS)
        costs = np.hstack([np.diag(row) for row in self._parts * totals**2]) @ own
        cone = cp.vstack([2 * spread @ self._weights[4:], own - inverses])

        room = _linear(rate * _squares(unit[:SIZE]) - _squares(after), self.shape)
        room += _outers(unit[INPUT + 1 :]) @ self._weights
        room -= _outers(terms / sizes[:, None]) @ costs[:ONE]
        room -= _linear(_squares(graph), quadratic)
        self.level = cp.sum(self._weights[:4]) + costs[ONE]
        self._support = [cp.Variable(nonneg=True) for _ in earlier]
        for weight, other in zip(self._support, earlier, strict=True):
            rows = np.linalg.solve(other, frame) @ unit[:SIZE]
            room += weight * ((1 - rate) * rows.T @ rows).ravel()
            self.level += weight
        self._decrease = _definite(room, WIDTH)
        self.constraints: list[Any] = [
            cp.SOC(own + inverses, cone),
            (spread.T * self._parts.ravel()) @ inverses <= self._weights[4:],
            self._decrease,
            self.shape >> 1e-3 * np.eye(SIZE),
        ]

    def keep_within(self, row: Array, bound: float) -> None:
        """Keep a row of the state within a bound wherever V <= 1."""
        scaled = row[:SIZE] @ self._frame / bound
        self.constraints.append(self.shape >> np.outer(scaled, scaled))

    def keep_path(self, path: Sequence[float]) -> None:
        """Keep the pitch and its rate in bounds, if the path's lesser terms stay as they are."""
        model, terms = self.model, self.model.step.terms[1:3]
        lesser = model.path(self._frame) - np.linalg.norm(terms[:, :SIZE] @ self._frame, axis=1)
        for row, bound, taken in zip(terms, path, 1.05 * lesser, strict=True):
            self.keep_within(row, max(bound - taken, 0.2 * bound))

    def seen(self, axes: Array) -> Array:
        """Return the map from z and the errors to the estimate, in the coordinates of ``axes``."""
        estimate = self.model.step.estimate
        both = np.hstack([estimate[:, :SIZE] @ self._frame, estimate[:, ERRORS]])
        return np.linalg.solve(axes, both)

    def keep_domain(self, axes: Array, shape: Any) -> Any:
        """Keep w' shape w within V plus the returned weights' sum, for the estimate axes w."""
        import cvxpy as cp

        weights, unit = cp.Variable(4, nonneg=True), np.eye(SIZE + 4)
        room = _linear(_squares(unit[:SIZE]), self.shape) + _outers(unit[SIZE:]) @ weights
        self.constraints.append(
            _definite(room - _linear(_squares(self.seen(axes)), shape), SIZE + 4)
        )
        return weights

    def hold_region(self, region: Array, shape: Any) -> Any:
        """Keep V within w' shape w plus the returned weights' sum, from the start region w."""
        import cvxpy as cp

        weights, unit = cp.Variable(4, nonneg=True), np.eye(8)
        allowed = _linear(_squares(unit[:4]), shape) + _outers(unit[4:]) @ weights
        for start in self.model.step.starts:
            rows = np.linalg.solve(self._frame, np.hstack([start[:, :4] @ region, start[:, 4:]]))
            self.constraints.append(_definite(allowed - _linear(_squares(rows), self.shape), 8))
        return weights

    def decay_price(self) -> float:
        """Return what the solution's cost would gain for each e-fold of 1 - rate, errors aside."""
        dual = self._decrease.dual_value[:SIZE, :SIZE]
        return float(np.sum(dual * self.shape.value)) * (1 - self._rate)

    def frame(self) -> Array:
        """Return the axes of the solution's V <= 1."""
        return self._frame @ axes_of(self.shape.value)

    def document(self, constraint_weights: Array, levels: Sequence[float] = ()) -> dict[str, Any]:
        """Return the solution as the checker reads it. ``levels`` are the earlier functions'."""
        inverse, weights = np.linalg.inv(self._frame), np.maximum(self._weights.value, 1e-12)
        shape = inverse.T @ self.shape.value @ inverse
        least = self._parts * weights[4:, None]
        shares = least / np.maximum(self._term_weights.value.reshape(4, TERMS), least)
        support = np.maximum([weight.value for weight in self._support], 0) / np.array(levels)
        values = {
            "shape": (shape + shape.T) / 2,
            "rate": self._rate,
            "constraint_weights": np.maximum(constraint_weights, 0.0),
            "error_weights": weights[:4] / self._boost**2,
            "remainder_weights": weights[4:] / self._units**2,
            "shares": np.maximum(shares, 1e-15),
            "support": support * (1 - self._rate),
        }
        return {name: storable(value) for name, value in values.items()}


def better_speed(speed: float, levels: dict[Program, Any], step: float) -> float:
    """Return a speed within a factor 1 + ``step``, given each program's bound on its level.

    A faster decrease is harder to prove, but lowers the level. The duals price both.
    """
    gain = sum(float(limit.dual_value * one.level.value) for one, limit in levels.items())
    ratio = max(gain, 1e-9) / max(sum(one.decay_price() for one in levels), 1e-9)
    return float(np.clip(speed * np.clip(ratio**0.4, 1 / (1 + step), 1 + step), 0.05, 0.9))


def _squares(rows: Array) -> Array:
    """Return the matrix that maps the entries of X to those of rows' X rows."""
    return np.kron(rows, rows).T


def _outers(rows: Array) -> Array:
    """Return the matrix that maps d to the entries of rows' diag(d) rows."""
    return (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1).T


def _linear(operator: Array, square: Any) -> Any:
    # One product with a constant matrix is far quicker for cvxpy than two on either side.
    return operator @ square.flatten(order="C")


def _definite(entries: Any, size: int) -> Any:
    return entries.reshape((size, size), order="C") >> MARGIN * np.eye(size)
