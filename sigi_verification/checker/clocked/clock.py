"""A quadratic Lyapunov function that changes with the time since the last sample."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from sigi_verification.checker.clocked.uncertain_robot import (
    REMAINDERS,
    SENSOR_ERRORS,
    SIZE,
    Flow,
    Jump,
)
from sigi_verification.checker.exact import (
    block,
    diagonal,
    is_semidefinite,
    matrix,
    numbers,
    rational,
    require,
)

MAX_KNOTS = 17


@dataclass(frozen=True)
class Clocked:
    """V = s' P s, with P linear in time between evenly spaced knots, and its multipliers."""

    sample_time: fmpq
    shift: fmpq
    knots: list[fmpq_mat]
    decay: fmpq
    voltage_cost: fmpq
    sensor_costs: list[fmpq]
    constraint_weight: fmpq
    remainder_weights: list[list[fmpq]]
    support: list[tuple[fmpq, "Clocked"]]
    """Earlier functions, each with the weight by which it may drive this one."""

    @property
    def jump_bound(self) -> fmpq:
        """The most that the sensor errors add to V at one sample."""
        return sum(self.sensor_costs, fmpq(0))

    @cached_property
    def final_level(self) -> fmpq:
        """Where V just before a sample ends up. Without support, V falls whenever it is above."""
        driven = sum(
            weight * (other.final_level + other.jump_bound) for weight, other in self.support
        )
        return (self.voltage_cost + driven + self.jump_bound / self.sample_time) / self.decay

    def reach(self, row: list[Any]) -> fmpq:
        """Return the largest (row . x)^2 with V <= 1, at any time, for the robot's true state x."""
        columns = [
            fmpq_mat(SIZE, 1, [*row[:3], row[3] + row[1] * shift, 0, 0, 0, 0])
            for shift in (self.shift, -self.shift)
        ]
        return max((c.transpose() * knot.solve(c))[0, 0] for knot in self.knots for c in columns)


def read_clocked(entry: Any, sample_time: float, shift: fmpq, earlier: list[Clocked]) -> Clocked:
    """Read a function, which must be positive and have no negative multiplier."""
    knots = [matrix(knot) for knot in numbers(entry, "knots", range(2, MAX_KNOTS + 1), SIZE, SIZE)]
    require(
        all(knot == knot.transpose() and is_semidefinite(knot, strictly=True) for knot in knots),
        "a Lyapunov function is not symmetric and positive",
    )
    decay, cost, weight = (weights(entry, n)[0] for n in ("decay", "voltage_cost", "form_weight"))
    require(decay > 0, "its rate of decrease is not positive")
    flat = weights(entry, "remainder_weights", range(4 * MAX_KNOTS), REMAINDERS)
    rows = [flat[start : start + REMAINDERS] for start in range(0, len(flat), REMAINDERS)]
    costs = weights(entry, "sensor_costs", SENSOR_ERRORS)
    require(all(len(other.knots) == len(knots) for other in earlier), "its clocks differ")
    support = list(zip(weights(entry, "support", len(earlier)), earlier, strict=True))
    return Clocked(rational(sample_time), shift, knots, decay, cost, costs, weight, rows, support)


def weights(holder: Any, name: str, *shape: int | range) -> list[fmpq]:
    """Read multipliers, row by row."""
    values = numbers(holder, name, *shape)
    require(np.all(values >= 0), "a multiplier is negative")
    return [rational(value) for value in values.flat]


def moments(pieces: int, earliest: float, latest: float) -> list[tuple[int, int, int]]:
    """List (piece, knot, age of the input) for a delay between two shares of a sample.

    The previous input, of age 1, acts until the delay is over, and the latest one after that.
    """
    return [
        (piece, knot, age)
        for piece in range(pieces)
        for knot in (piece, piece + 1)
        for age, acts in enumerate(
            (fmpq(piece + 1, pieces) > rational(earliest), fmpq(piece, pieces) < rational(latest))
        )
        if acts
    ]


def check_flow(function: Clocked, motions: list[Flow], earliest: float, latest: float) -> None:
    """Prove V' <= -decay V + voltage_cost + support. It is affine in time: the knots suffice."""
    knots, pieces = function.knots, len(function.knots) - 1
    state = block([[diagonal([1] * SIZE), fmpq_mat(SIZE, REMAINDERS + 1)]])
    wanted = moments(pieces, earliest, latest)
    require(len(wanted) == len(function.remainder_weights), "it lacks multipliers between samples")
    for (piece, knot, age), row in zip(wanted, function.remainder_weights, strict=True):
        drift = (knots[piece + 1] - knots[piece]) * (pieces / function.sample_time)
        for weight, other in function.support:
            drift -= other.knots[knot] * weight
        room = joined(-drift - knots[knot] * function.decay, [*row, function.voltage_cost])
        room -= state.transpose() * knots[knot] * motions[age].rate * 2
        room -= motions[age].size.transpose() * diagonal(row) * motions[age].size
        require(is_semidefinite(room), "the Lyapunov function does not fall between samples")


def check_jump(function: Clocked, sample: Jump, constraint: fmpq_mat) -> None:
    """Prove V after <= V before + the jump bound, wherever the quadratic ``constraint`` holds."""
    control = fmpq_mat([[int(column == SIZE) for column in range(sample.after.ncols())]])
    graph = block([[sample.measured], [control]])
    room = joined(function.knots[-1], [0, *function.sensor_costs])
    room -= sample.after.transpose() * function.knots[0] * sample.after
    room -= graph.transpose() * constraint * graph * function.constraint_weight
    require(is_semidefinite(room), "the Lyapunov function rises at a sample")


def joined(square: fmpq_mat, entries: list[Any]) -> fmpq_mat:
    """Return the matrix with ``square`` and then ``entries`` along its diagonal."""
    corner = fmpq_mat(SIZE, len(entries))
    return block([[square, corner], [corner.transpose(), diagonal(entries)]])
