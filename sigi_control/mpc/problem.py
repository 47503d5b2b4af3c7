"""The tube MPC, condensed to a least-norm problem with one ball.

Write the nominal input as v_i = K_lqr z_i + c_i and the first nominal state as z_0 = x - L s.
By the Riccati equation, half the MPC's cost is then

    (z_0' P z_0 + |moves|^2 + |slacks|^2) / 2,   moves = sqrt(R + B'PB) c, slacks = sqrt(rho) eps

to be minimised over |s| <= 1 and, for each limit at each step and each terminal row,

    |effect . moves + start . z_0| <= bound + give * slacks[step].
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sigi_control.design_file import Design
from sigi_model.arrays import Array

QUANTITIES = 7  # six state rows and the input


class Problem(NamedTuple):
    """Constant data of the solver. Row ``quantity * horizon + step``; terminal rows come last.

    The multiplier of the ball changes with the state, but the solver's factor is always that of
    ``anchor``, for which s has the inverse curvature ``softness``. Rows have unit length there.
    """

    horizon: int
    closed: Array  # A + B K_lqr
    push: Array  # a unit move's effect on the next state
    move_volts: float  # and on the input
    quantities: Array  # 7 x 4
    terminal: Array  # 4 x rows
    tube: Array  # L, turned so that L'PL is diagonal
    tube_inverse: Array
    tube_volts: Array  # K_tube L
    curvature: Array  # the diagonal of L'PL
    pull: Array  # L'P
    anchor: float
    softness: Array  # 1 / (curvature + anchor)
    normals: Array  # effect, then start L sqrt(softness)
    drive: Array  # start (I - L softness L'P)
    start: Array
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
    carried: Array  # U'^-1 [start L softness, drive x - bound]
    offset: Array  # s
    combined: Array  # minus the active normals, weighted: its head is the moves
    slacks: Array
    path: Array  # 4 x (horizon + 1) nominal states
    values: Array  # of each row, signed
    excess: Array  # of each row over its bound


def condense(design: Design, softened: bool = True) -> Problem:
    """Build the solver's data, for the softened MPC or for the one with hard limits."""
    horizon, b = design.horizon, design.B[:, 0]
    closed = design.A + design.B @ design.K_lqr
    move_volts = float(design.R[0, 0] + b @ design.P @ b) ** -0.5
    quantities = np.vstack([design.rows, design.K_lqr])

    _, lengths, turn = np.linalg.svd(np.linalg.cholesky(design.P).T @ design.tube_factor)
    tube, curvature = design.tube_factor @ turn.T, lengths**2
    pull = tube.T @ design.P

    # responses[i] maps (moves, z_0) to z_i.
    responses = np.zeros((horizon + 1, 4, horizon + 4))
    responses[0, :, horizon:] = np.eye(4)
    for i in range(horizon):
        responses[i + 1] = closed @ responses[i]
        responses[i + 1, :, i] = b * move_volts
    staged = np.einsum("qs,isc->qic", quantities, responses[:-1])
    staged[-1, :, :horizon] += move_volts * np.eye(horizon)
    rows = np.vstack([*staged, design.terminal_rows @ responses[-1]])
    effect, start = rows[:, :horizon], rows[:, horizon:]

    ends = len(design.terminal_rows)
    bound = np.append(np.repeat(design.tightened_limits, horizon), np.ones(ends))
    step = np.append(np.tile(np.arange(horizon), QUANTITIES), np.full(ends, horizon - 1))
    stage_give = np.append(np.abs(design.rows) @ design.state_slack, design.voltage_slack)
    give = np.append(
        np.repeat(stage_give, horizon), np.abs(design.terminal_rows) @ design.state_slack
    )
    give *= design.slack_penalty**-0.5 if softened else 0.0

    # The ball's multiplier runs from 0 to many times the slack penalty; anchor between them.
    anchor = design.slack_penalty if softened else float(np.abs(pull @ design.state_limits).max())
    softness = 1 / (curvature + anchor)
    normals = np.hstack([effect, start @ tube * np.sqrt(softness)])
    scale = 1 / np.sqrt((normals**2).sum(axis=1) + give**2)
    start = start * scale[:, None]

    box = design.state_limits
    stage_cost = box @ np.abs(design.Q) @ box + design.R[0, 0] * design.input_limit**2
    ceiling = (horizon * stage_cost + box @ np.abs(design.P) @ box) / 2
    return Problem(
        horizon=horizon,
        closed=np.ascontiguousarray(closed),
        push=b * move_volts,
        move_volts=move_volts,
        quantities=np.ascontiguousarray(quantities),
        terminal=np.ascontiguousarray(design.terminal_rows.T),
        tube=tube,
        tube_inverse=np.ascontiguousarray(np.linalg.inv(tube)),
        tube_volts=design.K_tube[0] @ tube,
        curvature=curvature,
        pull=pull,
        anchor=float(anchor),
        softness=softness,
        normals=np.ascontiguousarray(normals * scale[:, None]),
        drive=start - start @ (tube * softness) @ pull,
        start=np.ascontiguousarray(start),
        bound=bound * scale,
        give=give * scale,
        step=step.astype(np.int64),
        scale=scale,
        ceiling=np.inf if softened else float(ceiling),
    )


def new_work(problem: Problem) -> Work:
    """Allocate a solver's memory, with no active rows."""
    horizon, rows = problem.horizon, len(problem.bound)
    room = 2 * horizon + 8  # the number of variables, and a few dependent rows on their way out
    return Work(
        size=np.zeros(1, np.int64),
        ball=np.zeros(1),
        active=np.zeros(room, np.int64),
        signs=np.zeros(room),
        multipliers=np.zeros(room),
        targets=np.zeros(room),
        factor=np.zeros((room, room)),
        reciprocal=np.zeros(room),
        carried=np.zeros((room, 5)),
        offset=np.zeros(4),
        combined=np.zeros(horizon + 4),
        slacks=np.zeros(horizon),
        path=np.zeros((4, horizon + 1)),
        values=np.zeros(rows),
        excess=np.zeros(rows),
    )
