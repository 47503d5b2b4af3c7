"""One solution of the MPC in full, which can check itself against the problem as stated."""

from dataclasses import dataclass

import numpy as np

from sigi_control.design_file import Design
from sigi_control.mpc.active_set import SOLVED, solve_states
from sigi_control.mpc.problem import QUANTITIES, condense, new_work
from sigi_model.arrays import Array
from sigi_model.errors import InputError, RefusalError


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

    ``prices`` (7 x horizon) and ``terminal_prices`` belong to the limits, signed by the side that
    is active; ``tube_price`` belongs to |s|^2 <= 1, where state - states[0] = tube_factor s.
    """

    design: Design
    state: Array
    voltage: float
    states: Array
    inputs: Array
    slacks: Array
    prices: Array
    terminal_prices: Array
    tube_price: float

    @property
    def cost(self) -> float:
        """The MPC's objective."""
        d, z = self.design, self.states
        stages = np.sum(z[:-1] @ d.Q * z[:-1]) + d.R[0, 0] * self.inputs @ self.inputs
        return float(stages + z[-1] @ d.P @ z[-1] + d.slack_penalty * self.slacks @ self.slacks)

    def residuals(self) -> dict[str, float]:
        """Return how far each optimality condition is from holding, relative to its terms.

        This uses the design alone, and nothing of the solver's condensed problem.
        """
        d, z, v = self.design, self.states, self.inputs
        give = np.append(np.abs(d.rows) @ d.state_slack, d.voltage_slack)
        end_give = np.abs(d.terminal_rows) @ d.state_slack
        values = np.append(np.vstack([d.rows @ z[:-1].T, v]), d.terminal_rows @ z[-1])
        bounds = np.append(
            d.tightened_limits[:, None] + np.outer(give, self.slacks),
            1 + end_give * self.slacks[-1],
        )
        prices = np.append(self.prices, self.terminal_prices)
        offset = np.linalg.solve(d.tube_factor, self.state - z[0])
        gap = np.abs(np.abs(prices) * bounds - prices * values).sum()
        gap += abs(self.tube_price * (offset @ offset - 1))

        # The costate follows the closed loop: along the open one, rounding would grow.
        costate = 2 * d.P @ z[-1] + self.terminal_prices @ d.terminal_rows
        forces, largest = [], 1.0
        for i in reversed(range(d.horizon)):
            forces.append(2 * d.R[0, 0] * v[i] + self.prices[-1, i] + d.B[:, 0] @ costate)
            largest = max(largest, np.abs(d.B[:, 0]) @ np.abs(costate))
            costate = 2 * d.Q @ z[i] + self.prices[:-1, i] @ d.rows + costate @ d.A
            costate += forces[-1] * d.K_lqr[0]
        on_tube = 2 * self.tube_price * offset - costate @ d.tube_factor
        on_slacks = 2 * d.slack_penalty * self.slacks - give @ np.abs(self.prices)
        on_slacks[-1] -= end_give @ np.abs(self.terminal_prices)

        drift = (z[1:] - z[:-1] @ d.A.T - np.outer(v, d.B)) / d.state_limits
        law = self.voltage - v[0] - d.K_tube[0] @ d.tube_factor @ offset
        return {
            "dynamics": float(max(np.abs(drift).max(), abs(law) / d.input_limit)),
            "limits": float(max((np.abs(values) / bounds).max(), offset @ offset, 1) - 1),
            "complementarity": float(max(gap / (1 + self.cost), -self.tube_price)),
            "stationarity": float(
                max(
                    np.abs(forces).max() / largest,
                    np.abs(on_tube).max() / (1 + abs(self.tube_price)),
                    np.abs(on_slacks).max() / d.slack_penalty / (1 + self.slacks.max()),
                )
            ),
        }


def patient_limit(design: Design) -> int:
    """Return an iteration cap for work that has no deadline; only a cycle would reach it."""
    return 100 * design.horizon + 1000


def checked_states(states: Array) -> Array:
    """Return states as the kernel needs them, for it checks no shape and no index."""
    states = np.array(states, dtype=np.float64, order="C")
    if states.ndim != 2 or states.shape[1] != 4:
        raise InputError("states", "", f"have shape {states.shape}", "give rows of four numbers")
    if not np.isfinite(states).all():
        row = f"row {np.argmin(np.isfinite(states).all(axis=1))}"
        raise InputError("states", row, "is not finite", "remove it")
    return states


def solve_mpc(design: Design, state: Array) -> Solution:
    """Solve the softened MPC at one state, from a cold start."""
    states, horizon = checked_states(np.reshape(state, (1, -1))), design.horizon
    problem = condense(design)
    work, voltage, status = new_work(problem), np.empty(1), np.empty(1, np.int8)
    solve_states(problem, work, states, patient_limit(design), voltage, status)
    if status[0] != SOLVED:
        raise MpcError(states[0])
    count, prices = work.size[0], np.zeros(len(problem.bound))
    prices[work.active[:count]] = work.signs[:count] * work.multipliers[:count]
    prices *= 2 * problem.scale  # the solver minimises half the cost
    return Solution(
        design=design,
        state=states[0],
        voltage=float(voltage[0]),
        states=work.path.T,
        inputs=design.K_lqr[0] @ work.path[:, :-1] + problem.move_volts * work.combined[:horizon],
        slacks=work.slacks / np.sqrt(design.slack_penalty),
        prices=prices[: QUANTITIES * horizon].reshape(QUANTITIES, horizon),
        terminal_prices=prices[QUANTITIES * horizon :],
        tube_price=float(work.ball[0]),
    )
