"""The MPC at many states, on all cores."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from sigi_control.design_file import Design
from sigi_control.mpc.active_set import FAILED, SOLVED, solve_states
from sigi_control.mpc.problem import condense, new_work
from sigi_control.mpc.solution import MpcError, checked_states, patient_limit
from sigi_model.arrays import Array, Mask
from sigi_model.cluster import usable_cores

BLOCK = 1024  # states per cold start; fixed, so that no bit depends on the number of threads
BITS = 15  # per axis of the space-filling curve


def mpc_voltages(design: Design, states: Array, threads: int | None = None) -> Array:
    """Return the softened MPC's voltage at one state per row. It is not clipped.

    Every solution has passed its optimality check; ``MpcError`` names a state that did not.
    """
    return _solve_all(design, states, True, threads)[0]


def mpc_feasible(design: Design, states: Array, threads: int | None = None) -> Mask:
    """Tell, for one state per row, whether the MPC with hard limits has a solution."""
    return _solve_all(design, states, False, threads)[1] == SOLVED


def neighbour_order(design: Design, states: Array) -> NDArray[np.intp]:
    """Order states along a space-filling curve, with distance measured by the LQR's cost.

    Neighbours share most of their active rows, which makes a solve five times cheaper.
    """
    # The cost understates how much the position decides which limits are met.
    metric = np.linalg.cholesky(design.P + np.diag([2 * design.P[0, 0], 0, 0, 0]))
    span = 4 * (design.state_limits @ np.abs(metric)).max()
    cells = (np.clip(states @ metric / span, -1, 1) + 1) * (2 ** (BITS - 1) - 0.5)
    values = np.arange(2**BITS)
    spread = np.sum([(values >> bit & 1) << 4 * bit for bit in range(BITS)], axis=0)
    code = spread[cells.astype(np.int64)] @ np.array([8, 4, 2, 1])
    for shift in (1, 2, 4, 8, 16, 32):  # read as a Gray code, the curve makes shorter jumps
        code ^= code >> shift
    return np.argsort(code, kind="stable")


def _solve_all(
    design: Design, states: Array, softened: bool, threads: int | None
) -> tuple[Array, NDArray[np.int8]]:
    states = checked_states(states)
    problem = condense(design, softened)
    # The law is odd, so mirroring half of the states brings all of them closer together.
    signs = np.where(states @ design.K_lqr[0] < 0, -1.0, 1.0)
    mirrored = states * signs[:, None]
    order = neighbour_order(design, mirrored)
    voltages, statuses = np.empty(len(states)), np.empty(len(states), np.int8)

    def solve_block(first: int) -> None:
        chosen = order[first : first + BLOCK]
        volts, status = np.empty(len(chosen)), np.empty(len(chosen), np.int8)
        limit = patient_limit(design)
        solve_states(problem, new_work(problem), mirrored[chosen], limit, volts, status)
        voltages[chosen], statuses[chosen] = volts, status

    with ThreadPoolExecutor(threads or usable_cores()) as pool:
        list(pool.map(solve_block, range(0, len(states), BLOCK)))
    if np.any(statuses == FAILED):
        raise MpcError(states[np.argmax(statuses == FAILED)])
    return voltages * signs, statuses
