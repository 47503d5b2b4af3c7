"""The proof for the robot itself: clocked Lyapunov functions for each range of drive and delay.

The network enters only through a quadratic constraint, which cells prove on an ellipsoid of
estimates, the domain. The first stage proves the region invariant. Each later one holds from the
time when the stage before it keeps the estimate in a smaller domain, and so narrows the final set.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from sigi_common.arrays import Array
from sigi_model.robot import closed_loop
from sigi_model.robot.physics import Physics
from sigi_verification.certificate import Certificate
from sigi_verification.checker.cells import check_cells
from sigi_verification.checker.chain import limit_rooms
from sigi_verification.checker.clocked.clock import (
    Clocked,
    check_flow,
    check_jump,
    joined,
    read_clocked,
    weights,
)
from sigi_verification.checker.clocked.uncertain_robot import (
    SENSOR_ERRORS,
    SIZE,
    Assumptions,
    flows,
    jump,
    read_assumptions,
    velocity_shift,
)
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import (
    MAX_MAGNITUDE,
    diagonal,
    is_semidefinite,
    matrix,
    numbers,
    part,
    rational,
    read_axes,
    require,
)
from sigi_verification.checker.rounding import above
from sigi_verification.region import Ellipsoid, Union

MAX_CASES = 32
MAX_STAGES = 16
MAX_FUNCTIONS = 8
_AXES = np.eye(4, dtype=int).tolist()


@dataclass(frozen=True, eq=False)
class ClockedClaim:
    """The region, and bounds on the four states in the long run under the errors."""

    assumptions: Assumptions
    shape: Ellipsoid
    safe: Union
    final: Array
    headroom: float
    """Errors this many times as large still keep the state in the region."""


@dataclass(frozen=True)
class _Case:
    """One stage's part for ranges of the drive and the delay."""

    drives: tuple[float, float]
    delays: tuple[float, float]
    functions: list[Clocked]
    earlier: list[Clocked]
    """The functions of the stage before."""
    entry: Any


def covered(certificate: Certificate) -> closed_loop.Assumptions:
    """Return a certificate's assumptions in today's terms."""
    given, physics = read_assumptions(certificate.assumptions), certificate.physics
    return closed_loop.Assumptions(
        observer=None,
        velocity_cutoff=given.velocity_cutoff,
        delay=(0.0, physics.sample_time if physics and given.delay else 0.0),
        uncertainty=given.uncertainty,
        errors=closed_loop.Errors(**given.errors.model_dump()),
    )


def claim(certificate: Certificate, equilibrium: Equilibrium) -> ClockedClaim:
    """Return what the certificate claims."""
    _, assumptions, stages, headroom = _read(certificate)
    centre = equilibrium.centre
    shape = Ellipsoid(centre, read_axes(certificate.proof, "region", 4), equilibrium.state)
    firsts = [case.functions[0] for case in stages[0]]
    level = fmpq(1)  # the largest at which every trajectory without errors keeps the limits
    for row, room in limit_rooms(certificate.loop, equilibrium):
        for first in firsts if any(row) else ():
            level = min(level, max(room, 0) ** 2 / first.reach(row))
    safe = [shape.shrunk(level)] if level > 0 else []
    lasts = [case.functions for case in stages[-1]]
    squares = [
        max(min((f.final_level + f.jump_bound) * f.reach(row) for f in own) for own in lasts)
        for row in _AXES
    ]
    offsets = [above(max(-low, high)) for low, high in equilibrium.state]
    final = (np.sqrt([above(square) for square in squares]) + offsets) * (1 + 1e-9)
    require((final < MAX_MAGNITUDE).all(), "its final set has no useful bound")
    return ClockedClaim(assumptions, shape, Union(tuple(safe)), final, headroom)


def check(certificate: Certificate, equilibrium: Equilibrium) -> None:
    """Prove the claim."""
    physics, assumptions, stages, headroom = _read(certificate)
    proof, scale = certificate.proof, rational(headroom)
    region = matrix(numbers(proof, "region", 4, 4))
    starts = [start * region for start in jump(physics, assumptions).starts]
    for stage, cases in zip(proof["stages"], stages, strict=True):
        for case in cases:
            if case.earlier:
                levels = [(function, function.final_level) for function in case.earlier]
                _check_stage(physics, assumptions, stage, case, levels, fmpq(1))
                continue
            # V <= 1 before a sample holds at the start, and so for ever.
            first = case.functions[0]
            stays = scale**2 * first.final_level < 1
            require(stays, "the errors can drive the state out of the region")
            _check_stage(physics, assumptions, stage, case, [(first, fmpq(1))], scale)
            for start in starts:
                room = diagonal([1] * 4) - start.transpose() * first.knots[-1] * start
                require(is_semidefinite(room), "its region is larger than its level set")
    for stage in proof["stages"]:
        domain, constraint = read_axes(stage, "domain", 4), _constraint(stage)
        check_cells(certificate.loop, equilibrium, domain, constraint, part(stage, "cells", list))


