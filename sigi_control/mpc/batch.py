"""The MPC at many states, on all cores.

States are sorted along a space-filling curve, so each solve starts from a neighbour's active rows.
Each solve ends by simulating its trajectory and checking the optimality conditions without the
factor. One that fails starts again from nothing; a second failure is an error, never a label.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from sigi_common.arrays import Array, Mask
from sigi_common.cluster import usable_cores
from sigi_control.design import Design
from sigi_control.mpc.active_set import FAILED, SOLVED, solve_states
from sigi_control.mpc.problem import condense, new_work
from sigi_control.mpc.solution import MpcError, checked_states, patient_limit

BLOCK = 1024  # states per cold start; fixed, so that no bit depends on the number of threads
BITS = 15  # per axis of the space-filling curve, where 63 bits hold that many


def mpc_inputs(design: Design, states: Array, threads: int | None = None) -> Array:
    """Return the softened MPC's inputs, one row for each row of states. They are not clipped.

    States and inputs are the plant's own, not deviations. Every solution has passed its
    optimality check; ``MpcError`` names a state that did not.
    """
    return _solve_all(design, states, True, threads)[0]


def mpc_voltages(design: Design, states: Array, threads: int | None = None) -> Array:
    """Return ``mpc_inputs`` for a plant with one input, such as the robot, as a flat array."""
    return mpc_inputs(design, states, threads).squeeze(axis=1)


def mpc_feasible(design: Design, states: Array, threads: int | None = None) -> Mask:
    """Tell, for one state per row, whether the MPC with hard limits has a solution."""
    return _solve_all(design, states, False, threads)[1] == SOLVED


def neighbour_order(design: Design, states: Array) -> NDArray[np.intp]:
    """Order deviations along a space-filling curve, with distance measured by the LQR's cost.

    Neighbours share most of their active rows, which makes a solve five times cheaper.
    """
    # The cost understates how much the first state, a position, decides which limits are met.
    size, units = design.state_count, design.state_box.binary_scale
    cost = design.P * np.outer(units, units)
    cost[0, 0] *= 3
    metric = np.linalg.cholesky(cost + 1e-12 * np.trace(cost) * np.eye(size)) / units[:, None]
    span, bits = 4 * (design.state_limits @ np.abs(metric)).max(), min(BITS, 63 // size)
    cells = (np.clip(states @ metric / span, -1, 1) + 1) * (2 ** (bits - 1) - 0.5)
    values = np.arange(2**bits)
    spread = np.sum([(values >> bit & 1) << size * bit for bit in range(bits)], axis=0)
    code = spread[cells.astype(np.int64)] @ (1 << np.arange(size)[::-1])
    for shift in (1, 2, 4, 8, 16, 32):  # read as a Gray code, the curve makes shorter jumps
        code ^= code >> shift
    return np.argsort(code, kind="stable")


def _solve_all(
    design: Design, states: Array, softened: bool, threads: int | None
) -> tuple[Array, NDArray[np.int8]]:
    states = checked_states(design, states)
    problem, deviations = condense(design, softened), states - design.setpoint
    # Where the law is odd, mirroring half of the states brings all of them closer together.
    signs = np.where(design.is_symmetric & (deviations @ design.K_lqr[0] < 0), -1.0, 1.0)[:, None]
    mirrored = deviations * signs
    order = neighbour_order(design, mirrored)
    inputs, statuses = np.empty((len(states), design.input_count)), np.empty(len(states), np.int8)

    def solve_block(first: int) -> None:
        chosen = order[first : first + BLOCK]
        found, status = np.empty((len(chosen), design.input_count)), np.empty(len(chosen), np.int8)
        limit = patient_limit(design)
        solve_states(problem, new_work(problem), mirrored[chosen], limit, found, status)
        inputs[chosen], statuses[chosen] = found, status

    with ThreadPoolExecutor(threads or usable_cores()) as pool:
        list(pool.map(solve_block, range(0, len(states), BLOCK)))
    if np.any(statuses == FAILED):
        raise MpcError(states[np.argmax(statuses == FAILED)])
    return design.holding_input + inputs * signs, statuses
