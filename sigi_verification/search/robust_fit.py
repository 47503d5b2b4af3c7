"""Fits the invariant set, the network's constraint and its domain to the hardest cases."""

import math
from dataclasses import dataclass, field, replace
from itertools import cycle

import numpy as np

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_model.robot.closed_loop import Assumptions
from sigi_verification.checker.robot_flow import Case
from sigi_verification.checker.robot_step import SIZE
from sigi_verification.checker.robust import input_loops
from sigi_verification.search.condition import Condition, axes_of
from sigi_verification.search.growth import Inequalities
from sigi_verification.search.lyapunov import Objective
from sigi_verification.search.robust_cases import Family, nearest
from sigi_verification.search.robust_program import Basis, Program, better_speed
from sigi_verification.search.robust_samples import CORNERS, Samples, penalty

_DOMAIN_ERRORS = 0.05  # of the domain's level, which is left to the sensors' errors
AIMED_LEVEL = 0.975  # the final level of a fit, which leaves room for the other cases
AIMED_LEVEL_PRICE = 3.0  # in the logarithm of the region's volume
_PATH_ROOM = np.array([1.025, 1.15])  # for the cases that are not fitted
_SMALL_STEP = 0.12
_LONG_STEP = 0.5


@dataclass(frozen=True, eq=False)
class Fitted:
    """A guess of the first stage, which holds for some cases and at the sampled estimates."""

    load: float
    """Up to 1, the share of the errors; beyond that, 1 plus the share of driving."""
    axes: Array
    quadratic: Array
    region: Array
    frames: dict[Case, Array]
    path: Array
    speed: float = 0.35
    """At which V falls, as a share of the slowest mode's rate."""
    level: float = math.inf
    """Of V in the long run. The set is invariant if it is below 1."""
    next_speed: float = 0.35
    own: dict[Case, Array] = field(default_factory=dict)
    """A constraint for each case, once they no longer share ``quadratic``."""

    def separated(self) -> "Fitted":
        """Return the same guess, from which each case goes on with a constraint of its own."""
        return replace(self, own=self.own or dict.fromkeys(self.frames, self.quadratic))


def confine(program: Program, assumptions: Assumptions, path: Array) -> None:
    """Keep the path within its bounds, and the observer within its gate."""
    program.keep_path(path.tolist())
    if assumptions.observer is not None:
        residual = program.model.step.residual[0]
        room = assumptions.observer.gate - float(program.model.beyond(residual))
        program.keep_within(residual, max(0.999 * room, 1e-3 * assumptions.observer.gate))


