"""What a search may spend: seconds of the clock, or units of counted work.

A unit of work is about a second of one desktop core. Each step of a search is charged by its
size, never by how long it took, so a search on work makes the same decisions on a slow machine
and with any number of cores. A search calls ``spend`` after each step, solves its programs with
``solve``, and reads no clock of its own.
"""

import copy
import math
import time
from typing import Any

from sigi_common.errors import InputError, quoted
from sigi_common.solvers import solve

MAX_BUDGET = 1e6
_MAX_ITERATIONS = 200  # Clarabel's own limit


class Budget:
    """An ``amount`` of work or, if ``timed``, of seconds from now.

    What is spent on a part of a budget is spent on the whole. A task in another process makes a
    budget of its own and returns what it ``spent``, which its caller then spends.
    """

    def __init__(self, amount: float = math.inf, timed: bool = False) -> None:
        self.amount, self.timed = amount, timed
        self._work = [0.0]  # shared with every part
        self._start = self._now()

    def _now(self) -> float:
        return time.monotonic() if self.timed else self._work[0]

    @property
    def spent(self) -> float:
        """What has been spent since this budget or part was made."""
        return self._now() - self._start

    @property
    def left(self) -> float:
        """What may still be spent; it is negative once the last step has overrun."""
        return self.amount - self.spent

    @property
    def exhausted(self) -> bool:
        """Whether nothing is left."""
        return self.left <= 0

    @property
    def progress(self) -> float:
        """The share that has been spent, from 0 to 1."""
        return 1.0 if self.exhausted else min(1.0, self.spent / self.amount)

    def spend(self, work: float) -> None:
        """Count a step's work. The clock alone drains a timed budget."""
        self._work[0] += work

    def part(self, share: float = 1.0, least: float = 0.0, most: float = math.inf) -> "Budget":
        """Return a ``share`` of what is left, held between ``least`` and ``most``."""
        part = copy.copy(self)
        part.amount, part._start = min(max(share * self.left, least), most), self._now()
        return part

    def solve(self, problem: Any, *, strict: bool = False, **clarabel_options: Any) -> bool:
        """Solve a cvxpy problem as ``solvers.solve`` does, and count its work.

        With ``strict``, the solver gives up when the budget ends.
        """
        if strict and self.exhausted:
            return False
        if self.timed:
            return solve(problem, self.left if strict else None, **clarabel_options)
        setup, iteration = _solver_work(problem)
        most = int(min(self.left / iteration + 1, _MAX_ITERATIONS)) if strict else _MAX_ITERATIONS
        # The number of threads would change the rounding.
        solved = solve(problem, **clarabel_options | {"max_iter": most, "max_threads": 1})
        iterations = problem.solver_stats.num_iters if problem.solver_stats else None
        self.spend(setup + iteration * (1 + (iterations or min(most, 20))))
        return solved


def chosen_budget(seconds: float, work: float | None) -> Budget:
    """Return a budget of ``work`` if that is given, or else of ``seconds``.

    Raises InputError unless the amount is above 0 and at most MAX_BUDGET.
    """
    timed = work is None
    amount = seconds if work is None else work
    if not 0 < amount <= MAX_BUDGET:
        name, unit = ("budget", "seconds") if timed else ("work", "units of work")
        remedy = f"give {unit}, above 0 and up to {MAX_BUDGET:.0f}"
        raise InputError(name, "", f"is {quoted(amount)}", remedy)
    return Budget(amount, timed)


def _solver_work(problem: Any) -> tuple[float, float]:
    """Return the work to state a conic program, and that of one interior-point iteration.

    A semidefinite cone with m entries puts a dense m by m block into each factorisation,
    and couples it to the other variables. The coefficients roughly match Clarabel's processor
    times on the searches' own programs.
    """
    from cvxpy.constraints import PSD

    orders = [limit.shape[0] for limit in problem.constraints if isinstance(limit, PSD)]
    orders += [one.shape[0] for one in problem.variables() if one.attributes["PSD"]]
    entries = [order * (order + 1) // 2 for order in orders]
    data = sum(math.prod(constant.shape) for constant in problem.objective.constants())
    unknowns = sum(variable.size for variable in problem.variables())
    free = sum(one.size for one in problem.variables() if not one.attributes["PSD"])
    cones = sum(4e-11 * m**3 + 3e-8 * m**2 + 1.2e-8 * m * free for m in entries)
    iteration = cones + 4e-6 * unknowns + 1e-7 * data
    return 0.008 + 0.003 * len(problem.constraints), 2e-4 + iteration
