"""The tube MPC, condensed to a least-norm problem with one ball.

Write the nominal input as v_i = K_lqr z_i + c_i and the first nominal state as z_0 = x - L s.
By the Riccati equation, half the MPC's cost is then

    (z_0' P z_0 + |moves|^2 + |slacks|^2) / 2,   moves = sqrt(R + B'PB) c, slacks = sqrt(rho) eps

to be minimised over |s| <= 1 and, for each limit at each step and each terminal row,

    |effect . moves + start . z_0 - centre| <= bound + give * slacks[step].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigi_common.arrays import Array
from sigi_control.design import Design

UNROLLED = ((4, 1),)  # the numbers of states and inputs that get machine code of their own


class Problem(NamedTuple):
    """Constant data of the solver. Row ``quantity * horizon + step``; terminal rows come last.

    The multiplier of the ball changes with the state, but the solver's factor is always that of
    ``anchor``, for which s has the inverse curvature ``softness``. Rows have unit length there.
    The lengths of ``state_axes`` and ``input_axes`` are part of the type, so the compiler unrolls
    the loops over them. They are empty for other sizes, which all share one compiled solver.
    """

    state_axes: tuple[int, ...]
    input_axes: tuple[int, ...]
    horizon: int
    closed: Array  # A + B K_lqr
    push: Array  # the moves' effect on the next state
    direct: Array  # and on each quantity, of which only the inputs depend on them
    quantities: Array  # the limited rows of the state, and then K_lqr
    terminal: Array  # states x rows
    tube: Array  # L, turned so that L'PL is diagonal
    tube_inverse: Array
    tube_inputs: Array  # K_tube L
    curvature: Array  # the diagonal of L'PL
    pull: Array  # L'P
    anchor: float
    softness: Array  # 1 / (curvature + anchor)
    normals: Array  # effect, then start L sqrt(softness)
    drive: Array  # start (I - L softness L'P)
    start: Array
    centre: Array
    bound: Array
    give: Array
    step: NDArray[np.int64]
    scale: Array  # what each row was multiplied with
    ceiling: float  # no feasible point costs more; infinite once the limits are softened


class Work(NamedTuple):
    """What one solve leaves for the next: the active rows, their multipliers and their factor."""

    size: NDArray[np.int64]  # one entry: how many rows are active
    ball: Array  # one entry: the ball's multiplier
    active: NDArray[np.int64]
    signs: Array
    multipliers: Array
    targets: Array
    factor: Array  # upper triangle U, with U'U the Gram matrix of the active rows
    reciprocal: Array  # of its diagonal
    carried: Array  # U'^-1 [start L softness, drive x - centre - bound]
    offset: Array  # s
    combined: Array  # minus the active normals, weighted: its head is the moves
    slacks: Array
    path: Array  # the nominal states, one column for each step
    values: Array  # of each row less its centre
    excess: Array  # of each row over its bound


def condense(design: Design, softened: bool = True) -> Problem:
    """Build the solver's data, for the softened MPC or for the one with hard limits."""
    horizon, (states, inputs) = design.horizon, design.B.shape
    moves, closed = horizon * inputs, design.A + design.B @ design.K_lqr
    move_inputs = np.linalg.inv(np.linalg.cholesky(design.R + design.B.T @ design.P @ design.B)).T
    quantities = np.vstack([design.rows, design.K_lqr])
    direct = np.vstack([np.zeros((len(design.rows), inputs)), move_inputs])
    push = design.B @ move_inputs

    _, lengths, turn = np.linalg.svd(cost_root(design).T @ design.tube_factor)
    tube, curvature = design.tube_factor @ turn.T, lengths**2
    pull = tube.T @ design.P

    # responses[i] maps (moves, z_0) to z_i.
    responses = np.zeros((horizon + 1, states, moves + states))
    responses[0, :, moves:] = np.eye(states)
    for i in range(horizon):
        responses[i + 1] = closed @ responses[i]
        responses[i + 1, :, i * inputs : (i + 1) * inputs] = push
    staged = np.einsum("qs,isc->qic", quantities, responses[:-1])
    staged[:, :, :moves] += np.stack([np.kron(np.eye(horizon), row) for row in direct])
    rows = np.vstack([*staged, design.terminal_rows @ responses[-1]])
    effect, start = rows[:, :moves], rows[:, moves:]

    ends, stage = len(design.terminal_rows), design.nominal_bounds
    low = np.append(np.repeat(stage.low, horizon), -design.terminal_lower)
    high = np.append(np.repeat(stage.high, horizon), np.ones(ends))
    step = np.append(np.tile(np.arange(horizon), len(quantities)), np.full(ends, horizon - 1))
    give = np.append(np.repeat(design.stage_give, horizon), design.terminal_give)
    give *= design.slack_penalty**-0.5 if softened else 0.0

    # The ball's multiplier runs from 0 to many times the slack penalty; anchor between them.
    farthest = np.maximum(design.limits, design.lower_limits)
    box, held = farthest[:states], farthest[-inputs:]
    anchor = design.slack_penalty if softened else float(np.abs(pull @ box).max())
    softness = 1 / (curvature + anchor)
    normals = np.hstack([effect, start @ tube * np.sqrt(softness)])
    length = np.sqrt((normals**2).sum(axis=1) + give**2)
    scale = 1 / np.where(length > 0, length, 1.0)
    start = start * scale[:, None]

    stage_cost = box @ np.abs(design.Q) @ box + held @ np.abs(design.R) @ held
    ceiling = (horizon * stage_cost + box @ np.abs(design.P) @ box) / 2
    unrolled = (states, inputs) in UNROLLED
    units = design.state_box.binary_scale
    return Problem(
        state_axes=tuple(range(states * unrolled)),
        input_axes=tuple(range(inputs * unrolled)),
        horizon=horizon,
        closed=np.ascontiguousarray(closed),
        push=np.ascontiguousarray(push),
        direct=np.ascontiguousarray(direct),
        quantities=np.ascontiguousarray(quantities),
        terminal=np.ascontiguousarray(design.terminal_rows.T),
        tube=np.ascontiguousarray(tube),
        tube_inverse=np.ascontiguousarray(np.linalg.inv(tube / units[:, None]) / units),
        tube_inputs=np.ascontiguousarray(design.K_tube @ tube),
        curvature=curvature,
        pull=np.ascontiguousarray(pull),
        anchor=float(anchor),
        softness=softness,
        normals=np.ascontiguousarray(normals * scale[:, None]),
        drive=np.ascontiguousarray(start - start @ (tube * softness) @ pull),
        start=np.ascontiguousarray(start),
        centre=(high + low) / 2 * scale,
        bound=(high - low) / 2 * scale,
        give=give * scale,
        step=step.astype(np.int64),
        scale=scale,
        ceiling=np.inf if softened else float(ceiling),
    )


def cost_root(design: Design) -> Array:
    """Return M with M M' = P, also where a state that has no cost makes P singular."""
    units = design.state_box.binary_scale
    values, vectors = np.linalg.eigh(design.P * np.outer(units, units))
    return vectors * np.sqrt(np.maximum(values, 1e-16 * values[-1])) / units[:, None]


def new_work(problem: Problem) -> Work:
    """Allocate a solver's memory, with no active rows."""
    horizon, rows, states = problem.horizon, len(problem.bound), len(problem.closed)
    room = problem.normals.shape[1] + horizon + 4  # the variables, and a few dependent rows
    return Work(
        size=np.zeros(1, np.int64),
        ball=np.zeros(1),
        active=np.zeros(room, np.int64),
        signs=np.zeros(room),
        multipliers=np.zeros(room),
        targets=np.zeros(room),
        factor=np.zeros((room, room)),
        reciprocal=np.zeros(room),
        carried=np.zeros((room, states + 1)),
        offset=np.zeros(states),
        combined=np.zeros(problem.normals.shape[1]),
        slacks=np.zeros(horizon),
        path=np.zeros((states, horizon + 1)),
        values=np.zeros(rows),
        excess=np.zeros(rows),
    )
