"""A dual active-set method whose subproblem holds the ball exactly.

Each iteration maximises the dual over the active rows' multipliers and the ball's. If that would
make a multiplier negative, it stops where the first one reaches zero and drops that row;
otherwise it adds the most violated row. The dual is concave, so it rises at every step.

The ball enters the active rows' Gram matrix with rank four. One Cholesky factor therefore serves
every state and every multiplier of the ball, and the root search works on a 4 x 4 system.

The kernels share one file because numba's cache notices a change only in a function's own file.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from sigi_control.mpc.problem import QUANTITIES, Problem, Work
from sigi_model.arrays import Array

SOLVED, INFEASIBLE, FAILED = 0, 1, 2
TOLERANCE = 1e-9  # on rows of unit length
ROUNDING = 1e-14  # added to it per unit of the largest multiplier, which can pass 1e9
# Added to the Gram matrix's diagonal. It outweighs rounding, so the 4 x 4 system stays definite,
# and a dependent row needs no special case: its huge multiplier pushes another row out.
RIDGE = 1e-13
REFINEMENTS = 4  # passes that take the ridge's bias out again
GROWTH = 1e3  # of the ball's multiplier per iteration, for rows that cannot be met in the ball


def _compiled(function: Callable[..., Any], **options: bool) -> Any:
    """Compile without reference counts, which cost more than the arithmetic: nothing allocates."""
    fast = {"reassoc", "contract", "nsz", "arcp"}  # not the flags that assume NaN away
    jit = partial(numba.njit, fastmath=fast, nogil=True, error_model="numpy", _nrt=False, **options)
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # a read-only system has nowhere to keep the machine code
        return jit()(function)


_inner = partial(_compiled, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_inner
def _dot4(matrix: Array, row: int, vector: Array) -> float:
    return (matrix[row, 0] * vector[0] + matrix[row, 1] * vector[1]) + (
        matrix[row, 2] * vector[2] + matrix[row, 3] * vector[3]
    )


@_inner
def _forward(factor: Array, reciprocal: Array, count: int, vector: Array) -> None:
    """Overwrite a vector with U'^-1 times it."""
    for i in range(count):
        entry = vector[i] * reciprocal[i]
        vector[i] = entry
        for j in range(np.uint64(i + 1), np.uint64(count)):
            vector[j] -= entry * factor[i, j]


@_inner
def _add(problem: Problem, work: Work, row: int, sign: float, state: Array) -> None:
    """Make a row active, with multiplier zero."""
    count, column, normals = work.size[0], work.targets, problem.normals
    for i in range(count):
        other, product = work.active[i], 0.0
        for j in range(normals.shape[1]):
            product += normals[row, j] * normals[other, j]
        column[i] = sign * work.signs[i] * product
        if problem.step[other] == problem.step[row]:
            column[i] += problem.give[other] * problem.give[row]
    _forward(work.factor, work.reciprocal, count, column)
    carried, pivot = work.carried, 1.0 + RIDGE
    for j in range(4):
        carried[count, j] = sign * normals[row, problem.horizon + j] * np.sqrt(problem.softness[j])
    carried[count, 4] = sign * _dot4(problem.drive, row, state) - problem.bound[row]
    for i in range(count):
        entry = column[i]
        work.factor[i, count] = entry
        pivot -= entry * entry
        for j in range(5):
            carried[count, j] -= entry * carried[i, j]
    work.factor[count, count] = np.sqrt(max(pivot, RIDGE))
    work.reciprocal[count] = 1 / work.factor[count, count]
    for j in range(5):
        carried[count, j] *= work.reciprocal[count]
    work.active[count], work.signs[count], work.multipliers[count] = row, sign, 0.0
    work.size[0] = count + 1


@_inner
def _drop(work: Work, place: int) -> None:
    """Remove an active row, and restore the triangle by Givens rotations."""
    count, factor, carried = work.size[0] - 1, work.factor, work.carried
    one = np.uint64(1)
    for i in range(place + 1):
        for j in range(np.uint64(place), np.uint64(count)):
            factor[i, j] = factor[i, j + one]
    for i in range(place, count):
        work.active[i], work.signs[i] = work.active[i + 1], work.signs[i + 1]
        work.multipliers[i] = work.multipliers[i + 1]
        upper, lower = factor[i, i], factor[i + 1, i + 1]
        work.reciprocal[i] = 1 / np.sqrt(upper * upper + lower * lower)
        cos, sin = upper * work.reciprocal[i], lower * work.reciprocal[i]
        for j in range(np.uint64(i), np.uint64(count)):
            upper, lower = factor[i, j], factor[i + 1, j + one]
            factor[i, j], factor[i + 1, j] = cos * upper + sin * lower, cos * lower - sin * upper
        for k in range(5):
            upper, lower = carried[i, k], carried[i + 1, k]
            carried[i, k], carried[i + 1, k] = cos * upper + sin * lower, cos * lower - sin * upper
    work.size[0] = count


