"""Searches for the robust proof: grows the region together with the network's quadratic form."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from sigi_model.arrays import Array
from sigi_model.loop import Loop
from sigi_model.physics import Physics
from sigi_model.progress import Progress
from sigi_model.robot import Robot
from sigi_model.solvers import solve
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import rounded, storable
from sigi_verification.checker.uncertain_robot import SENSOR_ERRORS, Assumptions, Errors, jump
from sigi_verification.search.chaining import MAX_WORK
from sigi_verification.search.clocked import Function, Program
from sigi_verification.search.condition import Condition, centred
from sigi_verification.search.falsifier import Falsifier
from sigi_verification.search.growth import Inequalities, grow
from sigi_verification.search.local_stability import slowest_mode, transition
from sigi_verification.search.lyapunov import Aim, local_gain
from sigi_verification.search.proving import prove
from sigi_verification.search.splitting import Map

_HEADROOM = 1.1  # on the errors, since proving takes a little off the region
_ERROR_PRICE = 1.0  # of the final level, where that is above 1, against the region's size
_DOMAIN_SHARE = 0.08
_DECAY_SHARE = 0.4  # of the slowest mode's


def assumptions_for(robot: Robot) -> Assumptions:
    """Return what a robust certificate for this robot should cover."""
    board, counts = robot.hardware.board, robot.motor.counts_per_turn * robot.motor.gear_ratio
    errors = Errors(
        deadband=0.05,
        pwm=board.supply_voltage / board.full_scale,
        arithmetic=1e-9,
        encoder=2 * math.pi * robot.wheel.radius / counts,
        pitch=math.radians(0.05),
        pitch_rate=0.01,
    )
    cutoff = robot.estimator.velocity_cutoff
    return Assumptions(
        velocity_cutoff=cutoff, delay=True, uncertainty=robot.uncertainty, errors=errors
    )


def _times(assumptions: Assumptions, factor: float) -> Assumptions:
    errors = {name: factor * bound for name, bound in assumptions.errors.model_dump().items()}
    return assumptions.model_copy(update={"errors": Errors(**errors)})


@dataclass(frozen=True, eq=False, kw_only=True)
class _Fitted(Condition):
    """The network's condition, and the function that was solved for with it.

    The LMIs are homogeneous, so a smaller domain serves a region and errors as much smaller.
    """

    solved: Function
    solved_axes: Array
    domain_weights: Array
    path: Array

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.axes) / np.linalg.norm(self.solved_axes))


class _Search:
    def __init__(self, loop: Loop, physics: Physics, wanted: Assumptions, rest: Array) -> None:
        self.loop, self.physics = centred(loop, rest), physics
        self.assumptions = _times(wanted, _HEADROOM)
        self.box = np.ones(4) if loop.state_limits is None else loop.state_limits
        self.aim, self.gain = Aim(self.box, np.empty((0, 4))), local_gain(self.loop, self.box)
        radius = slowest_mode(physics, wanted, self.gain)
        self.decay = -2 * _DECAY_SHARE * math.log(radius) / physics.sample_time
        self.start = rounded(jump(physics, wanted).start)

    def region(self, fitted: _Fitted) -> Condition:
        shape = self.start.T @ fitted.solved.knots[-1] @ self.start
        axes = np.linalg.inv(np.linalg.cholesky(shape)).T * fitted.size * (1 - 1e-7)
        return Condition(self.loop, axes, np.zeros((5, 5)))

    def score(self, fitted: Any) -> float:
        """Return the region's volume in the box, less where it bears only part of the errors."""
        level = fitted.solved.final_level(self.physics.sample_time) / (fitted.size * _HEADROOM) ** 2
        return self.aim.score(self.region(fitted)) / max(1.0, level) ** 2

    def first(self) -> _Fitted | None:
        """Return a small region on which the network's own gain has the most room."""
        step = transition(self.physics, self.assumptions, self.gain, 0.5 * self.assumptions.delay)
        weights = np.linalg.pinv(self.start * self.box)
        slow = math.exp(self.decay * self.physics.sample_time / 2)
        cost = weights.T @ weights + np.diag([0, 0, 0, 0, 1, 1e-2, 1e-2, 1e-2])
        frame = np.linalg.inv(np.linalg.cholesky(solve_discrete_lyapunov(step.T * slow, cost))).T
        frame *= 0.3 / (np.linalg.norm(frame[:4], axis=1) / self.box).max()
        seen = rounded(jump(self.physics, self.assumptions).measured)[:, : len(frame)] @ frame
        return self._solve(frame, np.linalg.cholesky(seen @ seen.T), self.box[2:] / 2, None)

    def fit(self, fitted: Any, known: Inequalities, trust: float) -> _Fitted | None:
        function = fitted.solved.scaled(fitted.size**-2)
        frame = np.linalg.inv(np.linalg.cholesky(function.knots.mean(axis=0))).T
        path = function.reach()[2:] * 1.06 * math.sqrt(1 + trust)
        return self._solve(frame, fitted.axes, np.minimum(path, [1.5, 1e3]), (fitted, known, trust))

    def _solve(
        self,
        frame: Array,
        axes: Array,
        path: Array,
        step: tuple[_Fitted, Inequalities, float] | None,
    ) -> _Fitted | None:
        import cvxpy as cp

        program = Program(self.physics, self.assumptions, path, frame, self.decay)
        scale = float(np.linalg.norm(self.gain @ axes))
        form, shape = cp.Variable((5, 5), symmetric=True), cp.Variable((4, 4), symmetric=True)
        weights, identity = cp.Variable(SENSOR_ERRORS, nonneg=True), np.eye(4)
        program.add_jump(axes, scale, form)
        program.add_domain(axes, shape, weights, _DOMAIN_SHARE)
        for index, bound in enumerate(path, start=2):
            program.add_reach(index, bound / 1.05)
        graph = np.vstack([identity, self.gain @ axes / scale])
        limits = [graph.T @ form @ graph >> 0.05 * self.decay * self.physics.sample_time * shape]
        cost = _ERROR_PRICE * cp.pos(program.final_level - 0.99)
        if step is None:
            limits += [shape >> 0.01 * identity]
            cost += cp.trace(program.knots[-1]) / 100
        else:
            fitted, known, trust = step
            region = self.region(fitted)
            level = (
                (program.start @ region.axes).T @ program.knots[-1] @ program.start @ region.axes
            )
            limits += [level >> identity / (1 + trust), level << identity * (1 + trust)]
            limits += [shape >> identity / (1 + trust) ** 1.5]
            cost += 2 * cp.trace(self.aim.pull(region) @ level) - 0.01 * cp.trace(shape)
            cost += known.shortfall(axes, np.array([scale]), form, shape)
        if not solve(cp.Problem(cp.Minimize(cost), program.constraints + limits)):
            return None
        back = np.eye(5) / scale
        back[:4, :4] = np.linalg.inv(axes)
        try:
            domain = axes @ np.linalg.inv(np.linalg.cholesky(shape.value)).T
        except np.linalg.LinAlgError:
            return None
        found = _Fitted(
            self.loop,
            domain,
            back.T @ form.value @ back,
            solved=program.function(1.0),
            solved_axes=domain,
            domain_weights=np.maximum(weights.value, 0),
            path=path,
        )
        return found if found.attainable and program.holds() else None

    def proof(self, fitted: _Fitted, cells: list[Any]) -> tuple[Assumptions, dict[str, Any]]:
        """Return the errors that are covered, and the proof for them."""
        size, step, solved = fitted.size, self.physics.sample_time, fitted.solved
        kick = solved.sensor_costs.sum() / 0.09  # the path's bounds leave that much room
        largest = size * _HEADROOM / max(1.0, solved.final_level(step), kick) ** 0.5 * (1 - 1e-6)
        share = min(1.0, largest)
        first = replace(solved.scaled(size**-2, share / _HEADROOM), form_weight=1.0)
        covered = _times(self.assumptions, share / _HEADROOM) if share < 1 else None
        return covered, {
            "kind": "clocked",
            "region": storable(self.region(fitted).axes),
            "headroom": largest / share,
            "path": fitted.path.tolist(),
            "functions": [first.document()],
            "form": storable(fitted.form),
            "domain": storable(fitted.axes),
            "domain_weights": storable(fitted.domain_weights * (1 + 1e-6)),
            "cells": cells,
        }

    def narrowing(
        self, fitted: _Fitted, covered: Assumptions, index: int, speed: float
    ) -> Function | None:
        """Return a function, for the same form, that bounds one state's final size tightly."""
        import cvxpy as cp

        function = fitted.solved.scaled(fitted.size**-2)
        frame = np.linalg.inv(np.linalg.cholesky(function.knots.mean(axis=0))).T
        program = Program(self.physics, covered, fitted.path, frame, self.decay * speed)
        scale = float(np.linalg.norm(self.gain @ fitted.axes))
        forth = np.eye(5) * scale
        forth[:4, :4] = fitted.axes
        weight = cp.Variable(nonneg=True)
        program.add_jump(fitted.axes, scale, weight * (forth.T @ fitted.form @ forth))
        program.add_reach(index, function.reach()[index])
        if (
            solve(cp.Problem(cp.Minimize(program.final_level), program.constraints))
            and program.holds()
        ):
            return program.function(max(float(weight.value), 0.0))
        return None


