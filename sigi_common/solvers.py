"""Solving cvxpy problems on MOSEK where it is licensed, and otherwise on Clarabel."""

import importlib.util
import sys
import warnings
from functools import cache
from typing import Any


@cache
def solver_name() -> str:
    """Return cvxpy's name for the solver in use. An unusable MOSEK gets one line of notice."""
    if importlib.util.find_spec("mosek") is None:
        return "CLARABEL"
    try:
        import mosek

        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except Exception as error:  # MOSEK's own error class exists only if its import worked
        reason = " ".join(str(error).split())[:100].rstrip(": ")
        print(f"sigi: MOSEK is installed but unusable ({reason}); using Clarabel", file=sys.stderr)
        return "CLARABEL"
    return "MOSEK"


def solve(problem: Any, time_limit: float | None = None, **clarabel_options: Any) -> bool:
    """Solve a cvxpy problem, and return whether its variables now hold a solution.

    An inaccurate solution counts: no solver's status is a proof, so callers check what they get.
    If MOSEK breaks down, Clarabel has its turn.
    """
    import cvxpy

    mosek_options = {}
    if time_limit is not None:
        mosek_options["MSK_DPAR_OPTIMIZER_MAX_TIME"] = float(time_limit)
        clarabel_options["time_limit"] = float(time_limit)
    attempts: list[tuple[str, dict[str, Any]]] = [("CLARABEL", clarabel_options)]
    if solver_name() == "MOSEK":
        attempts.insert(0, ("MOSEK", {"mosek_params": mosek_options}))
    for solver, options in attempts:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", message=r"\s*(Solution may be|The problem is)")
                problem.solve(solver=solver, **options)
        except cvxpy.SolverError:
            continue
        except BaseException as error:
            # A numerical breakdown in Clarabel is a Rust panic, whose class cannot be imported.
            if type(error).__name__ == "PanicException":
                continue
            raise
        return problem.status in (cvxpy.OPTIMAL, cvxpy.OPTIMAL_INACCURATE)
    return False
