"""A dual active-set method whose subproblem holds the ball exactly.

Each iteration maximises the dual over the active rows' multipliers and the ball's. If that would
make a multiplier negative, it stops where the first one reaches zero and drops that row;
otherwise it adds the most violated row. The dual is concave, so it rises at every step.

The ball enters the active rows' Gram matrix with rank n, the number of states. One Cholesky factor
therefore serves every state and every multiplier of the ball, and the root search is n x n.

The kernels share one file because numba's cache notices a change only in a function's own file.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from sigi_common.arrays import Array
from sigi_common.compiling import compiled
from sigi_control.mpc.problem import Problem, Work
from sigi_model.plant_file import MAX_STATES

SOLVED, INFEASIBLE, FAILED = 0, 1, 2
TOLERANCE = 1e-9  # on rows of unit length
ROUNDING = 1e-14  # added to it per unit of the largest multiplier, which can pass 1e9
# Added to the Gram matrix's diagonal. It outweighs rounding, so the n x n system stays definite,
# and a dependent row needs no special case: its huge multiplier pushes another row out.
RIDGE = 1e-13
REFINEMENTS = 4  # passes that take the ridge's bias out again
GROWTH = 1e3  # of the ball's multiplier per iteration, for rows that cannot be met in the ball


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile without reference counts, which cost more than the arithmetic: nothing allocates."""
    fast = {"reassoc", "contract", "nsz", "arcp"}  # not the flags that assume NaN away
    return compiled(function, fastmath=fast, nogil=True, error_model="numpy", _nrt=False, **options)


# Inlining leaves one copy of the machine code, so a fresh and a cached solver round alike.
_inner = partial(_compiled, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)
_inlined = partial(_inner, inline="always")
SIDE = MAX_STATES + 1


@intrinsic
def _stack_memory(_context: Any) -> Any:
    """Reserve ``SIDE`` squared numbers on the stack, which unrolled loops keep in registers."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, context.get_data_type(numba.float64), size=SIDE * SIDE)

    return numba.types.CPointer(numba.float64)(), generate


@_inlined
def _states(problem: Problem) -> int:
    return len(problem.state_axes) or problem.push.shape[0]


@_inlined
def _inputs(problem: Problem) -> int:
    return len(problem.input_axes) or problem.push.shape[1]


@_inner
def _dot(problem: Problem, matrix: Array, row: int, vector: Array) -> float:
    """Return the product of a matrix's row with a vector of the states' size."""
    total = 0.0
    for j in range(_states(problem)):
        total += matrix[row, j] * vector[j]
    return total


@_inner
def _gap(problem: Problem, matrix: Array, row: int, sign: float, state: Array) -> float:
    """Return how far one side of a row is past its bound, for the row's part in ``matrix``."""
    return sign * (_dot(problem, matrix, row, state) - problem.centre[row]) - problem.bound[row]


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
    carried, pivot, n = work.carried, 1.0 + RIDGE, _states(problem)
    moves = normals.shape[1] - n
    for j in range(n):
        carried[count, j] = sign * normals[row, moves + j] * np.sqrt(problem.softness[j])
    carried[count, n] = _gap(problem, problem.drive, row, sign, state)
    for i in range(count):
        entry = column[i]
        work.factor[i, count] = entry
        pivot -= entry * entry
        for j in range(n + 1):
            carried[count, j] -= entry * carried[i, j]
    work.factor[count, count] = np.sqrt(max(pivot, RIDGE))
    work.reciprocal[count] = 1 / work.factor[count, count]
    for j in range(n + 1):
        carried[count, j] *= work.reciprocal[count]
    work.active[count], work.signs[count], work.multipliers[count] = row, sign, 0.0
    work.size[0] = count + 1


