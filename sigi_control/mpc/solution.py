"""One solution of the MPC in full, which can check itself against the problem as stated."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError, RefusalError
from sigi_control.design import Design
from sigi_control.mpc.active_set import SOLVED, solve_states
from sigi_control.mpc.problem import condense, new_work


class MpcError(RefusalError):
    """The solver found no solution that passes its optimality check."""

    def __init__(self, state: Array) -> None:
        super().__init__(state)
        self.state = state

    def __str__(self) -> str:
        return (
            f"the MPC has no checked solution at the state {self.state.tolist()}; check its "
            "units, or shorten mpc.horizon"
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """A nominal trajectory and the multipliers that prove it optimal.

    ``state`` and the first inputs, ``voltage``, are the plant's own. The trajectory is in
    deviations from the operating point. With one input, that axis is left out of ``voltage`` and
    ``inputs``. ``prices`` (quantities x horizon) and ``terminal_prices`` belong to the limits,
    signed by the side that is active. ``tube_price`` belongs to |s|^2 <= 1, where the state's
    deviation less states[0] is tube_factor s.
    """

    design: Design
    state: Array
    voltage: Any
    states: Array
    inputs: Array
    slacks: Array
    prices: Array
    terminal_prices: Array
    tube_price: float

    @property
    def cost(self) -> float:
        """The MPC's objective."""
        d, z, v = self.design, self.states, self.inputs.reshape(self.design.horizon, -1)
        stages = np.sum(z[:-1] @ d.Q * z[:-1]) + np.sum(v @ d.R * v)
        return float(stages + z[-1] @ d.P @ z[-1] + d.slack_penalty * self.slacks @ self.slacks)

    def residuals(self) -> dict[str, float]:
        """Return how far each optimality condition is from holding, relative to its terms.

        This uses the design alone, and nothing of the solver's condensed problem.
        """
        d, z, v = self.design, self.states, self.inputs.reshape(self.design.horizon, -1)
        give, end_give, count = d.stage_give, d.terminal_give, len(d.rows)
        values = np.append(np.vstack([d.rows @ z[:-1].T, v.T]), d.terminal_rows @ z[-1])
        low = np.append(np.repeat(d.nominal_bounds.low, d.horizon), -d.terminal_lower)
        high = np.append(np.repeat(d.nominal_bounds.high, d.horizon), np.ones(len(end_give)))
        values -= (high + low) / 2
        bounds = (high - low) / 2 + np.append(
            np.outer(give, self.slacks), end_give * self.slacks[-1]
        )
        prices = np.append(self.prices, self.terminal_prices)
        offset = np.linalg.solve(d.tube_factor, self.state - d.setpoint - z[0])
        gap = np.abs(np.abs(prices) * bounds - prices * values).sum()
        gap += abs(self.tube_price * (offset @ offset - 1))

        # The costate follows the closed loop: along the open one, rounding would grow.
        costate = 2 * d.P @ z[-1] + self.terminal_prices @ d.terminal_rows
        forces, largest, ranges = [], 1.0, d.input_box.half_widths
        for i in reversed(range(d.horizon)):
            forces.append(2 * d.R @ v[i] + self.prices[count:, i] + costate @ d.B)
            largest = max(largest, (np.abs(costate) @ np.abs(d.B) * ranges).max())
            costate = 2 * d.Q @ z[i] + self.prices[:count, i] @ d.rows + costate @ d.A
            costate += forces[-1] @ d.K_lqr
        on_tube = 2 * self.tube_price * offset - costate @ d.tube_factor
        on_slacks = 2 * d.slack_penalty * self.slacks - give @ np.abs(self.prices)
        on_slacks[-1] -= end_give @ np.abs(self.terminal_prices)

        drift = (z[1:] - z[:-1] @ d.A.T - v @ d.B.T) / d.state_limits
        law = self.voltage - d.holding_input - v[0] - d.K_tube @ d.tube_factor @ offset
        return {
            "dynamics": float(max(np.abs(drift).max(), np.abs(law / ranges).max())),
            "limits": float(max((np.abs(values) / bounds).max(), offset @ offset, 1) - 1),
            "complementarity": float(max(gap / (1 + self.cost), -self.tube_price)),
            "stationarity": float(
                max(
                    np.abs(np.array(forces) * ranges).max() / largest,
                    np.abs(on_tube).max() / (1 + abs(self.tube_price)),
                    np.abs(on_slacks).max() / d.slack_penalty / (1 + self.slacks.max()),
                )
            ),
        }


def patient_limit(design: Design) -> int:
    """Return an iteration cap for work that has no deadline; only a cycle would reach it."""
    return 100 * design.horizon * design.input_count + 1000


def checked_states(design: Design, states: Array) -> Array:
    """Return states as the kernel needs them, for it checks no shape and no index."""
    states = np.array(states, dtype=np.float64, order="C")
    if states.ndim != 2 or states.shape[1] != design.state_count:
        remedy = f"give rows of {design.state_count} numbers"
        raise InputError("states", "", f"have shape {states.shape}", remedy)
    if not np.isfinite(states).all():
        row = f"row {np.argmin(np.isfinite(states).all(axis=1))}"
        raise InputError("states", row, "is not finite", "remove it")
    return states


def solve_mpc(design: Design, state: Array) -> Solution:
    """Solve the softened MPC at one state, from a cold start."""
    states, horizon = checked_states(design, np.reshape(state, (1, -1))), design.horizon
    problem, size = condense(design), design.input_count
    work, first, status = new_work(problem), np.empty((1, size)), np.empty(1, np.int8)
    solve_states(problem, work, states - design.setpoint, patient_limit(design), first, status)
    if status[0] != SOLVED:
        raise MpcError(states[0])
    count, prices = work.size[0], np.zeros(len(problem.bound))
    prices[work.active[:count]] = work.signs[:count] * work.multipliers[:count]
    prices *= 2 * problem.scale  # the solver minimises half the cost
    moves = work.combined[: horizon * size].reshape(horizon, size)
    inputs = work.path[:, :-1].T @ design.K_lqr.T + moves @ problem.direct[-size:].T
    applied, staged = design.holding_input + first[0], len(problem.quantities) * horizon
    return Solution(
        design=design,
        state=states[0],
        voltage=float(applied[0]) if size == 1 else applied,
        states=work.path.T,
        inputs=inputs[:, 0] if size == 1 else inputs,
        slacks=work.slacks / np.sqrt(design.slack_penalty),
        prices=prices[:staged].reshape(-1, horizon),
        terminal_prices=prices[staged:],
        tube_price=float(work.ball[0]),
    )
