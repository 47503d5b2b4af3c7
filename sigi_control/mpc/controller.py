"""The MPC as a real-time control law."""

from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_control.design import Design
from sigi_control.mpc.active_set import SOLVED, solve_states
from sigi_control.mpc.problem import condense, new_work


class MpcController:
    """Maps a state to inputs within their limits, starting from the last tick's solution.

    A tick that uses up ``max_iterations``, or fails its optimality check, gets the saturated LQR
    and is counted in ``fallbacks``; the next tick carries on from where that one stopped. A state
    that is not finite gets the holding inputs, which for the robot are 0 V.

    The solver is compiled when the object is made or unpickled,
    never in a tick. One object serves one thread.
    """

    def __init__(self, design: Design, max_iterations: int | None = None) -> None:
        self.design = design
        # A cold start adds up to two rows a step, and takes some of them back.
        self.max_iterations = (
            6 * design.horizon * design.input_count + 20
            if max_iterations is None
            else max_iterations
        )
        self._problem = condense(design)
        self._work = new_work(self._problem)
        self._low, self._high = design.input_box
        self._deviation = np.zeros((1, design.state_count))
        self._answer = np.zeros((1, design.input_count))
        self._status = np.zeros(1, np.int8)
        self.iterations = self.fallbacks = 0
        self.inputs(design.setpoint + design.state_limits / 2)
        self.reset()

    def __reduce__(self) -> tuple[Any, ...]:
        return MpcController, (self.design, self.max_iterations)

    def reset(self) -> None:
        """Forget the last solution and the counters, so that a run can be repeated exactly."""
        self._work.size[0] = self._work.ball[0] = 0
        self.iterations = self.fallbacks = 0

    def __call__(self, state: Array) -> float:
        """Return the one input of a plant such as the robot: the voltage past the deadband."""
        return float(self.inputs(state).item())

    def inputs(self, state: Array) -> Array:
        """Return the plant's inputs; ``iterations`` then holds what they took."""
        design = self.design
        np.subtract(state, design.setpoint, out=self._deviation[0])
        self.iterations = solve_states(
            self._problem,
            self._work,
            self._deviation,
            self.max_iterations,
            self._answer,
            self._status,
        )
        answer = self._answer[0]
        if self._status[0] != SOLVED:
            self.fallbacks += 1
            with np.errstate(all="ignore"):
                answer = design.K_lqr @ self._deviation[0]
            answer = answer if np.isfinite(answer).all() else np.zeros(len(answer))
        return np.minimum(np.maximum(design.holding_input + answer, self._low), self._high)
