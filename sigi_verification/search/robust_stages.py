"""Narrows the robust proof's final set, stage by stage.

A network is nearer to linear on a smaller domain. That leaves its Lyapunov functions more margin
against the errors, so the state ends in a smaller domain still.
"""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.checker.exact import rounded, storable
from sigi_verification.checker.robust import MAX_STAGES
from sigi_verification.checker.uncertain_robot import SENSOR_ERRORS, SIZE
from sigi_verification.search.budget import Budget
from sigi_verification.search.chaining import MAX_VERTICES
from sigi_verification.search.clocked import MARGIN, Function, Program
from sigi_verification.search.condition import Condition, axes_of, sphere, squares
from sigi_verification.search.falsifier import Falsifier, falsifier_work
from sigi_verification.search.robust_cases import DOMAIN_SHARE, Case, Cases
from sigi_verification.search.splitting import Map, split_until_proved

_SPEED = 5.0  # of a stage's first function, in the first stage's rates of decrease
# The state that each further function of the last stage bounds, and its speed.
_SHARPENING = ((0, 6.0), (2, 25.0), (1, 25.0), (3, 60.0))
_LEAST_GAIN = 0.96  # of the domain's mean radius, for which another stage is worth its check
_FIRST_GAIN = 0.985  # likewise while the set is wide: there gains are small, but they grow
_NARROW = 0.5  # of the first domain's mean radius
_SLACK = 0.015
_FITS = 8
_KEPT = 1500  # hard states
_GUARD = 0.006  # of the input; it covers slivers between kinks that no search finds

Weights = dict[Case, tuple[Array, Array]]
"""Of the levels and of the errors, in the proof that the estimate is in a domain."""


@dataclass(frozen=True, eq=False)
class Bounded:
    """A function, with the level that it ends below just before a sample."""

    function: Function
    level: float

    @property
    def peak(self) -> float:
        """The level that it ends below at any time."""
        return self.level + float(self.function.sensor_costs.sum())

    @property
    def reach(self) -> Array:
        """The sizes that the robot's states end within."""
        return self.function.reach() * math.sqrt(self.peak)


@dataclass(frozen=True, eq=False)
class Stage:
    """A proved condition on the network, and each case's functions under it."""

    condition: Condition
    cells: list[Any]
    path: Array
    functions: dict[Case, list[Bounded]]
    weights: Weights

    @property
    def reach(self) -> Array:
        """The sizes that the robot's states end within."""
        reaches = [np.min([one.reach for one in own], axis=0) for own in self.functions.values()]
        return np.max(reaches, axis=0)

    def document(self) -> dict[str, Any]:
        """Return the JSON form."""
        return {
            "path": self.path.tolist(),
            "domain": storable(self.condition.axes),
            "form": storable(self.condition.quadratic),
            "cases": [
                {
                    "level_weights": storable(self.weights[case][0]),
                    "error_weights": storable(self.weights[case][1]),
                    "functions": [one.function.document() for one in own],
                }
                for case, own in self.functions.items()
            ],
            "cells": self.cells,
        }