@_inner
def _subproblem(problem: Problem, work: Work, state: Array) -> float:
    """Solve with the active rows as equalities, into ``offset`` and ``targets``; return mu.

    With Z, y = carried and nu = mu - anchor:
        (diag(softness (curvature + mu)) - nu Z'Z) s = softness L'P x + Z'y
        U targets = y + nu Z s
    Newton's method on 1 / |s(mu)| = 1, which is concave and nearly linear, finds mu.
    """
    count, carried, soft, curve = work.size[0], work.carried, problem.softness, problem.curvature
    r0, r1 = soft[0] * _dot4(problem.pull, 0, state), soft[1] * _dot4(problem.pull, 1, state)
    r2, r3 = soft[2] * _dot4(problem.pull, 2, state), soft[3] * _dot4(problem.pull, 3, state)
    g00 = g10 = g11 = g20 = g21 = g22 = g30 = g31 = g32 = g33 = 0.0
    for i in range(count):
        a, b, c, d, y = carried[i, 0], carried[i, 1], carried[i, 2], carried[i, 3], carried[i, 4]
        g00, g10, g11, g20, g21 = g00 + a * a, g10 + b * a, g11 + b * b, g20 + c * a, g21 + c * b
        g22, g30, g31, g32, g33 = g22 + c * c, g30 + d * a, g31 + d * b, g32 + d * c, g33 + d * d
        r0, r1, r2, r3 = r0 + a * y, r1 + b * y, r2 + c * y, r3 + d * y

    mu = trial = work.ball[0]
    highest = GROWTH * (mu + problem.anchor)
    s0 = s1 = s2 = s3 = 0.0
    for _ in range(40):
        mu = trial
        nu = mu - problem.anchor
        # L D L' of the 4 x 4 matrix, with D's reciprocals in d.
        d0 = 1 / (soft[0] * (curve[0] + mu) - nu * g00)
        e10, e20, e30 = -nu * g10, -nu * g20, -nu * g30
        l10, l20, l30 = e10 * d0, e20 * d0, e30 * d0
        d1 = 1 / (soft[1] * (curve[1] + mu) - nu * g11 - l10 * e10)
        e21, e31 = -nu * g21 - l20 * e10, -nu * g31 - l30 * e10
        l21, l31 = e21 * d1, e31 * d1
        d2 = 1 / (soft[2] * (curve[2] + mu) - nu * g22 - l20 * e20 - l21 * e21)
        e32 = -nu * g32 - l30 * e20 - l31 * e21
        l32 = e32 * d2
        d3 = 1 / (soft[3] * (curve[3] + mu) - nu * g33 - l30 * e30 - l31 * e31 - l32 * e32)
        f1 = r1 - l10 * r0
        f2 = r2 - l20 * r0 - l21 * f1
        s3 = (r3 - l30 * r0 - l31 * f1 - l32 * f2) * d3
        s2 = f2 * d2 - l32 * s3
        s1 = f1 * d1 - l21 * s2 - l31 * s3
        s0 = r0 * d0 - l10 * s1 - l20 * s2 - l30 * s3
        square = s0 * s0 + s1 * s1 + s2 * s2 + s3 * s3
        if abs(square - 1) < 1e-11:
            break
        # -d|s|^2 / (2 dmu) = s' (L D L')^-1 w, with w = (softness - Z'Z) s.
        w0 = soft[0] * s0 - (g00 * s0 + g10 * s1 + g20 * s2 + g30 * s3)
        w1 = soft[1] * s1 - (g10 * s0 + g11 * s1 + g21 * s2 + g31 * s3) - l10 * w0
        w2 = soft[2] * s2 - (g20 * s0 + g21 * s1 + g22 * s2 + g32 * s3) - l20 * w0 - l21 * w1
        w3 = soft[3] * s3 - (g30 * s0 + g31 * s1 + g32 * s2 + g33 * s3)
        w3 -= l30 * w0 + l31 * w1 + l32 * w2
        f1 = s1 - l10 * s0
        f2 = s2 - l20 * s0 - l21 * f1
        f3 = s3 - l30 * s0 - l31 * f1 - l32 * f2
        slope = s0 * w0 * d0 + f1 * w1 * d1 + f2 * w2 * d2 + f3 * w3 * d3
        trial = min(max(mu + (np.sqrt(square) - 1) * square / max(slope, 1e-300), 0.0), highest)
        if abs(trial - mu) <= 1e-13 * mu:
            break
    work.offset[0], work.offset[1], work.offset[2], work.offset[3] = s0, s1, s2, s3

    targets, factor = work.targets, work.factor
    for i in range(count - 1, -1, -1):
        total = carried[i, 4] + (mu - problem.anchor) * _dot4(carried, i, work.offset)
        for j in range(np.uint64(i + 1), np.uint64(count)):
            total -= factor[i, j] * targets[j]
        targets[i] = total * work.reciprocal[i]
    return mu


