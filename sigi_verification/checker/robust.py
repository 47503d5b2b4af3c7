"""The proof for the robot itself: clocked Lyapunov functions for each range of drive and delay.

The network enters only through one quadratic form, which cells prove on an ellipsoid of
estimates, the domain.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from sigi_model.arrays import Array
from sigi_model.loop import Loop
from sigi_model.network import Layer, Network
from sigi_model.physics import Physics
from sigi_verification.certificate import Certificate
from sigi_verification.checker.cells import check_cells
from sigi_verification.checker.chain import limit_rooms
from sigi_verification.checker.clock import (
    Clocked,
    check_flow,
    check_jump,
    joined,
    read_clocked,
    weights,
)
from sigi_verification.checker.equilibrium import Equilibrium, prove_equilibrium
from sigi_verification.checker.exact import (
    diagonal,
    is_semidefinite,
    matrix,
    numbers,
    part,
    rational,
    read_axes,
    require,
)
from sigi_verification.checker.uncertain_robot import (
    SENSOR_ERRORS,
    SIZE,
    Assumptions,
    flows,
    jump,
    read_assumptions,
    velocity_shift,
)
from sigi_verification.region import Ellipsoid, Union

MAX_CASES = 64
MAX_FUNCTIONS = 8
_AXES = np.eye(4, dtype=int).tolist()


@dataclass(frozen=True, eq=False)
class RobustClaim:
    """The region, and bounds on the four states in the long run under the errors."""

    assumptions: Assumptions
    shape: Ellipsoid
    safe: Union
    final: Array
    headroom: float
    """Errors this many times as large still keep the state in the region."""


@dataclass(frozen=True)
class _Case:
    """For ranges of the drive and the delay. Later functions only narrow the final set."""

    drives: tuple[float, float]
    delays: tuple[float, float]
    functions: list[Clocked]
    domain_weights: list[fmpq]


def prove_rest(loop: Loop, guess: Array) -> Equilibrium:
    """Prove that the network gives 0 V at an upright, motionless state beside ``guess``."""
    require(loop.B.shape == (4, 1), "the robust model is for the robot alone")
    first, *rest = loop.network.layers
    network = Network((Layer(first.weight[:, :1], first.bias), *rest), loop.network.activation)
    found = prove_equilibrium(Loop(np.eye(1), np.eye(1), network, loop.input_limit), guess[:1])
    return replace(found, state=[*found.state, *[(fmpq(0), fmpq(0))] * 3])


def claim(certificate: Certificate, equilibrium: Equilibrium) -> RobustClaim:
    """Return what the certificate claims."""
    _, assumptions, cases, headroom = _read(certificate)
    centre, axes = equilibrium.centre, read_axes(certificate.proof, "region", 4)
    firsts = [case.functions[0] for case in cases]
    level = fmpq(1)  # the largest at which every trajectory keeps the limits
    for row, room in limit_rooms(certificate.loop, equilibrium):
        for first in firsts if any(row) else ():
            level = min(level, max(room, 0) ** 2 / first.reach(row) - first.kick)
    safe = []
    if all(level > first.final_level for first in firsts):
        safe.append(Ellipsoid(centre, axes * math.sqrt(level) * (1 - 1e-9)))
    squares = [
        max(min((f.final_level + f.kick) * f.reach(row) for f in case.functions) for case in cases)
        for row in _AXES
    ]
    final = np.sqrt([float(square) for square in squares]) * (1 + 1e-9) + np.abs(centre)
    return RobustClaim(assumptions, Ellipsoid(centre, axes), Union(tuple(safe)), final, headroom)


def check(certificate: Certificate, equilibrium: Equilibrium) -> None:
    """Prove the claim."""
    physics, assumptions, cases, headroom = _read(certificate)
    proof, sample, scale = certificate.proof, jump(physics, assumptions), rational(headroom)
    path, form = numbers(proof, "path", 2), matrix(numbers(proof, "form", 5, 5))
    domain = read_axes(proof, "domain", 4)
    seen = matrix(domain).inv() * sample.measured
    seen *= diagonal([1] * (SIZE + 1) + [scale] * SENSOR_ERRORS)
    starts = [start * matrix(numbers(proof, "region", 4, 4)) for start in sample.starts]
    for case in cases:
        motions = flows(physics, assumptions, float(path[0]), float(path[1]), case.drives)
        for function in case.functions:
            check_flow(function, motions, *case.delays)
            check_jump(function, sample, form)
        # V <= 1 before a sample is invariant, and implies what those inequalities assumed.
        first = case.functions[0]
        require(
            scale**2 * first.final_level < 1, "the errors can drive the state out of the region"
        )
        for row, bound in zip(_AXES[2:], path, strict=True):
            reach = (1 + scale**2 * first.kick) * first.reach(row)
            require(reach < rational(bound) ** 2, "the path between samples leaves its bounds")
        share = sum(case.domain_weights)
        room = joined(first.knots[-1] * (1 - share), [0, *case.domain_weights])
        inside = share < 1 and is_semidefinite(room - seen.transpose() * seen)
        require(inside, "the estimate leaves the network's domain")
        for start in starts:
            room = diagonal([1] * 4) - start.transpose() * first.knots[-1] * start
            require(is_semidefinite(room), "its region is larger than its level set")
    check_cells(certificate.loop, equilibrium, domain, form, part(proof, "cells", list))


def _read(certificate: Certificate) -> tuple[Physics, Assumptions, list[_Case], float]:
    physics, assumptions = certificate.physics, read_assumptions(certificate.assumptions)
    require(physics, "it has no physical parameters")
    assert physics is not None
    entries, cases = part(certificate.proof, "cases", list), []
    require(1 <= len(entries) <= MAX_CASES, f"it must have 1 to {MAX_CASES} cases")
    shift = velocity_shift(physics, assumptions)
    for entry in entries:
        drives, delays = (tuple(numbers(entry, name, 2).tolist()) for name in ("drives", "delays"))
        listed = part(entry, "functions", list)
        require(1 <= len(listed) <= MAX_FUNCTIONS, f"a case needs 1 to {MAX_FUNCTIONS} functions")
        functions: list[Clocked] = []
        for function in listed:
            functions.append(read_clocked(function, physics.sample_time, shift, functions))
        shares = weights(entry, "domain_weights", SENSOR_ERRORS)
        cases.append(_Case(drives, delays, functions, shares))
    bands = list(dict.fromkeys(case.drives for case in cases))
    _require_cover(bands, 1, "drive")
    for band in bands:
        ranges = [case.delays for case in cases if case.drives == band]
        _require_cover(ranges, int(assumptions.delay), "delay")
    headroom = float(numbers(certificate.proof, "headroom"))
    require(headroom >= 1, "its headroom is below 1")
    return physics, assumptions, cases, headroom


def _require_cover(ranges: list[tuple[float, float]], end: int, name: str) -> None:
    starts, stops = zip(*ranges, strict=True)
    unbroken = (*starts, end) == (0, *stops) and all(start <= stop for start, stop in ranges)
    require(unbroken, f"its cases do not cover every {name}")
