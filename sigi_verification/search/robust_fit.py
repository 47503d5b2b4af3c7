"""Fits the robust proof's region, the network's form and its domain to the hard cases."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_verification.checker.exact import rounded
from sigi_verification.search.condition import Condition, axes_of, sphere, squares
from sigi_verification.search.falsifier import MARGIN, Falsifier
from sigi_verification.search.growth import Inequalities, inequalities
from sigi_verification.search.lyapunov import Objective
from sigi_verification.search.robust_cases import PATH_ROOM, Case, Cases, Solution

_BOLD = 0.25  # above this trust every state in reach must meet the form: prices do not carry so far
_GUARD = 0.02  # of the input at full trust; it covers slivers between kinks that no search finds
_ERROR_PRICE = 0.25  # the share of its volume that the region gives for one of the final level


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(Condition):
    """The network's condition, with what was solved for beside it.

    The LMIs are homogeneous, so a smaller domain serves a region and errors as much smaller.
    """

    solved_axes: Array
    solutions: dict[Case, Solution]
    region: Array
    path: Array
    errors: float
    """The multiple of the wanted errors that was solved for."""

    def settled(self) -> "Fitted":
        """Return the same with every part at the domain's present size."""
        size = float(np.linalg.norm(self.axes) / np.linalg.norm(self.solved_axes))
        solutions = {
            case: replace(solution, function=solution.function.scaled(size**-2, size))
            for case, solution in self.solutions.items()
        }
        region, errors = self.region * size, self.errors * size
        return replace(
            self, solved_axes=self.axes, solutions=solutions, region=region, errors=errors
        )

    def bearable(self, sample_time: float) -> float:
        """Return the multiple of the wanted errors under which the region is invariant."""
        settled = self.settled()
        functions = [solution.function for solution in settled.solutions.values()]
        levels = [function.final_level(sample_time) for function in functions]
        kicks = [function.sensor_costs.sum() / (PATH_ROOM**2 - 1) for function in functions]
        return settled.errors / math.sqrt(max(1.0, *levels, *kicks)) * (1 - 1e-4)