class Fitter:
    """Improves a ``Fitted`` by convex steps, each within a trust region about the last."""

    def __init__(
        self, loop: Loop, box: Array, family: Family, tilt: float, samples: Samples
    ) -> None:
        """``loop`` is centred, and ``tilt`` is the largest pitch (rad) that the set may reach."""
        self._loop, self._box, self._family, self._samples = loop, box, family, samples
        self._tilt = min(tilt, 1.4)
        self._objective = Objective(box, np.empty((0, 4)))

    def family(self, load: float) -> Family:
        """Return the robots under a load."""
        wanted = self._family.assumptions
        return self._family.under(wanted.scaled(min(load, 1.0), max(load - 1, 0.0)))

    def conditions(self, fitted: Fitted, level: float = 1.0) -> list[Condition]:
        """Return the first constraint under each voltage limit, on a level of the domain."""
        return self.all_conditions(fitted, level)[0]

    def all_conditions(self, fitted: Fitted, level: float = 1.0) -> list[list[Condition]]:
        """Return the same for every constraint."""
        loops = input_loops(self._loop, self.family(fitted.load).assumptions)
        return [
            [Condition(loop, fitted.axes * level**0.5, quadratic) for loop in loops]
            for quadratic in fitted.own.values() or [fitted.quadratic]
        ]

    def first(self, cases: list[Case], load: float) -> Fitted:
        """Return a start, which need not hold."""
        family = self.family(load)
        frame, model = family.first_frame(self._box), family.model(cases[0], self._box[2:])
        seen = model.step.estimate[:, :SIZE] @ frame
        basis = Basis(np.linalg.cholesky(seen @ seen.T), family.gain)
        start = np.linalg.solve(frame, model.step.starts[0][:, :4])
        deviation = np.append(basis.gain @ basis.axes / basis.scale, -1)  # a sector about the gain
        quadratic = basis.unscaled(np.diag([0.3] * 4 + [0]) - 3 * np.outer(deviation, deviation))
        frames, path = (
            dict.fromkeys(cases, frame),
            np.minimum(model.path(frame), [self._tilt, np.inf]),
        )
        return Fitted(load, basis.axes, quadratic, axes_of(start.T @ start), frames, path)

    def score(self, fitted: Fitted) -> float:
        """Return the region's volume within the box."""
        return self._objective.score(Condition(self._loop, fitted.region, np.zeros((5, 5))))

    def merit(self, fitted: Fitted) -> float:
        """Return what the fits maximise: the score's logarithm, less a price on the level."""
        return math.log(self.score(fitted)) - AIMED_LEVEL_PRICE * fitted.level

    def with_cases(self, fitted: Fitted, cases: list[Case]) -> Fitted:
        """Return the same guess for other cases."""
        own = {case: nearest(fitted.own, case) for case in cases if fitted.own}
        return replace(fitted, frames={c: nearest(fitted.frames, c) for c in cases}, own=own)

    def fit(self, fitted: Fitted, trust: float) -> Fitted | None:
        """Return a better guess, whose ellipsoids' shapes are within a factor 1 + trust.

        A higher bound on the pitch allows a larger set, but widens the nonlinear terms. No convex
        program sees both, so a step of middling length tries a higher and a lower one.
        """
        family, groups = self.family(fitted.load), self.all_conditions(fitted)
        for conditions in groups * (1 if trust > _SMALL_STEP else 2):
            self._samples.search(conditions)
        basis = Basis(fitted.axes, family.gain)
        rows = [self._samples.inequalities(conditions, basis, trust) for conditions in groups]
        reach = [family.model(case, fitted.path).path(f) for case, f in fitted.frames.items()]
        pitch, rate = np.max(reach, axis=0) * _PATH_ROOM
        if trust <= _SMALL_STEP:
            pitches, rate = [fitted.path[0]], fitted.path[1]
        else:
            rate *= 1.05 + trust / 4
            pitches = [pitch * (1 + trust / 4), pitch / (1 + trust / 8)][: 1 + (trust < _LONG_STEP)]
        paths = [np.array([bound, rate]) for bound in np.unique(np.minimum(pitches, self._tilt))]
        found = [self._solve(fitted, family, path, rows, trust) for path in paths]
        return min(filter(None, found), key=lambda pair: pair[0], default=(0, None))[1]

    def _solve(
        self, fitted: Fitted, family: Family, path: Array, rows: list[Inequalities], trust: float
    ) -> tuple[float, Fitted] | None:
        import cvxpy as cp

        basis, identity = Basis(fitted.axes, family.gain), np.eye(4)
        quadratics = [cp.Variable((5, 5), symmetric=True) for _ in rows]
        shape, start = (cp.Variable((4, 4), symmetric=True) for _ in range(2))
        level, offsets = cp.Variable(), cp.Variable()
        limits = [limit for one in quadratics for limit in basis.admits_gain(one, 0.02)]
        limits += [shape >> identity / (1 + trust), shape << identity * (1 + trust)]
        limits += [start >> identity / (1 + trust) ** 2, level >= AIMED_LEVEL]
        programs, levels = {}, {}
        speed = fitted.next_speed if trust > _SMALL_STEP / 2 else fitted.speed
        for (case, frame), quadratic in zip(fitted.frames.items(), cycle(quadratics)):
            model = family.model(case, path)
            program = Program(model, frame, family.rate(speed), basis, quadratic)
            confine(program, family.assumptions, path / _PATH_ROOM)
            domain = program.keep_domain(fitted.axes, shape * ((1.005 + _DOMAIN_ERRORS) / CORNERS))
            limits += [cp.sum(program.hold_region(fitted.region, start)) <= offsets]
            levels[program] = program.level <= level
            limits += [cp.sum(domain) <= _DOMAIN_ERRORS, levels[program]]
            limits += program.constraints
            programs[case] = program
        weights = self._objective.sensitivity(
            Condition(self._loop, fitted.region, np.zeros((5, 5)))
        )
        cost = 2 * (cp.trace(weights @ start) + offsets) - 0.01 * cp.trace(shape)
        cost += AIMED_LEVEL_PRICE * level
        pairs = zip(rows, quadratics, strict=True)
        cost += sum(penalty(some, basis, one, shape) for some, one in pairs) / len(rows) ** 0.5
        if not family.solved(cost, limits):
            return None
        solved = [basis.unscaled(one.value) for one in quadratics]
        found = Fitted(
            fitted.load,
            fitted.axes @ axes_of(shape.value),
            solved[0],
            fitted.region @ axes_of(start.value / max(1 - offsets.value, 0.1)),
            {case: program.frame() for case, program in programs.items()},
            path,
            speed,
            float(level.value),
            better_speed(speed, levels, trust / 2),
            dict(zip(fitted.own, solved, strict=False)),
        )
        attainable = all(conditions[0].attainable for conditions in self.all_conditions(found))
        return (float(cost.value), found) if attainable else None