@_inner
def _drop(problem: Problem, work: Work, place: int) -> None:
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
        for k in range(_states(problem) + 1):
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
    n = _states(problem)
    gram, ldl, vectors = _stack_memory(), _stack_memory(), _stack_memory()
    right, s, w, f, pivots = 0, SIDE, 2 * SIDE, 3 * SIDE, 4 * SIDE  # places in ``vectors``
    for j in range(n):
        vectors[right + j] = soft[j] * _dot(problem, problem.pull, j, state)
        for k in range(n):
            gram[j * SIDE + k] = 0.0
    for i in range(count):
        for j in range(n):
            vectors[right + j] += carried[i, j] * carried[i, n]
            for k in range(j + 1):
                gram[j * SIDE + k] += carried[i, j] * carried[i, k]

    mu = trial = work.ball[0]
    highest = GROWTH * (mu + problem.anchor)
    for _ in range(40):
        mu = trial
        nu = mu - problem.anchor
        # L D L' of the matrix: L below the diagonal, (L D)' above it, and 1 / D in ``pivots``.
        for j in range(n):
            diagonal, forward = (
                soft[j] * (curve[j] + mu) - nu * gram[j * SIDE + j],
                vectors[right + j],
            )
            for k in range(j):
                entry = -nu * gram[j * SIDE + k]
                for i in range(k):
                    entry -= ldl[j * SIDE + i] * ldl[i * SIDE + k]
                ldl[k * SIDE + j], ldl[j * SIDE + k] = entry, entry * vectors[pivots + k]
                diagonal -= entry * ldl[j * SIDE + k]
                forward -= ldl[j * SIDE + k] * vectors[f + k]
            vectors[pivots + j], vectors[f + j] = 1 / diagonal, forward
        square = 0.0
        for back in range(n):
            j = n - 1 - back
            entry = vectors[f + j] * vectors[pivots + j]
            for k in range(j + 1, n):
                entry -= ldl[k * SIDE + j] * vectors[s + k]
            vectors[s + j] = entry
            square += entry * entry
        if abs(square - 1) < 1e-11:
            break
        # -d|s|^2 / (2 dmu) = s' (L D L')^-1 w, with w = (softness - Z'Z) s.
        slope = 0.0
        for j in range(n):
            entry, forward = soft[j] * vectors[s + j], vectors[s + j]
            for k in range(n):
                entry -= gram[max(j, k) * SIDE + min(j, k)] * vectors[s + k]
            for k in range(j):
                entry -= ldl[j * SIDE + k] * vectors[w + k]
                forward -= ldl[j * SIDE + k] * vectors[f + k]
            vectors[w + j], vectors[f + j] = entry, forward
            slope += forward * entry * vectors[pivots + j]
        trial = min(max(mu + (np.sqrt(square) - 1) * square / max(slope, 1e-300), 0.0), highest)
        if abs(trial - mu) <= 1e-13 * mu:
            break
    for j in range(n):
        work.offset[j] = vectors[s + j]

    targets, factor = work.targets, work.factor
    for i in range(count - 1, -1, -1):
        total = carried[i, n] + (mu - problem.anchor) * _dot(problem, carried, i, work.offset)
        for j in range(np.uint64(i + 1), np.uint64(count)):
            total -= factor[i, j] * targets[j]
        targets[i] = total * work.reciprocal[i]
    return mu


@_inner
def _predict(problem: Problem, work: Work, state: Array) -> None:
    """Turn the multipliers into moves and slacks, simulate them, and measure every row."""
    horizon, moves, slacks, path = problem.horizon, work.combined, work.slacks, work.path
    n, m = _states(problem), _inputs(problem)
    for j in range(len(moves)):
        moves[j] = 0.0
    for j in range(horizon):
        slacks[j] = 0.0
    for i in range(work.size[0]):
        row, weight = work.active[i], work.signs[i] * work.multipliers[i]
        slacks[problem.step[row]] += problem.give[row] * work.multipliers[i]
        for j in range(len(moves)):
            moves[j] -= weight * problem.normals[row, j]

    z, successor = _stack_memory(), _stack_memory()
    for j in range(n):
        z[j] = path[j, 0] = state[j] - _dot(problem, problem.tube, j, work.offset)
    for i in range(horizon):
        for j in range(n):
            value = 0.0
            for k in range(m):
                value += problem.push[j, k] * moves[np.uint64(i * m + k)]
            for k in range(n):
                value += problem.closed[j, k] * z[k]
            successor[j] = value
        for j in range(n):
            z[j] = path[j, np.uint64(i + 1)] = successor[j]

    values, excess, scale = work.values, work.excess, problem.scale
    weights, direct = _stack_memory(), _stack_memory()
    for quantity in range(len(problem.quantities)):
        for j in range(n):
            weights[j] = problem.quantities[quantity, j]
        for k in range(m):
            direct[k] = problem.direct[quantity, k]
        for i in range(horizon):
            row, value = np.uint64(quantity * horizon + i), 0.0
            for j in range(n):
                value += weights[j] * path[j, i]
            for k in range(m):
                value += direct[k] * moves[np.uint64(i * m + k)]
            values[row] = value = value * scale[row] - problem.centre[row]
            excess[row] = abs(value) - problem.bound[row] - problem.give[row] * slacks[i]
    ends, last, first = problem.terminal, slacks[horizon - 1], len(problem.quantities) * horizon
    for i in range(ends.shape[1]):
        row, value = np.uint64(first + i), 0.0
        for j in range(n):
            value += ends[j, i] * z[j]
        values[row] = value = value * scale[row] - problem.centre[row]
        excess[row] = abs(value) - problem.bound[row] - problem.give[row] * last