@_inner
def _predict(problem: Problem, work: Work, state: Array) -> None:
    """Turn the multipliers into moves and slacks, simulate them, and measure every row."""
    horizon, moves, slacks, path = problem.horizon, work.combined, work.slacks, work.path
    for j in range(horizon + 4):
        moves[j] = 0.0
    for j in range(horizon):
        slacks[j] = 0.0
    for i in range(work.size[0]):
        row, weight = work.active[i], work.signs[i] * work.multipliers[i]
        slacks[problem.step[row]] += problem.give[row] * work.multipliers[i]
        for j in range(horizon + 4):
            moves[j] -= weight * problem.normals[row, j]

    tube, offset, closed, push = problem.tube, work.offset, problem.closed, problem.push
    z = (
        state[0] - _dot4(tube, 0, offset),
        state[1] - _dot4(tube, 1, offset),
        state[2] - _dot4(tube, 2, offset),
        state[3] - _dot4(tube, 3, offset),
    )
    for i in range(horizon):
        path[0, i], path[1, i], path[2, i], path[3, i] = z
        z = (
            _dot4(closed, 0, z) + push[0] * moves[i],
            _dot4(closed, 1, z) + push[1] * moves[i],
            _dot4(closed, 2, z) + push[2] * moves[i],
            _dot4(closed, 3, z) + push[3] * moves[i],
        )
    path[0, horizon], path[1, horizon], path[2, horizon], path[3, horizon] = z

    values, excess, scale = work.values, work.excess, problem.scale
    for quantity in range(QUANTITIES):
        a, b = problem.quantities[quantity, 0], problem.quantities[quantity, 1]
        c, d = problem.quantities[quantity, 2], problem.quantities[quantity, 3]
        direct = problem.move_volts if quantity == QUANTITIES - 1 else 0.0
        for i in range(horizon):
            row = np.uint64(quantity * horizon + i)
            value = a * path[0, i] + b * path[1, i] + c * path[2, i] + d * path[3, i]
            values[row] = (value + direct * moves[i]) * scale[row]
            excess[row] = abs(values[row]) - problem.bound[row] - problem.give[row] * slacks[i]
    ends, last = problem.terminal, slacks[horizon - 1]
    for i in range(ends.shape[1]):
        row = np.uint64(QUANTITIES * horizon + i)
        value = ends[0, i] * z[0] + ends[1, i] * z[1] + ends[2, i] * z[2] + ends[3, i] * z[3]
        values[row] = value * scale[row]
        excess[row] = abs(values[row]) - problem.bound[row] - problem.give[row] * last


@_inner
def _lower_bound(problem: Problem, work: Work, state: Array) -> float:
    """Return a bound under the cost of every point that meets hard limits (weak duality)."""
    total = reach = 0.0
    for i in range(work.size[0]):
        row = work.active[i]
        gap = work.signs[i] * _dot4(problem.start, row, state) - problem.bound[row]
        total += work.multipliers[i] * gap
    for j in range(problem.horizon):
        total -= work.combined[j] ** 2 / 2
    for j in range(4):
        reach += work.combined[problem.horizon + j] ** 2 / problem.softness[j]
    return total - np.sqrt(reach)


@_inner
def _active_error(problem: Problem, work: Work) -> float:
    """Put into ``targets`` how far each active row is from its bound; return the largest."""
    largest = 0.0
    for i in range(work.size[0]):
        row = work.active[i]
        allowed = problem.bound[row] + problem.give[row] * work.slacks[problem.step[row]]
        work.targets[i] = work.signs[i] * work.values[row] - allowed
        largest = max(largest, abs(work.targets[i]))
    return largest


