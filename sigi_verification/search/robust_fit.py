"""The convex programs of the robust proof, for all its ranges of delay at once."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from sigi_model.arrays import Array
from sigi_model.loop import Loop
from sigi_model.physics import Physics
from sigi_model.solvers import solve
from sigi_verification.checker.exact import rounded
from sigi_verification.checker.uncertain_robot import SIZE, Assumptions, flows, jump
from sigi_verification.search.clocked import Function, Plant, Program
from sigi_verification.search.condition import Condition, sphere, squares
from sigi_verification.search.growth import Inequalities, inequalities
from sigi_verification.search.local_stability import slowest_mode, transition
from sigi_verification.search.lyapunov import Aim, local_gain

PATH_ROOM = 1.03
"""By which the bounds on pitch and pitch rate exceed the level set, for the errors' kicks."""
_DELAYS = (0.0, 0.5, 0.75, 1.0)  # the longer the delay, the less the loop forgives a wide range
_DOMAIN_SHARE = 0.06
_DECAY_SHARE = 0.15  # of the slowest mode's
_BOLD = 0.25  # above this trust every state in reach must meet the form, as prices do not carry
_GUARD = 0.02  # of the input, at full trust
_ERROR_PRICE = 1.0  # the share of its volume that the region gives for one of the final level


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted(Condition):
    """The network's condition, with what was solved for beside it.

    The LMIs are homogeneous, so a smaller domain serves a region and errors as much smaller.
    """

    solved_axes: Array
    functions: list[Function]
    domain_weights: list[Array]
    region: Array
    path: Array
    errors: float
    """The multiple of the wanted errors that was solved for."""

    @property
    def size(self) -> float:
        """The domain's size over that which was solved for."""
        return float(np.linalg.norm(self.axes) / np.linalg.norm(self.solved_axes))