class Narrower:
    """Adds stages for one multiple of the errors."""

    def __init__(self, cases: Cases, errors: float, budget: Budget, share: Map) -> None:
        self._cases, self._errors, self._budget, self._share = cases, errors, budget, share
        self._random = np.random.default_rng(0)
        self._falsifier = Falsifier(4, self._random)
        self._known: Array = np.empty((0, 4))

    def stages(self, first: Stage) -> list[Stage]:
        """Add stages until the final set stops shrinking, or the budget is spent."""
        stages = [first]
        while len(stages) < MAX_STAGES and not self._budget.exhausted:
            last, found = stages[-1], self._domain(stages[-1])
            # The second stage falls faster than the first, so it may gain on the same domain.
            least = _LEAST_GAIN if width(stages) < _NARROW else _FIRST_GAIN
            gains = found and (last is first or _ratio(found[0], last) < least)
            if not (found and gains and (stage := self._next(last, *found))):
                break
            stages.append(stage)
        return stages[:1] if len(stages) == 2 else stages

    def sharpened(self, stages: list[Stage]) -> list[Stage]:
        """Give the last stage a function for each state of the robot."""
        last = stages[-1]
        functions = {case: list(own) for case, own in last.functions.items()}
        for (state, speed), (case, own) in product(_SHARPENING, functions.items()):
            if self._budget.exhausted:
                break
            known = (stages[-2].functions[case] if stages[1:] else []) + own
            if one := self._function(case, last.condition, last.path, known, speed, state):
                own.append(one)
        return [*stages[:-1], replace(last, functions=functions)]

    def _next(self, last: Stage, axes: Array, weights: Weights) -> Stage | None:
        path = last.reach[2:] * 1.001
        if not (proved := self._proved(last, replace(last.condition, axes=axes), path)):
            return None
        functions = {}
        for case, earlier in last.functions.items():
            if not (one := self._function(case, proved[0], path, earlier, _SPEED)):
                return None
            functions[case] = [one]
        return Stage(*proved, path, functions, weights)

    def _domain(self, last: Stage) -> tuple[Array, Weights] | None:
        """Return the least ellipsoid that the estimate ends in, with the weights that prove it."""
        import cvxpy as cp

        shape, limits, variables = cp.Variable((4, 4), symmetric=True), [], {}
        measured = np.delete(rounded(self._cases.sample.measured), SIZE, axis=1)
        for case, (one,) in last.functions.items():
            frame = axes_of(one.function.knots[-1] / one.level)
            columns = np.hstack([measured[:, :SIZE] @ frame, measured[:, SIZE:] * self._errors])
            seen = np.linalg.solve(last.condition.axes, columns)
            level, errors = cp.Variable(), cp.Variable(SENSOR_ERRORS)
            room = cp.diag(cp.hstack([level * np.ones(SIZE), errors])) - seen.T @ shape @ seen
            limits += [room >> 10 * MARGIN * np.eye(room.shape[0]), level + cp.sum(errors) <= 0.999]
            variables[case] = level / one.level, errors
        if not self._cases.solved(cp.Problem(_smallest(shape), limits), []):
            return None
        axes = last.condition.axes @ axes_of(shape.value)
        return axes, {case: (np.ravel(a.value), b.value) for case, (a, b) in variables.items()}

    def _program(self, case: Case, path: Array, earlier: list[Bounded], speed: float) -> Program:
        support = [(one.function, one.peak) for one in earlier]
        frame, decay = _frame(earlier[-1]), self._cases.decay * speed
        return self._cases.program(case, frame, path, self._errors, decay=decay, earlier=support)

    def _fit(self, last: Stage, condition: Condition, path: Array) -> Condition | None:
        """Return the form that holds at sampled states, and most shrinks the next domain."""
        import cvxpy as cp

        cases, axes = self._cases, condition.axes
        scale, graph = cases.input_scale(axes), cases.graph(axes)
        points = np.linalg.solve(axes, self._known.T).T
        points = points[squares(points) < 1.1]
        inputs = condition.inputs(points)
        outwards = np.sign(inputs - points @ condition.cone[1].T)
        rows = np.hstack([points, inputs / scale]) / np.sqrt(squares(points))[:, None]
        rows[:, 4:] += _GUARD * outwards
        form, shape = cp.Variable((5, 5), symmetric=True), cp.Variable((4, 4), symmetric=True)
        limits = [cp.sum(cp.multiply(rows @ form, rows), axis=1) >= 0]
        limits += [graph.T @ form @ graph >> -(4 * _GUARD**2) * form[4, 4] * np.eye(4)]
        programs = [self._program(case, path, last.functions[case], _SPEED) for case in cases.hard]
        for program in programs:
            program.add_jump(axes, scale, form)
            program.add_domain(axes, shape, DOMAIN_SHARE)
            limits += [*program.constraints, program.final_level <= 1]
        if not self._cases.solved(cp.Problem(_smallest(shape), limits), []):
            return None
        found = replace(condition, quadratic=cases.unscaled_form(axes, form.value))
        return found if found.attainable else None

    def _proved(
        self, last: Stage, condition: Condition, path: Array
    ) -> tuple[Condition, list[Any]] | None:
        """Fit forms until one nearly holds at every state, widen it, and prove it by cells."""
        for attempt in range(_FITS):
            slack = self._collect(condition)
            if attempt and slack > -_SLACK * attempt:
                for widening in (1, 3):
                    wider = _widened(condition, 1 + max(-slack, 0) + widening * _SLACK)
                    tree = split_until_proved(wider, self._budget, MAX_VERTICES / 10, self._share)
                    if tree.proved:
                        return wider, tree.entries
                    self._remember(np.reshape(tree.failures, (-1, 4)))
            if self._budget.exhausted:
                break
            condition = self._fit(last, condition, path) or condition
        return None

    def _collect(self, condition: Condition) -> float:
        """Note the states that are hardest for a condition, and return their least slack."""
        points = sphere(self._random, 20_000, 4) * self._random.random((20_000, 1)) ** 0.3
        points = points[np.r_[np.argsort(condition.slack(points))[:2000:20], :50]]
        hard = np.vstack([self._falsifier.hard_points(condition) for _ in range(3)])
        self._budget.spend(3 * falsifier_work(condition))
        hard = hard[squares(hard) < 1.02]
        hard = hard[np.argsort(condition.slack(hard))[:400:2]]
        self._remember(np.vstack([hard, points]) @ condition.axes.T)
        return float(condition.slack(hard).min(initial=1.0))

    def _remember(self, states: Array) -> None:
        self._known = np.vstack([states, self._known])[:_KEPT]
        self._falsifier.remember(states[:100])

    def _function(
        self,
        case: Case,
        condition: Condition,
        path: Array,
        earlier: list[Bounded],
        speed: float,
        state: int | None = None,
    ) -> Bounded | None:
        """Return the function that best bounds the estimate, or else one ``state``."""
        import cvxpy as cp

        program, axes = self._program(case, path, earlier, speed), condition.axes
        weight = cp.Variable(nonneg=True)
        form = weight * self._cases.scaled_form(condition)
        program.add_jump(axes, self._cases.input_scale(axes), form)
        if state is None:
            shape = cp.Variable((4, 4), symmetric=True)
            program.add_domain(axes, shape, DOMAIN_SHARE)
            aim = _smallest(shape)
        else:
            program.add_reach(state, min(one.reach[state] for one in earlier))
            aim = cp.Minimize(program.final_level + program.kick)
        if not self._cases.solved(
            cp.Problem(aim, [*program.constraints, program.final_level <= 1]), [program]
        ):
            return None
        function = program.function(float(weight.value))
        driven = float(function.support @ [one.peak for one in earlier]) / function.decay
        return Bounded(function, function.final_level(self._cases.physics.sample_time) + driven)