def proofs(
    loop: Loop,
    physics: Physics,
    wanted: Assumptions,
    rest: Equilibrium,
    deadline: float,
    progress: Progress,
    share: Map,
) -> Iterator[tuple[Assumptions, dict[str, Any]]]:
    """Yield ever better proofs, each with what it covers, which may be smaller errors."""
    start, search = time.monotonic(), _Search(loop, physics, wanted, rest.centre)
    falsifier, fitted = Falsifier(4, np.random.default_rng(0)), search.first()
    best: tuple[Any, Assumptions, dict[str, Any]] | None = None

    def refit(old: Condition) -> Condition | None:
        until = (3 * time.monotonic() + deadline) / 4
        return grow(old, search.fit, search.score, falsifier, until, 0.03)

    def worthwhile(found: Condition) -> bool:
        return best is None or search.score(found) > 1.01 * search.score(best[0])

    # Short rounds first, so that any budget, and Ctrl-C, leave a result.
    for seconds, trust in ((0, 0.5), (20, 0.5), (60, 0.3), *[(240, 0.2)] * 3):
        now = time.monotonic()
        progress("Proving for the robot", min(1.0, (now - start) / (deadline - start)))
        if fitted is None or now > deadline:
            break
        until = now + min(seconds, (deadline - now) / 2)
        grown = grow(fitted, search.fit, search.score, falsifier, until, trust)
        found: Any = grown and prove(grown, refit, worthwhile, falsifier, deadline, MAX_WORK, share)
        if found:
            fitted = found[0]
            covered, proof = search.proof(found[0], found[1].entries)
            best = (fitted, covered or wanted, proof)
            yield best[1:]
        elif seconds >= 60:
            break
    if best is not None:
        fitted, covered, proof = best
        for index, speed in ((0, 1.0), (2, 1.0), (0, 0.6), (0, 1.5), (1, 1.0), (3, 1.0)):
            if time.monotonic() < deadline and (
                other := search.narrowing(best[0], covered, index, speed)
            ):
                proof = proof | {"functions": [*proof["functions"], other.document()]}
        yield covered, proof
