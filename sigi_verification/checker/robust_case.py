"""Quadratic Lyapunov functions for the robots of one case, and what their level sets imply."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from flint import arb, arb_mat, fmpq_mat

from sigi_verification.checker.exact import (
    diagonal,
    ends,
    is_semidefinite,
    matrix,
    numbers,
    require,
)
from sigi_verification.checker.robot_flow import BALLS, ONE, TERMS
from sigi_verification.checker.robot_step import ERRORS, INPUT, SIZE, WIDTH, Step
from sigi_verification.checker.rounding import TINY, surely_definite


@dataclass(frozen=True, eq=False)
class Sublevel:
    """The states with V = s' shape s <= level."""

    shape: Any
    inverse: Any
    level: arb


def weights(holder: Any, name: str, *shape: int) -> Any:
    """Read multipliers, as balls."""
    values = numbers(holder, name, *shape)
    require(np.all(values >= 0), "a multiplier is negative")
    return BALLS.array(values)[()]


def prove_decrease(
    entry: Any, step: Step, quadratics: list[Any], earlier: list[Sublevel]
) -> Sublevel:
    """Prove V(next) <= rate V + cost, and return the sublevel set to which V therefore falls.

    That holds wherever no quadratic of the estimate and the input is negative. V may lean on
    ``earlier`` functions, whose levels then add to the cost. By the Cauchy-Schwarz inequality, a
    remainder within the sum of some a_i has its square within the sum of a_i^2 / share_i, for any
    shares that add up to 1. The S-procedure joins these constraints in one matrix inequality.
    """
    values = numbers(entry, "shape", SIZE, SIZE)
    exact, shape = matrix(values), BALLS.array(values)
    positive = exact == exact.transpose() and is_semidefinite(exact, strictly=True)
    require(positive, "a Lyapunov function is not symmetric and positive")
    rate, shares = weights(entry, "rate"), weights(entry, "shares", 4, TERMS)
    require(rate < 1, "its Lyapunov function does not contract")
    require(all(share > 0 for share in shares.flat), "a share is zero")
    errors, remainders = weights(entry, "error_weights", 4), weights(entry, "remainder_weights", 4)
    costs = remainders * shares.sum(axis=1) @ (step.remainders * step.remainders / shares)
    before, cost = shape * rate, errors.sum() + costs[ONE]
    for weight, other in zip(weights(entry, "support", len(earlier)), earlier, strict=True):
        before, cost = before + other.shape * weight, cost + other.level * weight
    graph = np.vstack([step.estimate, BALLS.array(np.eye(WIDTH)[INPUT])])
    room = _joined(before, [arb(0), *errors, *remainders]) - _congruent(shape, step.after)
    room -= _congruent(np.diag(costs[:ONE]), step.terms)
    multipliers = weights(entry, "constraint_weights", len(quadratics))
    for quadratic, multiplier in zip(quadratics, multipliers, strict=True):
        room -= _congruent(quadratic * multiplier, graph)
    require(_is_semidefinite(room), "the Lyapunov function does not fall at a sample")
    return Sublevel(shape, np.array(arb_mat(exact.inv()).tolist()), cost / (1 - rate))


def sizes(rows: Any, sets: list[Sublevel], input_limit: float) -> Any:
    """Bound |row . v| for each row, over the states in all ``sets``, any errors and any input."""
    found = []
    for row in rows:
        own = row[:SIZE]
        square = reduce(arb.min, [own @ one.inverse @ own * one.level for one in sets])
        rest = abs(row[INPUT]) * input_limit + abs(row[ERRORS]).sum()
        found.append(square.abs_upper().sqrt() + rest)
    return np.array(found)


def prove_domain(entry: Any, step: Step, sets: list[Sublevel], inverse_axes: Any) -> None:
    """Prove that in all ``sets``, and with any errors, the estimate is inside an ellipsoid."""
    levels, errors = weights(entry, "level_weights", len(sets)), weights(entry, "domain_weights", 4)
    shape = sum(one.shape * weight for one, weight in zip(sets, levels, strict=True))
    total = levels @ [one.level for one in sets] + errors.sum()
    seen = inverse_axes @ np.hstack([step.estimate[:, :SIZE], step.estimate[:, ERRORS]])
    room = _joined(shape, errors) - _congruent(np.eye(4), seen)
    require(total < 1 and _is_semidefinite(room), "the estimate leaves the network's domain")


def prove_start(entry: Any, step: Step, shape: Any, axes: Any) -> None:
    """Prove s' shape s <= 1 when the robot starts at axes @ w, for any |w| <= 1."""
    errors = weights(entry, "start_weights", 4)
    allowed = np.diag([1 - errors.sum()] * 4 + list(errors))
    for start in step.starts:  # V is convex, so the two ends stand for every mixture
        room = allowed - _congruent(shape, np.hstack([start[:, :4] @ axes, start[:, 4:]]))
        require(_is_semidefinite(room), "its region is larger than its level set")


def _congruent(square: Any, rows: Any) -> Any:
    """Return rows' square rows."""
    right = arb_mat(rows.tolist())
    return np.array((right.transpose() * arb_mat(square.tolist()) * right).tolist())


def _joined(square: Any, entries: Any) -> Any:
    """Return the matrix with ``square`` and then ``entries`` along its diagonal."""
    result = np.diag([0] * SIZE + list(entries))
    result[:SIZE, :SIZE] = square
    return result


def _is_semidefinite(square: Any) -> bool:
    """Whether x' M x >= 0 for every M in the balls: their radii are taken off the diagonal."""
    if _is_clearly_definite(square + square.T):
        return True
    pairs = [[ends(arb(entry)) for entry in row] for row in square + square.T]
    middle = fmpq_mat([[low + high for low, high in row] for row in pairs])
    widths = fmpq_mat([[high - low for low, high in row] for row in pairs])
    sums = (sum(row) / 2 for row in (widths + widths.transpose()).tolist())
    return is_semidefinite(middle - diagonal(sums))


@np.errstate(all="ignore")
def _is_clearly_definite(symmetric: Any) -> bool:
    """The same in floating point, which is much faster. False says nothing."""
    middle = np.triu(symmetric.astype(float))
    middle += np.triu(middle, 1).T
    if not np.isfinite(middle).all():
        return False
    distances = (symmetric - BALLS.array(middle)).flat
    radii = np.reshape([float(ball.abs_upper()) for ball in distances], middle.shape)
    # Twice the sums pays for the rounding of the radii and of the sums themselves.
    form = middle - np.diag(2 * radii.sum(axis=1) + TINY)
    return bool(np.isfinite(form).all() and surely_definite(form, np.eye(len(form))[None])[0])