def width(stages: list[Stage]) -> float:
    """Return the last domain's mean radius, as a share of the first's."""
    return _ratio(stages[-1].condition.axes, stages[0])


def stalled(stages: list[Stage]) -> bool:
    """Whether the final set has stayed wide although more stages would be allowed."""
    return len(stages) < MAX_STAGES and width(stages) > _NARROW


def _ratio(axes: Array, last: Stage) -> float:
    """Return the mean radius of an ellipsoid, as a share of that of a stage's domain."""
    return float(abs(np.linalg.det(np.linalg.solve(last.condition.axes, axes)))) ** 0.25


def _smallest(shape: Any) -> Any:
    """Return the aim of the least sum of the squared axes of the ellipsoid y' shape y <= 1."""
    import cvxpy as cp

    return cp.Minimize(cp.matrix_frac(np.eye(4), shape))


def _frame(one: Bounded) -> Array:
    return one.function.frame() * math.sqrt(one.peak)


def _widened(condition: Condition, factor: float) -> Condition:
    """Return the condition with the square of its allowance times ``factor``."""
    allowance = condition.cone[2] @ np.linalg.inv(condition.axes)
    form = condition.quadratic.copy()
    form[:4, :4] += (factor - 1) * allowance.T @ allowance
    return replace(condition, quadratic=form)