class Fitter:
    """Fits the Lyapunov functions, the network's form and its domain to one robot."""

    def __init__(self, loop: Loop, box: Array, physics: Physics, assumptions: Assumptions) -> None:
        """Take a centred loop; refuse it if its linearisation is unstable on this robot."""
        self.physics, self.assumptions = physics, assumptions
        self.delays = list(pairwise(_DELAYS)) if assumptions.delay else [(0.0, 0.0)]
        self._loop, self._box, self._gain = loop, box, local_gain(loop, box)
        self._aim, self._sample = Aim(box, np.empty((0, 4))), jump(physics, assumptions)
        self._random = np.random.default_rng(0)
        radius = slowest_mode(physics, assumptions, self._gain)
        self._decay = -2 * _DECAY_SHARE * math.log(radius) / physics.sample_time

    def bearable(self, fitted: Fitted) -> float:
        """Return the multiple of the errors under which the region is invariant."""
        levels = [f.final_level(self.physics.sample_time) for f in fitted.functions]
        kicks = [f.sensor_costs.sum() / (PATH_ROOM**2 - 1) for f in fitted.functions]
        return fitted.errors * fitted.size / math.sqrt(max(1.0, *levels, *kicks)) * (1 - 1e-5)

    def score(self, fitted: Any) -> float:
        """Return the region's volume in the box, less where it bears only part of the errors."""
        return self._aim.score(self._region(fitted)) * min(1.0, self.bearable(fitted) * 1.02) ** (
            2 * _ERROR_PRICE
        )

    def _region(self, fitted: Fitted) -> Condition:
        return Condition(self._loop, fitted.region * fitted.size, np.zeros((5, 5)))

    def first(self) -> Fitted | None:
        """Return a fit for half of the box, in the shape that suits the network's own gain."""
        frames: list[Any] = [self._first_frame(delays) for delays in self.delays]
        if any(frame is None for frame in frames):
            return None
        start = np.linalg.solve(frames[-1], rounded(self._sample.starts[0]))
        region = np.linalg.inv(np.linalg.cholesky(start.T @ start)).T
        axes, points = self._seen(frames[-1]), self._ball(1500)
        states = points @ axes.T
        inputs = self._loop.control(states) - self._loop.control(0 * self._box)
        known = Inequalities(states, inputs, 100 / squares(points), np.zeros(len(points)))
        return self._solve(frames, axes, region, self._box[2:], known, 0.3, 0.1)

    def _seen(self, frame: Array) -> Array:
        seen = rounded(self._sample.measured)[:, :SIZE] @ frame
        return np.linalg.cholesky(seen @ seen.T)

    def _first_frame(self, delays: tuple[float, float]) -> Array | None:
        """Maximise the LMIs' margin a few times, each in the coordinates that the last found."""
        import cvxpy as cp

        step = transition(self.physics, self.assumptions, self._gain, sum(delays) / 2)
        weights = np.linalg.pinv(rounded(self._sample.starts[0]) * self._box)
        cost = weights.T @ weights + np.diag([0, 0, 0, 0, 1, 0.01, 0.1, 0.1])
        slow = math.exp(self._decay * self.physics.sample_time / 2)
        frame = np.linalg.inv(np.linalg.cholesky(solve_discrete_lyapunov(step.T * slow, cost))).T
        for _ in range(3):
            frame *= 0.5 / (np.linalg.norm(frame[:4], axis=1) / self._box).max()
            margin, form, axes = (
                cp.Variable(),
                cp.Variable((5, 5), symmetric=True),
                self._seen(frame),
            )
            program = Program(self._plant(self._box[2:], 0.1), delays, frame, self._decay, margin)
            scale, graph = self._graph(axes)
            program.add_jump(axes, scale, form)
            mean = sum(program.knots) / len(program.knots)
            bounds = [program.weights <= 100, program.final_level <= 1e5, cp.trace(form) >= -100]
            bounds += [cp.trace(mean) == SIZE, graph.T @ form @ graph >> margin * np.eye(4)]
            if not solve(cp.Problem(cp.Maximize(margin), program.constraints + bounds)):
                return None
            values, vectors = np.linalg.eigh(mean.value)
            frame = frame @ vectors / np.sqrt(np.maximum(values, 0.01))
            if margin.value > 0 and values.min() > 0.1:
                break
        return (
            frame * 0.5 / (np.linalg.norm(frame[:4], axis=1) / self._box).max()
            if margin.value > 0
            else None
        )

    def _plant(self, path: Array, errors: float) -> Plant:
        motions = flows(self.physics, self.assumptions, *path.tolist())
        return Plant(self.physics.sample_time, motions, self._sample, errors)

    def _graph(self, axes: Array) -> tuple[float, Array]:
        scale = float(np.linalg.norm(self._gain @ axes))
        return scale, np.vstack([np.eye(4), self._gain @ axes / scale])

    def fit(self, fitted: Any, hard: Array, trust: float) -> Fitted | None:
        """Return a better fit, whose region and domain are within ``trust`` of these."""
        functions = [function.scaled(fitted.size**-2) for function in fitted.functions]
        reach = np.max([function.reach()[2:] for function in functions], axis=0)
        path = np.minimum(reach * PATH_ROOM * math.sqrt(1 + trust), [1.5, 1e3])
        errors = min(1.0, self.bearable(fitted) * math.sqrt(1 + trust))
        # These programs are slow, so each gets many states, and a guard band around them.
        points = self._ball(20_000) * math.sqrt(1 + trust)
        hardest = np.argsort(fitted.slack(points))
        points = np.vstack([hard, points[np.r_[hardest[:50], hardest[:3000:12], :500]]])
        points = points[squares(points) < 1 + trust]
        known = inequalities(fitted, points)
        if trust > _BOLD:
            even = np.median(known.weights * squares(points)) / squares(points)
            known = replace(known, weights=even, prices=0 * known.prices)
        guard = _GUARD * trust * self._graph(fitted.axes)[0] * np.sqrt(squares(points))[:, None]
        outwards = np.sign(known.inputs - points @ fitted.cone[1].T)
        known = replace(known, inputs=known.inputs + guard * outwards)
        frames, region = [function.frame() for function in functions], fitted.region * fitted.size
        return self._solve(frames, fitted.axes, region, path, known, trust, errors)

    def _ball(self, count: int) -> Array:
        return sphere(self._random, count, 4) * self._random.random((count, 1)) ** 0.6

    def _solve(
        self,
        frames: list[Array],
        axes: Array,
        region: Array,
        path: Array,
        known: Inequalities,
        trust: float,
        errors: float,
    ) -> Fitted | None:
        import cvxpy as cp

        plant, identity, (scale, graph) = self._plant(path, errors), np.eye(4), self._graph(axes)
        form = cp.Variable((5, 5), symmetric=True)
        shape, level = (cp.Variable((4, 4), symmetric=True) for _ in range(2))
        limits = [graph.T @ form @ graph >> -((_GUARD * trust) ** 2) * form[4, 4] * identity]
        limits += [shape >> identity / (1 + trust), level >> identity / (1 + trust) ** 2]
        programs, weights = [], []
        for delays, frame in zip(self.delays, frames, strict=True):
            programs.append(program := Program(plant, delays, frame, self._decay))
            program.add_jump(axes, scale, form)
            weights.append(program.add_domain(axes, shape, _DOMAIN_SHARE))
            for index, bound in enumerate(path, start=2):
                program.add_reach(index, bound / PATH_ROOM)
            starts = [start @ region for start in program.starts]
            limits += [level >> start.T @ program.knots[-1] @ start for start in starts]
            limits += program.constraints
        pull = self._aim.pull(Condition(self._loop, region, np.zeros((5, 5))))
        final = cp.max(cp.hstack([program.final_level for program in programs] + [errors == 1]))
        cost = 2 * cp.trace(pull @ level) - 0.01 * cp.trace(shape) + _ERROR_PRICE * final
        cost += 0.1 * known.shortfall(axes, np.array([scale]), form, shape)
        if not _solved(cp.Problem(cp.Minimize(cost), limits), programs):
            return None
        back = np.eye(5) / scale
        back[:4, :4] = np.linalg.inv(axes)
        domain = axes @ np.linalg.inv(np.linalg.cholesky(shape.value)).T
        found = Fitted(
            self._loop,
            domain,
            back.T @ form.value @ back,
            solved_axes=domain,
            functions=[program.function() for program in programs],
            domain_weights=[np.maximum(weight.value, 0) for weight in weights],
            region=region @ np.linalg.inv(np.linalg.cholesky(level.value + 1e-5 * identity)).T,
            path=path,
            errors=errors,
        )
        return found if found.attainable else None

    def narrowed(
        self,
        fitted: Fitted,
        case: int,
        earlier: list[tuple[Function, float]],
        state: int,
        speed: float,
        errors: float,
    ) -> tuple[Function, float] | None:
        """Return a function that bounds one state in the long run, and its own bound there.

        It falls ``speed`` times as fast as the first, which the earlier functions allow.
        """
        import cvxpy as cp

        frame = earlier[-1][0].frame() * math.sqrt(earlier[-1][1])
        plant, scale = self._plant(fitted.path, errors), self._graph(fitted.axes)[0]
        program = Program(plant, self.delays[case], frame, self._decay * speed, earlier=earlier)
        forth, weight = np.eye(5) * scale, cp.Variable(nonneg=True)
        forth[:4, :4] = fitted.axes
        program.add_jump(fitted.axes, scale, weight * (forth.T @ fitted.form @ forth))
        program.add_reach(state, min(f.reach()[state] * math.sqrt(bound) for f, bound in earlier))
        bound = program.final_level + program.kick
        if not _solved(cp.Problem(cp.Minimize(bound), program.constraints), [program]):
            return None
        return program.function(max(float(weight.value), 0.0)), float(bound.value)


def _solved(problem: Any, programs: list[Program]) -> bool:
    """Solve without Clarabel's own scaling, which undoes ours; failing that, more cautiously."""
    return any(
        solve(problem, equilibrate_enable=False, static_regularization_constant=constant)
        and all(program.holds() for program in programs)
        for constant in (1e-8, 1e-7)
    )
