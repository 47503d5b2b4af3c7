"""The robust proof's programs for one case: a range of drives and a range of delays."""

import math
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from sigi_common.arrays import Array
from sigi_model.robot.physics import Physics
from sigi_verification.checker.exact import rounded
from sigi_verification.checker.uncertain_robot import SIZE, Assumptions, flows, jump
from sigi_verification.search.budget import Budget
from sigi_verification.search.clocked import MARGIN, PIECES, Function, Plant, Program
from sigi_verification.search.condition import Condition, axes_of
from sigi_verification.search.local_stability import slowest_mode, transition

PATH_ROOM = 1.02
"""By which the bounds on pitch and pitch rate exceed the level set, for the errors' kicks."""
DOMAIN_SHARE = 0.02
"""Of the domain's level that is left to the sensors' errors."""
_DECAY_SHARE = 0.08  # of the slowest mode's


@dataclass(frozen=True)
class Case:
    """Within a case the proof lets drive and delay vary in time, so narrow cases prove more."""

    drives: tuple[float, float]
    delays: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Solution:
    """A case's first function, and the errors' weights in its bound on the estimate."""

    function: Function
    domain_weights: Array


class Cases:
    """All cases of one robot, under a network with this gain at the equilibrium."""

    def __init__(
        self, physics: Physics, assumptions: Assumptions, gain: Array, budget: Budget
    ) -> None:
        """Refuse a gain whose linear loop is unstable. Every program is charged to ``budget``."""
        self.physics, self.assumptions, self.gain = physics, assumptions, gain
        self._budget = budget
        self.sample = jump(physics, assumptions)
        radius = slowest_mode(physics, assumptions, gain)
        self.decay = -2 * _DECAY_SHARE * math.log(radius) / physics.sample_time
        uncertain = any(assumptions.uncertainty.model_dump().values())
        drives = [(0.0, 0.5), (0.5, 1.0)] if uncertain else [(0.0, 1.0)]
        delays = [index / PIECES for index in range(PIECES + 1)] if assumptions.delay else [0.0] * 2
        self.all = [Case(*ranges) for ranges in product(drives, pairwise(delays))]
        self.hard = [case for case in self.all if case.delays[1] == delays[-1]]
        """Those that a fit must take into account."""

    def program(
        self, case: Case, frame: Array, path: Array, errors: float, **options: Any
    ) -> Program:
        """State a case's decrease between samples."""
        motions = flows(self.physics, self.assumptions, float(path[0]), float(path[1]), case.drives)
        plant = Plant(self.physics.sample_time, motions, self.sample, errors)
        return Program(plant, case.delays, frame, options.pop("decay", self.decay), **options)

    def confine(self, program: Program, axes: Array, form: Any, shape: Any, path: Array) -> Any:
        """Add what makes V <= 1 invariant; return the variable of the domain's weights."""
        program.add_jump(axes, self.input_scale(axes), form)
        for index, bound in enumerate(path, start=2):
            program.add_reach(index, bound / PATH_ROOM)
        return program.add_domain(axes, shape, DOMAIN_SHARE)

    def input_scale(self, axes: Array) -> float:
        """Return the size of the input on an ellipsoid of estimates."""
        return float(np.linalg.norm(self.gain @ axes))

    def graph(self, axes: Array) -> Array:
        """Return the map from w to (w, u / input_scale), under the gain."""
        return np.vstack([np.eye(4), self.gain @ axes / self.input_scale(axes)])

    def seen(self, frame: Array) -> Array:
        """Return the axes of the estimates from an ellipsoid of the loop's states."""
        seen = rounded(self.sample.measured)[:, :SIZE] @ frame
        return np.linalg.cholesky(seen @ seen.T)

    def scaled_form(self, condition: Condition) -> Array:
        """Return a condition's form in the coordinates that ``confine`` takes."""
        forth = np.eye(5) * self.input_scale(condition.axes)
        forth[:4, :4] = condition.axes
        return forth.T @ condition.quadratic @ forth

    def unscaled_form(self, axes: Array, form: Array) -> Array:
        """Undo ``scaled_form``, for a form that was solved for on these axes."""
        back = np.eye(5) / self.input_scale(axes)
        back[:4, :4] = np.linalg.inv(axes)
        return back.T @ form @ back

    def first_frame(self, case: Case, box: Array) -> Array | None:
        """Return an ellipsoid half as large as the box, in which the gain has the most margin."""
        import cvxpy as cp

        def halved(frame: Array) -> Array:
            return frame * 0.5 / (np.linalg.norm(frame[:4], axis=1) / box).max()

        step = transition(self.physics, self.assumptions, self.gain, sum(case.delays) / 2)
        weights = np.linalg.pinv(rounded(self.sample.starts[0]) * box)
        cost = weights.T @ weights + np.diag([0, 0, 0, 0, 1, 0.01, 0.1, 0.1])
        slow = math.exp(self.decay * self.physics.sample_time / 2)
        frame = axes_of(solve_discrete_lyapunov(step.T * slow, cost))
        for _ in range(4):  # each in the coordinates that the last one found
            frame = halved(frame)
            margin, form = cp.Variable(), cp.Variable((5, 5), symmetric=True)
            axes = self.seen(frame)
            program = self.program(case, frame, box[2:] / 2, 0.0, margin=margin)
            program.add_jump(axes, self.input_scale(axes), form)
            mean, graph = cp.sum(program.knots) / len(program.knots), self.graph(axes)
            bounds = [program.weights <= 100, program.final_level <= 1, cp.trace(form) >= -100]
            bounds += [cp.trace(mean) == SIZE, graph.T @ form @ graph >> margin * np.eye(4)]
            if not self._budget.solve(
                cp.Problem(cp.Maximize(margin), program.constraints + bounds)
            ):
                return None
            values, vectors = np.linalg.eigh(mean.value)
            frame = frame @ vectors / np.sqrt(np.maximum(values, 0.01))
            if margin.value > MARGIN and values.min() > 0.1:
                break
        return halved(frame) if margin.value > MARGIN else None

    def follow(
        self,
        case: Case,
        condition: Condition,
        frame: Array,
        region: Array,
        path: Array,
        errors: float,
    ) -> Solution | None:
        """Solve a case for a given condition, so that it holds the region, or most of it."""
        import cvxpy as cp

        program = self.program(case, frame, path, errors)
        weight, level = cp.Variable(nonneg=True), cp.Variable()
        form = weight * self.scaled_form(condition)
        weights = self.confine(program, condition.axes, form, np.eye(4), path)
        limits = program.bounds_on(region, level * np.eye(4))
        cost = cp.maximum(level, 0.999) + 0.05 * program.final_level
        if not self.solved(cp.Problem(cp.Minimize(cost), program.constraints + limits), [program]):
            return None
        return Solution(program.function(float(weight.value)), np.maximum(weights.value, 0))

    def solved(self, problem: Any, programs: list[Program]) -> bool:
        """Solve without Clarabel's scaling, which undoes ours; failing that, more cautiously."""
        return any(
            self._budget.solve(
                problem, equilibrate_enable=False, static_regularization_constant=constant
            )
            and all(program.holds() for program in programs)
            for constant in (1e-8, 1e-7)
        )
