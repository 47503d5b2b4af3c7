"""The MPC as a real-time control law."""

import math
from typing import Any

import numpy as np

from sigi_control.design_file import Design
from sigi_control.mpc.active_set import SOLVED, solve_states
from sigi_control.mpc.problem import condense, new_work
from sigi_model.arrays import Array


class MpcController:
    """Maps a state to volts within the input limit, starting from the last tick's solution.

    A tick that uses up ``max_iterations``, or fails its optimality check, gets the saturated LQR
    and is counted in ``fallbacks``; the next tick carries on from where that one stopped. A state
    that is not finite gets 0 V. The solver is compiled when the object is made or unpickled,
    never in a tick. One object serves one thread.
    """

    def __init__(self, design: Design, max_iterations: int | None = None) -> None:
        self.design = design
        # A cold start adds up to two rows a step, and takes some of them back.
        self.max_iterations = 6 * design.horizon + 20 if max_iterations is None else max_iterations
        self._problem = condense(design)
        self._work = new_work(self._problem)
        self._limit = design.input_limit
        self._states, self._voltage = np.zeros((1, 4)), np.zeros(1)
        self._status = np.zeros(1, np.int8)
        self.iterations = self.fallbacks = 0
        self(design.state_limits / 2)
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        return MpcController, (self.design, self.max_iterations)

    def reset(self) -> None:
        """Forget the last solution and the counters, so that a run can be repeated exactly."""
        self._work.size[0] = self._work.ball[0] = 0
        self.iterations = self.fallbacks = 0

    def __call__(self, state: Array) -> float:
        """Return the voltage past the deadband; ``iterations`` then holds what it took."""
        self._states[0] = state
        self.iterations = solve_states(
            self._problem,
            self._work,
            self._states,
            self.max_iterations,
            self._voltage,
            self._status,
        )
        voltage = float(self._voltage[0])
        if self._status[0] != SOLVED:
            self.fallbacks += 1
            with np.errstate(all="ignore"):
                voltage = float(self.design.K_lqr[0] @ self._states[0])
        return min(max(voltage, -self._limit), self._limit) if math.isfinite(voltage) else 0.0
