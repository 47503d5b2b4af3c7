"""The paper's two SOS programs, and the small one that fits Q into the neurons' bounds.

The paper takes any V that falls on Q. The first program here takes the one that is least on Q's
boundary, so that a sublevel set can fill Q.

The paper's table of bases was not available, so these are Sigi's own. Q is q = alpha - |y|^2 >= 0,
and w+ is a kink's variable w at the next step.

    basis    V is quadratic in  squares in the first program  q is multiplied by
    states   y                  y, w                          each w
    neurons  y, w               y, w, w+                      each w and w+
    quartic  y, w               y, w, w+, every y_i y_j       those, and a sum of squares in y

Every basis has the second-order products of each w with every inequality of every kink, and of each
w with a sum of squares in (1, y). Two constraints that are both slack at the equilibrium are not
multiplied, since the decrease is zero there. A neuron whose kink is at the equilibrium has two
tight inequalities, and these multiply only other tight ones. In the second program q has a constant
multiplier, or a sum of squares in (1, y) in ``quartic``.
"""

from concurrent.futures import Future
from dataclasses import dataclass
from threading import Thread
from typing import Any

import cvxpy as cp
import numpy as np

from sigi_common.arrays import Array
from sigi_verification.checker.exact import storable
from sigi_verification.paper.identity import RESERVE, Identity
from sigi_verification.paper.lifting import Lifting
from sigi_verification.paper.polynomials import algebra_of
from sigi_verification.search.budget import Budget

_MARGIN = 1e-7  # the strict part of the decrease and of the containment, where V >= |y|^2


@dataclass(frozen=True)
class Basis:
    """Which monomials the programs use."""

    neurons: bool
    """Whether V depends on the neurons, so that the next step's are variables too."""
    quartic: bool
    """Whether the squares include products of two states, so that squares can multiply q."""

    def size(self, states: int, kinks: int) -> int:
        """Return the order of the largest Gram matrix."""
        return states + kinks * (1 + self.neurons) + self.quartic * states * (states + 1) // 2


def fit_q(lifting: Lifting, budget: Budget) -> dict | None:
    """Maximise alpha such that t (1 - |y+|^2) >= alpha - |y|^2: the image of Q lies in D."""
    states = len(lifting.frame)
    algebra = algebra_of(states, states + lifting.kinks)
    one, ball = (algebra.coefficients(f) for f in (algebra.forms(np.ones(1))[0], algebra.ball(1)))
    alpha, t = cp.Variable(), cp.Variable()
    room = one - algebra.sum_of_squares(algebra.forms(lifting.successor))
    target = t * room - (ball - (1 - alpha) * one)
    identity = Identity(algebra, target, algebra.ball(1), lifting.inequalities, tight=False)
    if not _solved(cp.Maximize(alpha), [*identity.constraints, t >= 1e-3, alpha <= 1], budget):
        return None
    if alpha.value <= 0:
        return None
    terms = identity.terms(1 / t.value)
    terms.append({"fact": 0, "others": [lifting.next_fact], "weights": [1 / float(t.value)]})
    return {"alpha": min(float(alpha.value), 1.0), "reach": terms}


def find_decrease(
    lifting: Lifting, alpha: float, basis: Basis, edge: Array, budget: Budget
) -> dict | None:
    """The first program: find V >= |y|^2 on D that falls at every step on Q.

    Of all such V it takes the least in the mean over ``edge``, weighted rows of (y, w) on the
    boundary of Q, so that a sublevel set can fill Q.
    """
    states, kinks = len(lifting.frame), lifting.kinks
    count = states + kinks
    used = count if basis.neurons else states
    lyapunov = cp.Variable((used, used), symmetric=True)
    entries = cp.vec(lyapunov, order="C")

    small = algebra_of(states, used)
    now = small.forms(np.eye(1 + used)[1:])
    excess = small.products(now, now) @ entries - small.sum_of_squares(now[:states])
    known = lifting.inequalities[: used - states, :, : 1 + used]
    positivity = Identity(small, excess, small.ball(1), known, tight=True)

    large = algebra_of(states, count + (used - states))
    shift = np.zeros((1 + used, 1 + large.variables))  # (1, y+, w+) in terms of (1, y, w, w+)
    shift[0, 0], shift[1 : 1 + states, : 1 + count] = 1.0, lifting.successor
    shift[1 + states :, 1 + count :] = np.eye(used - states)
    known = np.pad(lifting.inequalities, ((0, 0), (0, 0), (0, used - states)))
    if basis.neurons:
        known = np.vstack([known, lifting.inequalities @ shift])
    now, after = large.forms(np.eye(1 + used)[1:]), large.forms(shift[1:])
    fall = (large.products(now, now) - large.products(after, after)) @ entries
    fall -= _MARGIN * large.sum_of_squares(now[:states])
    decrease = Identity(large, fall, large.ball(alpha), known, tight=True, quartic=basis.quartic)

    moments = edge[:, :used].T @ edge[:, :used] / np.sum(edge[:, :states] ** 2)
    goal = cp.Minimize(moments.ravel() @ entries)
    if not _solved(goal, positivity.constraints + decrease.constraints, budget):
        return None
    return {
        "lyapunov": storable(np.pad(lyapunov.value, (0, count - used))),
        "floor": 1.0,
        "margin": _MARGIN,
        "positivity": positivity.terms(),
        "decrease": decrease.terms(),
    }


def find_level(
    lifting: Lifting, alpha: float, basis: Basis, lyapunov: Array, budget: Budget
) -> dict | None:
    """The second program: maximise the level that V exceeds wherever q <= 0 in D."""
    states = len(lifting.frame)
    used = len(lyapunov) if basis.neurons else states
    algebra = algebra_of(states, used)
    forms = algebra.forms(np.eye(1 + used))
    level = cp.Variable()
    value = algebra.products(forms[1:], forms[1:]) @ lyapunov[:used, :used].ravel()
    target = value - (level + _MARGIN) * algebra.coefficients(forms[0])
    identity = Identity(
        algebra,
        target,
        algebra.ball(1),
        lifting.inequalities[: used - states, :, : 1 + used],
        tight=False,
        quartic=basis.quartic,
        side=(lifting.next_fact, -algebra.ball(alpha)),
    )
    if not _solved(cp.Maximize(level), identity.constraints, budget) or level.value < RESERVE:
        return None
    return {"level": float(level.value), "containment": identity.terms()}


def _solved(goal: Any, constraints: list[Any], budget: Budget) -> bool:
    """Solve in a thread: Python acts on Ctrl-C only once a solver's native code has returned."""
    outcome: Future[bool] = Future()

    def work() -> None:
        try:
            outcome.set_result(
                budget.solve(cp.Problem(goal, constraints), strict=True, max_threads=1)
            )
        except BaseException as error:
            outcome.set_exception(error)

    # Unlike an executor's thread, a daemon does not hold up the program's exit.
    Thread(target=work, daemon=True).start()
    return outcome.result()
