"""The same MPC on other solvers. Each builder returns a law: state to volts, NaN on failure."""

import contextlib
import importlib
import io
import os
import sys
import tempfile
import warnings
from collections.abc import Callable

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from sigi_common.arrays import Array
from sigi_control.design import Design
from sigi_control.mpc.problem import condense
from sigi_synthesis.mpc_reference import reference_mpc

Law = Callable[[Array], float]


def cvxpy_clarabel(design: Design) -> Law:
    """The usual tools: a parametrised problem, compiled once, with default settings."""
    mpc = reference_mpc(design)

    def law(state: Array) -> float:
        mpc.state.value = state
        with contextlib.suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            mpc.problem.solve(solver=cp.CLARABEL)
            if mpc.inputs.value is not None:
                return float(mpc.inputs.value[0])
        return np.nan

    return law


def direct_clarabel(design: Design) -> Law:
    """One Clarabel solver, of which only the right-hand side is updated."""
    mpc = reference_mpc(design)
    sides = []
    for state in np.eye(5, 4):  # the last is the origin
        mpc.state.value = state
        data = mpc.problem.get_problem_data(cp.CLARABEL)[0]
        sides.append(data["b"].copy())
    slope = (np.array(sides[:4]) - sides[4]).T
    columns = data[cp.settings.PARAM_PROB].var_id_to_col
    first = {variable.name(): columns[variable.id] for variable in mpc.problem.variables()}
    output = np.zeros(len(data["c"]))
    output[first["offset"] : first["offset"] + 4] = design.K_tube @ design.tube_factor
    output[first["inputs"]] = design.input_limit
    dims, settings = data["dims"], clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False
    cones = [clarabel.ZeroConeT(dims.zero), clarabel.NonnegativeConeT(dims.nonneg)]
    cones += [clarabel.SecondOrderConeT(size) for size in dims.soc]
    quadratic = sparse.triu(data["P"]).tocsc()
    solver = clarabel.DefaultSolver(quadratic, data["c"], data["A"], sides[4], cones, settings)

    def law(state: Array) -> float:
        solver.update(b=sides[4] + slope @ state)
        result = solver.solve()
        return float(output @ result.x) if "Solved" in str(result.status) else np.nan

    return law


def cvxpygen_ecos(design: Design) -> Law:
    """C code that cvxpygen generates for ECOS. It needs cmake and a compiler."""
    from cvxpygen import cpg

    mpc = reference_mpc(design)
    mpc.state.value = np.zeros(4)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.path.insert(0, os.getcwd())
        with contextlib.redirect_stdout(io.StringIO()):
            cpg.generate_code(mpc.problem, code_dir="generated_mpc", solver="ECOS")
        generated = importlib.import_module("generated_mpc.cpg_module")
    parameters, updated = generated.cpg_params(), generated.cpg_updated()
    updated.state = True
    tube_volts = (design.K_tube @ design.tube_factor)[0]

    def law(state: Array) -> float:
        parameters.state = list(state)
        result = generated.solve(updated, parameters)
        if result.cpg_info.status not in (0, 10):  # solved, or solved inaccurately
            return np.nan
        return float(
            tube_volts @ result.cpg_prim.offset + design.input_limit * result.cpg_prim.inputs[0]
        )

    return law


def daqp_root_search(design: Design) -> Law:
    """DAQP on Sigi's condensed problem, inside a search for the ball's multiplier.

    The active set and the multiplier carry over from each solve to the next.
    """
    import daqp

    problem, steps = condense(design), design.horizon
    slack = np.zeros((len(problem.bound), steps))
    slack[np.arange(len(slack)), problem.step] = -problem.give
    moved = np.hstack([problem.normals[:, :steps], -problem.start @ problem.tube])
    rows = np.block([[moved, slack], [-moved, slack]])
    ball = slice(steps, steps + 4)
    hessian, linear = np.eye(2 * steps + 4), np.zeros(2 * steps + 4)
    model, last = daqp.Model(), [1.0]
    model.setup(hessian, linear, rows, np.tile(problem.bound, 2))
    model.settings = {"primal_tol": 1e-7, "fval_bound": 1e30}

    def law(state: Array) -> float:
        if np.linalg.norm(problem.tube_inverse @ state) <= 1:
            return float(design.K_tube[0] @ state)
        linear[ball], shift = -problem.pull @ state, problem.start @ state
        bounds = np.append(problem.bound - shift, problem.bound + shift)
        low, high, mu, before = 0.0, np.inf, last[0], None
        for _ in range(60):
            hessian[ball, ball] = np.diag(problem.curvature + mu)
            model.update(H=hessian, f=linear, bupper=bounds)
            point, _, flag, _ = model.solve()
            if flag < 0:
                break
            length = np.linalg.norm(point[ball])
            error = 1 / length - 1
            if abs(error) < 1e-5:
                last[0], nominal = mu, state - problem.tube @ point[ball]
                volts = problem.tube_inputs[0] @ point[ball] + problem.direct[-1, 0] * point[0]
                return float(volts + design.K_lqr[0] @ nominal)
            low, high = (mu, high) if error < 0 else (low, mu)
            trial = mu * length
            if before and error != before[1]:  # the secant of 1 / |s|, which is nearly linear
                trial = mu - error * (mu - before[0]) / (error - before[1])
            before = mu, error
            mu = trial if low < trial < high else min((low + high) / 2, 10 * mu)
        model.setup(hessian, linear, rows, bounds)
        return np.nan

    return law


PEERS = {
    "CVXPY with Clarabel": cvxpy_clarabel,
    "Clarabel, called directly": direct_clarabel,
    "cvxpygen with ECOS": cvxpygen_ecos,
    "DAQP in a root search": daqp_root_search,
}
