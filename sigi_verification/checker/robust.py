"""The proof for the robot itself: a quadratic V that changes with the time since the last sample.

V falls at the rate ``decay`` between samples and does not rise at a sample, but for what the
errors add. The network enters only through a quadratic form, which cells prove on a domain.
"""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from sigi_model.arrays import Array
from sigi_model.loop import Loop
from sigi_model.network import Layer, Network
from sigi_model.physics import Physics
from sigi_verification.certificate import Certificate
from sigi_verification.checker.cells import check_cells
from sigi_verification.checker.chain import limit_rooms
from sigi_verification.checker.equilibrium import Equilibrium, prove_equilibrium
from sigi_verification.checker.exact import (
    block,
    diagonal,
    is_semidefinite,
    matrix,
    numbers,
    part,
    rational,
    require,
)
from sigi_verification.checker.uncertain_robot import (
    REMAINDERS,
    SENSOR_ERRORS,
    SIZE,
    Assumptions,
    Flow,
    Jump,
    flows,
    jump,
    read_assumptions,
)
from sigi_verification.region import Ellipsoid, Shape, Union

MAX_KNOTS = 17
MAX_FUNCTIONS = 8


@dataclass(frozen=True, eq=False)
class RobustClaim:
    """The region, and bounds on the four states as time goes to infinity under the errors."""

    assumptions: Assumptions
    shape: Ellipsoid
    safe: Shape
    final: Array
    headroom: float
    """Errors this many times as large still keep the state in the region."""


@dataclass(frozen=True)
class _Function:
    """V = s' P s, with P linear in time between evenly spaced knots."""

    knots: list[fmpq_mat]
    decay: fmpq
    voltage_cost: fmpq
    sensor_costs: list[fmpq]
    form_weight: fmpq
    remainder_weights: Array

    def final_level(self, physics: Physics) -> fmpq:
        """Return a bound on where V just before a sample ends, and above which it falls."""
        jumps = sum(self.sensor_costs) / rational(physics.sample_time)
        return (self.voltage_cost + jumps) / self.decay

    def reach(self, row: list[fmpq | int]) -> fmpq:
        """Return the largest (row . x)^2 with V <= 1, at any time."""
        column = fmpq_mat(SIZE, 1, [*row, 0, 0, 0, 0])
        return max((column.transpose() * knot.solve(column))[0, 0] for knot in self.knots)


def prove_rest(loop: Loop, guess: Array) -> Equilibrium:
    """Prove that the network gives 0 V at an upright, motionless state beside ``guess``."""
    require(loop.B.shape == (4, 1), "the robust model is for the robot alone")
    first, *rest = loop.network.layers
    network = Network((Layer(first.weight[:, :1], first.bias), *rest), loop.network.activation)
    found = prove_equilibrium(Loop(np.eye(1), np.eye(1), network, loop.input_limit), guess[:1])
    return replace(found, state=[*found.state, *[(fmpq(0), fmpq(0))] * 3])


def claim(certificate: Certificate, equilibrium: Equilibrium) -> RobustClaim:
    """Return what the certificate claims."""
    physics, assumptions, functions = _read(certificate)
    first, axes = functions[0], numbers(certificate.proof, "region", 4, 4)
    require(matrix(axes).det() != 0, "its region is flat")
    kick = sum(first.sensor_costs)
    rooms = limit_rooms(certificate.loop, equilibrium)
    level = min(
        [fmpq(1), *(max(room, 0) ** 2 / first.reach(row) - kick for row, room in rooms if any(row))]
    )
    safe = ()
    if level > first.final_level(physics):
        safe = (Ellipsoid(equilibrium.centre, axes * math.sqrt(level) * (1 - 1e-9)),)
    squares = [
        min((f.final_level(physics) + sum(f.sensor_costs)) * f.reach(row) for f in functions)
        for row in np.eye(4, dtype=int).tolist()
    ]
    final = np.sqrt([float(square) for square in squares]) * (1 + 1e-9) + abs(equilibrium.centre)
    return RobustClaim(
        assumptions, Ellipsoid(equilibrium.centre, axes), Union(safe), final, _headroom(certificate)
    )