class Fitter:
    """Grows a ``Fitted`` for one centred loop."""

    def __init__(self, loop: Loop, box: Array, cases: Cases) -> None:
        self._loop, self._box, self._cases = loop, box, cases
        self._objective, self._random = Objective(box, np.empty((0, 4))), np.random.default_rng(0)
        self.falsifier = Falsifier(4, self._random)
        self._failed: Array = np.empty((0, 4))

    def score(self, fitted: Any) -> float:
        """Return the region's volume in the box, less where it bears only part of the errors."""
        borne = min(1.0, fitted.bearable(self._cases.physics.sample_time))
        return self._objective.score(self._ellipsoid(fitted.settled().region)) * borne ** (
            2 * _ERROR_PRICE
        )

    def _ellipsoid(self, axes: Array) -> Condition:
        return Condition(self._loop, axes, np.zeros((5, 5)))

    def _ball(self, count: int) -> Array:
        return sphere(self._random, count, 4) * self._random.random((count, 1)) ** 0.6

    def first(self) -> Fitted | None:
        """Return a fit for half of the box, in the shape that suits the network's own gain."""
        frames: dict[Case, Any] = {
            c: self._cases.first_frame(c, self._box) for c in self._cases.hard
        }
        if any(frame is None for frame in frames.values()):
            return None
        frame = frames[self._cases.hard[-1]]
        start = np.linalg.solve(frame, rounded(self._cases.sample.starts[0]))
        region = axes_of(start.T @ start)
        axes, points = self._cases.seen(frame), self._ball(1500)
        states = points @ axes.T
        inputs = self._loop.control(states) - self._loop.control(0 * self._box)
        known = Inequalities(states, inputs, 100 / squares(points), np.zeros(len(points)))
        return self._solve(frames, axes, region, self._box[2:], known, 0.3, 0.03)

    def fit(self, fitted: Any, hard: Array, trust: float) -> Fitted | None:
        """Return a better fit, whose region and domain are within ``trust`` of these."""
        fitted, widening = fitted.settled(), math.sqrt(1 + trust)
        functions = [solution.function for solution in fitted.solutions.values()]
        reach = np.max([function.reach()[2:] for function in functions], axis=0)
        path = np.minimum(reach * PATH_ROOM * widening, [1.5, 1e3])
        errors = min(1.0, fitted.bearable(self._cases.physics.sample_time) * widening)
        # These programs are slow, so each gets many states, and a guard band around them.
        points = self._ball(20_000) * widening
        hardest = np.argsort(fitted.slack(points))
        failed = np.linalg.solve(fitted.axes, self._failed.T).T
        points = np.vstack([failed, hard, points[np.r_[hardest[:50], hardest[:3000:12], :300]]])
        points = points[squares(points) < 1 + trust]
        known = inequalities(fitted, points)
        if trust > _BOLD:
            even = np.median(known.weights * squares(points)) / squares(points)
            known = replace(known, weights=even, multipliers=0 * known.multipliers)
        guard = (
            _GUARD
            * max(trust, 0.3)
            * self._cases.input_scale(fitted.axes)
            * np.sqrt(squares(points))
        )
        outwards = np.sign(known.inputs - points @ fitted.cone[1].T)
        known = replace(known, inputs=known.inputs + guard[:, None] * outwards)
        frames = {case: _frame(fitted, case) for case in self._cases.hard}
        found: Any = self._solve(frames, fitted.axes, fitted.region, path, known, trust, errors)
        for _ in range(4 if found else 0):  # next to a fit, a thorough look costs little
            points = self.falsifier.hard_points(found)
            points = points[(found.slack(points) < MARGIN) & (squares(points) < 1)]
            self.remember(points[np.argsort(squares(points))[:12]] @ found.axes.T)
        return found

    def remember(self, states: Any) -> None:
        """Give every later fit these states, at which an earlier one failed."""
        self._failed = np.vstack([states, self._failed])[:400]
        self.falsifier.remember(states)

    def _solve(
        self,
        frames: dict[Case, Array],
        axes: Array,
        region: Array,
        path: Array,
        known: Inequalities,
        trust: float,
        errors: float,
    ) -> Fitted | None:
        import cvxpy as cp

        cases, identity = self._cases, np.eye(4)
        scale, graph = cases.input_scale(axes), cases.graph(axes)
        form = cp.Variable((5, 5), symmetric=True)
        shape, level = (cp.Variable((4, 4), symmetric=True) for _ in range(2))
        limits = [graph.T @ form @ graph >> -((_GUARD * trust) ** 2) * form[4, 4] * identity]
        limits += [shape >> identity / (1 + trust), level >> identity / (1 + trust) ** 2]
        programs = [cases.program(case, frame, path, errors) for case, frame in frames.items()]
        weights = [cases.confine(program, axes, form, shape, path) for program in programs]
        for program in programs:
            limits += program.bounds_on(region, level) + program.constraints
        final = cp.max(cp.hstack([program.final_level for program in programs] + [errors == 1]))
        cost = 2 * cp.trace(self._objective.sensitivity(self._ellipsoid(region)) @ level)
        cost += _ERROR_PRICE * final - 0.01 * cp.trace(shape)
        cost += 0.1 * known.shortfall(axes, np.array([scale]), form, shape)
        if not cases.solved(cp.Problem(cp.Minimize(cost), limits), programs):
            return None
        domain = axes @ axes_of(shape.value)
        found = Fitted(
            self._loop,
            domain,
            cases.unscaled_form(axes, form.value),
            solved_axes=domain,
            solutions={
                case: Solution(program.function(), np.maximum(weight.value, 0))
                for case, program, weight in zip(frames, programs, weights, strict=True)
            },
            region=region @ axes_of(level.value),
            path=path,
            errors=errors,
        )
        return found if found.attainable else None

    def complete(self, fitted: Fitted) -> Fitted | None:
        """Solve the other cases too, and note those that turn out to be hard."""
        fitted, cases = fitted.settled(), self._cases
        solutions, levels = {}, {}
        for case in cases.all:
            solution = fitted.solutions.get(case) or cases.follow(
                case, fitted, _frame(fitted, case), fitted.region, fitted.path, fitted.errors
            )
            levels[case] = math.inf
            if solution is not None:
                solutions[case], knot = solution, solution.function.knots[-1]
                starts = [rounded(start) @ fitted.region for start in cases.sample.starts]
                levels[case] = max(np.linalg.eigvalsh(s.T @ knot @ s)[-1] for s in starts)
        worst = max(levels, key=lambda case: levels[case])
        if levels[worst] > 1.02 and worst not in cases.hard:
            cases.hard.append(worst)
        if levels[worst] == math.inf:
            return None
        region = fitted.region / math.sqrt(levels[worst]) * (1 - 1e-6)
        return replace(fitted, solutions=solutions, region=region)


def _frame(fitted: Fitted, case: Case) -> Array:
    """Return the coordinates of the case, or of one like it."""
    like = [other for other in fitted.solutions if other.drives == case.drives]
    nearest = min(like, key=lambda other: abs(other.delays[0] - case.delays[0]))
    return fitted.solutions[nearest].function.frame()
