"""Solves one case for a constraint that is already proved, and has the checker test the result."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import arb, ctx

from sigi_common.arrays import Array
from sigi_common.errors import InvalidCertificateError
from sigi_verification.checker.exact import storable
from sigi_verification.checker.robot_flow import BALLS, Case
from sigi_verification.checker.robot_step import SIZE
from sigi_verification.checker.robust import PRECISION
from sigi_verification.checker.robust_case import Sublevel, prove_decrease, sizes
from sigi_verification.search.condition import axes_of
from sigi_verification.search.robust_cases import Family, Leaf, nearest
from sigi_verification.search.robust_fit import confine
from sigi_verification.search.robust_program import Basis, Model, Program

_CHECK_WORK = 0.01
_ROOM = 1 + 1e-4


@dataclass(frozen=True, eq=False)
class Premise:
    """What a stage's cases may assume: proved constraints on a domain, and a bounded path."""

    family: Family
    domain: Array
    quadratics: tuple[Array, ...]
    path: Array
    frames: dict[Case, Array]
    """Those of some solved cases, from which the others take their coordinates."""

    def program(
        self, model: Model, frame: Array, speed: float, earlier: tuple[Array, ...] = ()
    ) -> tuple[Program, Any]:
        """Return a program in which V falls at ``speed``, and the constraints' weights."""
        basis = Basis(self.domain, self.family.gain)
        quadratic, weights = basis.mixture(self.quadratics)
        return Program(model, frame, self.family.rate(speed), basis, quadratic, earlier), weights

    def accepted(self, model: Model, function: Any, earlier: list[Sublevel]) -> Sublevel | None:
        """Return the set that the checker finds the state to end in, if it accepts the function."""
        self.family.budget.spend(_CHECK_WORK)
        try:
            with ctx.workprec(PRECISION):
                quadratics = [BALLS.array(quadratic) for quadratic in self.quadratics]
                return prove_decrease(function, model.exact, quadratics, earlier)
        except InvalidCertificateError:
            return None


def invariant_leaf(
    premise: Premise, region: Array, walls: Array, speed: float, case: Case
) -> Leaf | None:
    """Find an invariant set for a case that holds as much of the ``region`` as it can.

    Each row of ``walls`` stays below 1 over the robot's states in that set. If the errors leave
    no set invariant, the leaf is no proof, and its size is minus the final level.
    """
    model, frame = premise.family.model(case, premise.path), nearest(premise.frames, case)
    for _ in range(2):  # in its own coordinates, a solution is accurate enough for the checker
        leaf = _invariant_leaf(premise, region, walls, speed, case, model, frame)
        if leaf is None or leaf.size:
            return leaf
        frame = leaf.frame
    return None


def _invariant_leaf(
    premise: Premise,
    region: Array,
    walls: Array,
    speed: float,
    case: Case,
    model: Model,
    frame: Array,
) -> Leaf | None:
    """Solve in a ``frame``. The size is 0 if the checker refuses the solution."""
    import cvxpy as cp

    family, identity = premise.family, np.eye(4)
    program, weight = premise.program(model, frame, speed)
    confine(program, family.assumptions, premise.path)
    keep_walls(program, walls)
    scale, start = cp.Variable(), cp.Variable()
    domain = program.keep_domain(premise.domain, scale * identity)
    offsets = program.hold_region(region, start * identity)
    limits = [*program.constraints, _ROOM + cp.sum(domain) <= scale]
    if not family.solved(start + cp.sum(offsets) + 30 * cp.pos(program.level - 0.995), limits):
        return None
    refused = Leaf(case, model, {}, [], program.frame(), 0.0)
    if program.level.value > 0.998:
        return replace(refused, size=-float(program.level.value))
    function, spare = program.document(weight.value), np.maximum(offsets.value, 0)
    final = premise.accepted(model, function, [])
    if final is None or spare.sum() >= 1:
        return refused
    entry = _entry(model, [function], [1 / scale.value], domain.value / scale.value)
    entry["start_weights"] = storable(spare)
    size = math.sqrt((1 - spare.sum()) / start.value) / _ROOM
    holder = {"region": storable(region * size), "path": premise.path.tolist()}
    try:
        with ctx.workprec(PRECISION):
            family.prover.invariant(
                family.assumptions, entry, model.exact, final, holder, premise.domain
            )
    except InvalidCertificateError:
        return refused
    return Leaf(case, model, entry, [final], program.frame(), size)


def keep_walls(program: Program, walls: Array) -> None:
    """Keep each row of ``walls`` below 1 over the robot's states, wherever V <= 1."""
    for row in walls @ program.model.step.states.mean(axis=0):
        program.keep_within(row, 0.99)


def narrowing_leaf(premise: Premise, target: Array, speed: float, case: Case) -> Leaf | None:
    """Find a function that ends the case's estimate in the least multiple of an ellipsoid."""
    import cvxpy as cp

    model = premise.family.model(case, premise.path)
    program, weight = premise.program(model, nearest(premise.frames, case), speed)
    domain = program.keep_domain(target, np.eye(4))
    if not premise.family.solved(program.level + cp.sum(domain), program.constraints):
        return None
    function = program.document(weight.value)
    if (final := premise.accepted(model, function, [])) is None:
        return None
    # The weights hold for the target itself, until ``scale_domain`` is told its final size.
    errors = np.maximum(domain.value, 0)
    size = math.sqrt(float(final.level) + errors.sum()) * _ROOM
    return Leaf(case, model, _entry(model, [function], [1.0], errors), [final], _axes(final), size)


def scale_domain(leaf: Leaf, size: float) -> None:
    """Make a narrowing leaf's weights prove its target times ``size``."""
    for name in ("level_weights", "domain_weights"):
        leaf.entry[name] = storable(np.array(leaf.entry[name]) / size**2)


def sharpen(premise: Premise, leaf: Leaf, state: int, speed: float) -> None:
    """Add a function that falls faster, leans on the others, and best bounds one state."""
    earlier = tuple(map(_axes, leaf.sets))
    program, weight = premise.program(leaf.model, earlier[0], speed, earlier)
    row = leaf.model.step.states.mean(axis=0)[state]
    program.keep_within(row, min(float(np.linalg.norm(row[:SIZE] @ axes)) for axes in earlier))
    if premise.family.solved(program.level, program.constraints):
        function = program.document(weight.value, [float(one.level) for one in leaf.sets])
        if found := premise.accepted(leaf.model, function, leaf.sets):
            leaf.sets.append(found)
            leaf.entry["functions"].append(function)
            leaf.entry["level_weights"].append(0.0)


def final_bounds(leaf: Leaf) -> Array:
    """Return bounds that the checker accepts, on the four states and then on the path."""
    exact, limit = leaf.model.exact, leaf.model.limit
    with ctx.workprec(PRECISION):
        states = [sizes(rows, leaf.sets, limit) + exact.state_errors for rows in exact.states]
        path = exact.path @ [*sizes(exact.terms, leaf.sets, limit), arb(1)]
    return np.append(np.array(states, float).max(axis=0), path.astype(float)) * _ROOM + 1e-12


def _axes(final: Sublevel) -> Array:
    return axes_of(final.shape.astype(float)) * math.sqrt(float(final.level))


def _entry(model: Model, functions: list[Any], levels: Any, errors: Array) -> dict[str, Any]:
    return {
        "offset": storable(model.offset),
        "functions": functions,
        "level_weights": storable(np.array(levels)),
        "domain_weights": storable(np.maximum(errors, 0)),
    }
