"""Narrows the final set of a robot that stands, stage by stage.

A network is nearer to linear on a smaller domain. That leaves its Lyapunov functions more margin
against the errors, so the state ends in a smaller domain still.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_verification.checker.exact import storable
from sigi_verification.checker.robust import MAX_STAGES
from sigi_verification.search.condition import Condition, axes_of
from sigi_verification.search.robust_cases import Cover, cover, nearest
from sigi_verification.search.robust_leaves import (
    Premise,
    final_bounds,
    narrowing_leaf,
    scale_domain,
    sharpen,
)
from sigi_verification.search.robust_program import Basis, Program, better_speed
from sigi_verification.search.robust_samples import CORNERS, Samples, penalty

# The state that each further function of the last stage bounds, and its speed.
_SHARPENING = ((0, 0.8), (2, 3.0), (3, 8.0), (1, 3.0))
_LEAST_GAIN = 0.95  # of the domain's mean radius, for which another stage is worth its check
_TOLERATED = 1.04  # by which a case may exceed the fitted domain before it is halved
_LATER_DEPTH = 4  # halvings after the first of these stages, until so few gain too little
_FITS = 3
_MOST_WIDENING = 0.5


@dataclass(frozen=True, eq=False)
class Stage:
    """What a stage assumes, the cells and cases that prove it, and what it proves in turn."""

    premise: Premise
    constraints: list[tuple[Array, list[Any]]]
    """Its own, each with a tree of cells for each voltage limit."""
    cases: Cover
    domain: Array
    speed: float

    @property
    def bounds(self) -> Array:
        """The sizes that the four states end within, and then those of the path."""
        return np.asarray(np.max([final_bounds(leaf) for leaf in self.cases.leaves], axis=0))

    def document(self) -> dict[str, Any]:
        """Return the JSON form."""
        bounds = self.bounds.tolist()
        return {
            "domain": storable(self.domain),
            "path": bounds[4:],
            "bounds": bounds[:4],
            "cases": self.cases.nodes,
            "constraints": [{"quadratic": storable(q), "cells": c} for q, c in self.constraints],
        }


def narrowed(loop: Loop, first: Premise, speed: float, depth: int, samples: Samples) -> list[Stage]:
    """Return later stages, until the final set stops shrinking or the budget ends.

    The first stage has proved the domain and the path of ``first``. A case is halved at most
    ``depth`` times.
    """
    family = first.family.under(first.family.assumptions.standing)
    premise, stages, budget = replace(first, family=family), list[Stage](), family.budget
    start, cost = first.quadratics[0], 0.0  # the first stage costs most
    finest, stalled = depth, False
    while len(stages) < MAX_STAGES - 1 and budget.left > cost:
        before = budget.spent
        stage = _next(loop, premise, start, speed, depth, samples)
        if stage is None:
            break
        stages.append(stage)
        start, speed = stage.constraints[0][0], stage.speed
        gain = abs(np.linalg.det(np.linalg.solve(premise.domain, stage.domain))) ** 0.25
        if gain > _LEAST_GAIN and (stalled or finest <= _LATER_DEPTH):
            break
        stalled = stalled or gain > _LEAST_GAIN
        depth = finest if stalled else min(finest, _LATER_DEPTH)
        frames = {leaf.case: leaf.frame for leaf in stage.cases.leaves}
        path = stage.bounds[4:]
        premise = Premise(family, stage.domain, first.quadratics, path, frames)
        cost = budget.spent - before
    for state, speed in _SHARPENING if stages else ():
        # Only the cases with the widest bounds need another function.
        bounds = {leaf: final_bounds(leaf)[state] for leaf in stages[-1].cases.leaves}
        sharpened = 0.0
        for leaf in sorted(bounds, key=bounds.__getitem__, reverse=True):
            if bounds[leaf] > 1.01 * sharpened and not budget.exhausted:
                sharpen(stages[-1].premise, leaf, state, speed)
                sharpened = max(sharpened, final_bounds(leaf)[state])
    return stages


def _next(
    loop: Loop, premise: Premise, start: Array, speed: float, depth: int, samples: Samples
) -> Stage | None:
    family, target = premise.family, premise.domain
    condition = Condition(loop, premise.domain / CORNERS**0.5, start)
    frames = {case: nearest(premise.frames, case) for case in family.extremes(depth)}
    for _ in range(_FITS):
        samples.search([condition] * 2)
        if found := _fit(replace(premise, frames=frames), condition, target, speed, samples):
            condition, frames, target, speed = found
    if not (proved := samples.prove([replace(condition, axes=premise.domain)], _MOST_WIDENING)):
        return None
    premise = replace(premise, quadratics=(*premise.quadratics, proved[0]), frames=frames)
    solve = partial(narrowing_leaf, premise, target, speed)
    least = max((leaf.size for leaf in map(solve, frames) if leaf), default=1.0)
    cases = cover(family, (depth - 2, depth), solve, lambda leaf: leaf.size < _TOLERATED * least)
    if cases.stuck is not None:
        return None
    size = max(leaf.size for leaf in cases.leaves)
    for leaf in cases.leaves:
        scale_domain(leaf, size)
    return Stage(premise, [proved], cases, target * size, speed)


def _fit(
    premise: Premise, condition: Condition, target: Array, speed: float, samples: Samples
) -> tuple[Condition, Any, Array, float] | None:
    """Return the constraint that holds at the samples and gives the least next domain."""
    import cvxpy as cp

    family, path, levels = premise.family, premise.path, {}
    basis, rate = Basis(condition.axes, family.gain), family.rate(speed)
    quadratic, shape = cp.Variable((5, 5), symmetric=True), cp.Variable((4, 4), symmetric=True)
    limits, programs = basis.admits_gain(quadratic, 0.01), {}
    for case, frame in premise.frames.items():
        both = quadratic + basis.mixture(premise.quadratics)[0]
        programs[case] = program = Program(family.model(case, path), frame, rate, basis, both)
        levels[program] = program.level + cp.sum(program.keep_domain(target, shape)) <= 1
        limits += [*program.constraints, levels[program]]
    cost = cp.matrix_frac(np.eye(4), shape) + penalty(
        samples.inequalities([condition], basis, 0.0), basis, quadratic
    )
    if not family.solved(cost, limits):
        return None
    found = replace(condition, quadratic=basis.unscaled(quadratic.value))
    frames = {case: program.frame() for case, program in programs.items()}
    speed = better_speed(speed, levels, 0.25)
    return (found, frames, target @ axes_of(shape.value), speed) if found.attainable else None