@_inner
def _lower_bound(problem: Problem, work: Work, state: Array) -> float:
    """Return a bound under the cost of every point that meets hard limits (weak duality)."""
    total, reach, moves = 0.0, 0.0, problem.horizon * _inputs(problem)
    for i in range(work.size[0]):
        gap = _gap(problem, problem.start, work.active[i], work.signs[i], state)
        total += work.multipliers[i] * gap
    for j in range(moves):
        total -= work.combined[j] ** 2 / 2
    for j in range(_states(problem)):
        reach += work.combined[moves + j] ** 2 / problem.softness[j]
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
    for j in range(_states(problem)):
        force = _dot(problem, problem.pull, j, state)
        force -= work.combined[problem.horizon * _inputs(problem) + j] / np.sqrt(
            problem.softness[j]
        )
        optimal &= abs(force / (problem.curvature[j] + work.ball[0]) - work.offset[j]) <= 1e-6
        square += work.offset[j] ** 2
    return optimal and abs(square - 1) <= 1e-6


@_inner
def _iterate(problem: Problem, work: Work, state: Array, limit: int) -> tuple[int, int]:
    """Go from the multipliers in ``work`` to the optimum; return a status and the iterations."""
    count, multipliers, targets = work.size[0], work.multipliers, work.targets
    for i in range(count):
        targets[i] = _gap(problem, problem.drive, work.active[i], work.signs[i], state)
    _forward(work.factor, work.reciprocal, count, targets)
    for i in range(count):
        work.carried[i, _states(problem)] = targets[i]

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
            _drop(problem, work, blocking)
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
                    work.carried[i, _states(problem)] += targets[i]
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
    inputs: Array,
    statuses: NDArray[np.int8],
) -> int:
    """Solve for each state in turn, starting from the last one's rows; return the iterations.

    ``limit`` caps the iterations of one state. States and inputs are deviations from the
    operating point, one per row. Only a ``SOLVED`` state has inputs.
    """
    total, n, m = 0, _states(problem), _inputs(problem)
    for index in range(len(states)):
        state, square = states[index], 0.0
        for j in range(n):
            work.offset[j] = _dot(problem, problem.tube_inverse, j, state)
            square += work.offset[j] ** 2
        status, left = FAILED, limit
        if square <= 1:  # inside the tube the nominal trajectory rests at the origin
            status, work.size[0], work.ball[0] = SOLVED, 0, 0.0
        while status == FAILED and left > 0:
            cold = work.size[0] == 0
            status, used = _iterate(problem, work, state, left)
            left -= used
            # At the cap, the next solve carries on from here.
            if status == INFEASIBLE or (status == FAILED and left > 0):
                work.size[0], work.ball[0] = 0, 0.0
            if cold:
                break
        for k in range(m):
            value = _dot(problem, problem.tube_inputs, k, work.offset)
            if not square <= 1:
                quantity = len(problem.quantities) - m + k
                for j in range(m):
                    value += problem.direct[quantity, j] * work.combined[j]
                for j in range(n):
                    value += problem.quantities[quantity, j] * work.path[j, 0]
            inputs[index, k] = value if status == SOLVED else np.nan
        statuses[index] = status
        total += limit - left
    return total