@_inner
def _is_stationary(problem: Problem, work: Work, state: Array) -> bool:
    """Check, without the factor, that s is on the sphere and minimises the Lagrangian."""
    optimal = True
    square = 0.0
    for j in range(4):
        force = _dot4(problem.pull, j, state)
        force -= work.combined[problem.horizon + j] / np.sqrt(problem.softness[j])
        optimal &= abs(force / (problem.curvature[j] + work.ball[0]) - work.offset[j]) <= 1e-6
        square += work.offset[j] ** 2
    return optimal and abs(square - 1) <= 1e-6


@_inner
def _iterate(problem: Problem, work: Work, state: Array, limit: int) -> tuple[int, int]:
    """Go from the multipliers in ``work`` to the optimum; return a status and the iterations."""
    count, multipliers, targets = work.size[0], work.multipliers, work.targets
    for i in range(count):
        row = work.active[i]
        targets[i] = work.signs[i] * _dot4(problem.drive, row, state) - problem.bound[row]
    _forward(work.factor, work.reciprocal, count, targets)
    for i in range(count):
        work.carried[i, 4] = targets[i]

    refinements = 0
    for iteration in range(1, limit + 1):
        count, highest = work.size[0], GROWTH * (work.ball[0] + problem.anchor)
        mu = _subproblem(problem, work, state)
        share, blocking, weight = 1.0, -1, 0.0
        for i in range(count):
            if targets[i] < 0 and multipliers[i] <= share * (multipliers[i] - targets[i]):
                share, blocking = multipliers[i] / (multipliers[i] - targets[i]), i
        for i in range(count):
            multipliers[i] = max(share * targets[i] + (1 - share) * multipliers[i], 0.0)
            weight = max(weight, multipliers[i])
        work.ball[0] = share * mu + (1 - share) * work.ball[0]
        if not weight + mu < np.inf:
            return FAILED, iteration
        if blocking >= 0:
            _drop(work, blocking)
            continue
        _predict(problem, work, state)
        if problem.ceiling < np.inf and _lower_bound(problem, work, state) > problem.ceiling:
            return INFEASIBLE, iteration
        if mu >= 0.999 * highest:
            continue
        for i in range(count):
            work.excess[work.active[i]] = 0.0
        tolerance = TOLERANCE + ROUNDING * weight
        worst, row = tolerance, -1
        for j in range(len(work.excess)):
            if work.excess[j] > worst:
                worst, row = work.excess[j], j
        if row < 0:
            error = _active_error(problem, work)
            if error > tolerance + 10 * TOLERANCE and refinements < REFINEMENTS:
                _forward(work.factor, work.reciprocal, count, targets)
                for i in range(count):
                    work.carried[i, 4] += targets[i]
                refinements += 1
                continue
            optimal = error <= 100 * tolerance and _is_stationary(problem, work, state)
            return (SOLVED if optimal else FAILED), iteration
        if count == len(multipliers):
            return FAILED, iteration
        _add(problem, work, row, 1.0 if work.values[row] > 0 else -1.0, state)
    return FAILED, limit


@_compiled
def solve_states(
    problem: Problem,
    work: Work,
    states: Array,
    limit: int,
    voltages: Array,
    statuses: NDArray[np.int8],
) -> int:
    """Solve for each state in turn, starting from the last one's rows; return the iterations.

    ``limit`` caps the iterations of one state. Only a ``SOLVED`` state has a voltage.
    """
    total = 0
    for index in range(len(states)):
        state, square = states[index], 0.0
        for j in range(4):
            work.offset[j] = _dot4(problem.tube_inverse, j, state)
            square += work.offset[j] ** 2
        status, left, volts = FAILED, limit, 0.0
        if square <= 1:  # inside the tube the nominal trajectory rests at the origin
            status, work.size[0], work.ball[0] = SOLVED, 0, 0.0
        while status == FAILED and left > 0:
            cold = work.size[0] == 0
            status, used = _iterate(problem, work, state, left)
            left -= used
            if status == SOLVED:
                volts = problem.move_volts * work.combined[0]
                for j in range(4):
                    volts += problem.quantities[QUANTITIES - 1, j] * work.path[j, 0]
            elif status == INFEASIBLE or left > 0:  # at the cap, the next solve carries on
                work.size[0], work.ball[0] = 0, 0.0
            if cold:
                break
        for j in range(4):
            volts += problem.tube_volts[j] * work.offset[j]
        voltages[index] = volts if status == SOLVED else np.nan
        statuses[index] = status
        total += limit - left
    return total