def _check_stage(
    physics: Physics,
    assumptions: Assumptions,
    stage: Any,
    case: _Case,
    levels: list[tuple[Clocked, fmpq]],
    scale: fmpq,
) -> None:
    """Prove a case's inequalities, and that the ``levels`` imply the path and domain they assume.

    The levels hold just before a sample, and the errors are ``scale`` times the assumed ones.
    """
    path, sample = numbers(stage, "path", 2).tolist(), jump(physics, assumptions)
    for row, bound in zip(_AXES[2:], path, strict=True):
        reach = min((level + scale**2 * f.jump_bound) * f.reach(row) for f, level in levels)
        require(reach < rational(bound) ** 2, "the path between samples leaves its bounds")
    motions = flows(physics, assumptions, path[0], path[1], case.drives)
    for function in case.functions:
        check_flow(function, motions, *case.delays)
        check_jump(function, sample, _constraint(stage))
    seen = matrix(read_axes(stage, "domain", 4)).inv() * sample.measured
    seen *= diagonal([1] * (SIZE + 1) + [scale] * SENSOR_ERRORS)
    errors = weights(case.entry, "error_weights", SENSOR_ERRORS)
    shape, total = fmpq_mat(SIZE, SIZE), sum(errors)
    shares = weights(case.entry, "level_weights", len(levels))
    for share, (function, level) in zip(shares, levels, strict=True):
        shape, total = shape + function.knots[-1] * share, total + level * share
    room = joined(shape, [0, *errors]) - seen.transpose() * seen
    require(total < 1 and is_semidefinite(room), "the estimate leaves the network's domain")


def _constraint(stage: Any) -> fmpq_mat:
    """Return the matrix of the quadratic constraint on the estimate and the input."""
    return matrix(numbers(stage, "form", 5, 5))


def _read(certificate: Certificate) -> tuple[Physics, Assumptions, list[list[_Case]], float]:
    physics, assumptions = certificate.physics, read_assumptions(certificate.assumptions)
    require(physics, "it has no physical parameters")
    assert physics is not None
    proof, shift = certificate.proof, velocity_shift(physics, assumptions)
    cases = []
    for entry in _listed(proof, "cases", MAX_CASES):
        drives, delays = (tuple(numbers(entry, name, 2).tolist()) for name in ("drives", "delays"))
        cases.append(_Case(drives, delays, [], [], entry))
    bands = list(dict.fromkeys(case.drives for case in cases))
    _require_cover(bands, 1, "drive")
    for band in bands:
        ranges = [case.delays for case in cases if case.drives == band]
        _require_cover(ranges, int(assumptions.delay), "delay")
    stages = [cases]
    for stage in _listed(proof, "stages", MAX_STAGES):
        entries, cases = part(stage, "cases", list), []
        require(len(entries) == len(stages[0]), "a stage does not have all cases")
        for entry, before in zip(entries, stages[-1], strict=True):
            own: list[Clocked] = []
            for function in _listed(entry, "functions", MAX_FUNCTIONS):
                own.append(
                    read_clocked(function, physics.sample_time, shift, before.functions + own)
                )
            cases.append(replace(before, functions=own, earlier=before.functions, entry=entry))
        stages.append(cases)
    headroom = float(numbers(proof, "headroom"))
    require(headroom >= 1, "its headroom is below 1")
    return physics, assumptions, stages[1:], headroom


def _listed(holder: Any, name: str, most: int) -> list[Any]:
    entries = part(holder, name, list)
    require(1 <= len(entries) <= most, f"it must have 1 to {most} {name}")
    return entries


def _require_cover(ranges: list[tuple[float, float]], end: int, name: str) -> None:
    starts, stops = zip(*ranges, strict=True)
    unbroken = (*starts, end) == (0, *stops) and all(start <= stop for start, stop in ranges)
    require(unbroken, f"its cases do not cover every {name}")