def check(certificate: Certificate, equilibrium: Equilibrium) -> None:
    """Prove the claim. The first function bounds the region; the others only narrow the end."""
    physics, assumptions, functions = _read(certificate)
    proof, first, sample = certificate.proof, functions[0], jump(physics, assumptions)
    path, form = numbers(proof, "path", 2), matrix(numbers(proof, "form", 5, 5))
    motions = flows(physics, assumptions, *path.tolist())
    for function in functions:
        _check_flow(function, motions, rational(physics.sample_time))
        _check_jump(function, sample, form)

    # V <= 1 before a sample is invariant, and implies what the inequalities above assumed.
    headroom = rational(_headroom(certificate))
    kept = headroom**2 * first.final_level(physics) < 1
    require(kept, "the errors can drive the state out of the region")
    for row, bound in zip(([0, 0, 1, 0], [0, 0, 0, 1]), path, strict=True):
        reach = (1 + headroom**2 * sum(first.sensor_costs)) * first.reach([*row])
        require(reach < rational(bound) ** 2, "the path between samples leaves its bounds")
    domain = numbers(proof, "domain", 4, 4)
    require(matrix(domain).det() != 0, "its domain is flat")
    shares = _weights(proof, "domain_weights", SENSOR_ERRORS)
    seen = matrix(domain).inv() * sample.measured
    seen *= diagonal([1] * (SIZE + 1) + [headroom] * SENSOR_ERRORS)
    room = _joined(first.knots[-1] * (1 - sum(shares)), [0, *shares]) - seen.transpose() * seen
    require(sum(shares) < 1 and is_semidefinite(room), "the estimate leaves the network's domain")
    start = sample.start * matrix(numbers(proof, "region", 4, 4))
    room = diagonal([1] * 4) - start.transpose() * first.knots[-1] * start
    require(is_semidefinite(room), "its region is larger than its level set")
    check_cells(certificate.loop, equilibrium, domain, form, part(proof, "cells", list))


def _check_flow(function: _Function, motions: list[Flow], sample_time: fmpq) -> None:
    """Prove V' <= -decay V + voltage_cost e^2. It is affine in time, so the knots suffice."""
    knots, pieces = function.knots, len(function.knots) - 1
    state = block([[diagonal([1] * SIZE), fmpq_mat(SIZE, REMAINDERS + 1)]])
    for piece, end, (index, motion) in product(range(pieces), (0, 1), enumerate(motions)):
        weights = [rational(weight) for weight in function.remainder_weights[piece, end, index]]
        shape = knots[piece + end]
        drift = (knots[piece + 1] - knots[piece]) * (pieces / sample_time) + shape * function.decay
        room = _joined(-drift, [*weights, function.voltage_cost])
        room -= state.transpose() * shape * motion.rate * 2
        room -= motion.size.transpose() * diagonal(weights) * motion.size
        require(is_semidefinite(room), "the Lyapunov function does not fall between samples")


def _check_jump(function: _Function, sample: Jump, form: fmpq_mat) -> None:
    """Prove V after <= V before + the sensor costs, wherever the form is not negative."""
    control = fmpq_mat([[int(column == SIZE) for column in range(sample.after.ncols())]])
    graph = block([[sample.measured], [control]])
    room = _joined(function.knots[-1], [0, *function.sensor_costs])
    room -= sample.after.transpose() * function.knots[0] * sample.after
    room -= graph.transpose() * form * graph * function.form_weight
    require(is_semidefinite(room), "the Lyapunov function rises at a sample")


def _headroom(certificate: Certificate) -> float:
    headroom = float(numbers(certificate.proof, "headroom"))
    require(headroom >= 1, "its headroom is below 1")
    return headroom


def _joined(square: fmpq_mat, entries: list[fmpq | int]) -> fmpq_mat:
    corner = fmpq_mat(SIZE, len(entries))
    return block([[square, corner], [corner.transpose(), diagonal(entries)]])


def _weights(holder: Any, name: str, *shape: int) -> list[fmpq]:
    values = numbers(holder, name, *shape)
    require(np.all(values >= 0), "a multiplier is negative")
    return [rational(value) for value in values.flat]


def _read(certificate: Certificate) -> tuple[Physics, Assumptions, list[_Function]]:
    require(certificate.physics, "it has no physical parameters")
    assert certificate.physics is not None
    assumptions = read_assumptions(certificate.assumptions)
    entries = part(certificate.proof, "functions", list)
    require(1 <= len(entries) <= MAX_FUNCTIONS, f"it must have 1 to {MAX_FUNCTIONS} functions")
    functions = []
    for entry in entries:
        knots = [matrix(k) for k in numbers(entry, "knots", range(2, MAX_KNOTS + 1), SIZE, SIZE)]
        proper = all(k == k.transpose() and is_semidefinite(k, strictly=True) for k in knots)
        require(proper, "a Lyapunov function is not symmetric and positive")
        shape = (len(knots) - 1, 2, 1 + assumptions.delay, REMAINDERS)
        weights = numbers(entry, "remainder_weights", *shape)
        require(np.all(weights >= 0), "a multiplier is negative")
        decay, cost, weight = (
            _weights(entry, n)[0] for n in ("decay", "voltage_cost", "form_weight")
        )
        require(decay > 0, "its rate of decrease is not positive")
        costs = _weights(entry, "sensor_costs", SENSOR_ERRORS)
        functions.append(_Function(knots, decay, cost, costs, weight, weights))
    return certificate.physics, assumptions, functions
