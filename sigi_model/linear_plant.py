"""A plant that is given by matrices, as in a version 1 loop file."""

from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_model.plant import Box, Constraints


@dataclass(frozen=True, eq=False)
class LinearPlant:
    """x+ = A x + B u. Its names, boxes, constraints and ``step`` are those of a ``Plant``.

    ``input_limit`` bounds each input and ``state_limits`` each state, in absolute value.
    ``limit_rows`` adds the limits |row . x| <= 1.
    """

    A: Array
    B: Array
    input_limit: Array | None = None
    state_limits: Array | None = None
    limit_rows: Array | None = None
    sample_time: float | None = None

    @property
    def state_names(self) -> tuple[str, ...]:
        """The names x1, x2 and so on."""
        return tuple(f"x{index + 1}" for index in range(len(self.A)))

    @property
    def input_names(self) -> tuple[str, ...]:
        """The names u1, u2 and so on."""
        return tuple(f"u{index + 1}" for index in range(self.B.shape[1]))

    @property
    def state_box(self) -> Box:
        """The states' limits, which are infinite if none are given."""
        return _symmetric(self.state_limits, len(self.A))

    @property
    def input_box(self) -> Box:
        """The inputs' limits, which are infinite if none are given."""
        return _symmetric(self.input_limit, self.B.shape[1])

    @property
    def constraints(self) -> Constraints:
        """The state box, and then the ``limit_rows``."""
        further = np.zeros((0, len(self.A))) if self.limit_rows is None else self.limit_rows
        high = np.append(self.state_box.high, np.ones(len(further)))
        return Constraints(np.vstack([np.eye(len(self.A)), further]), -high, high)

    @property
    def setpoint(self) -> Array:
        """The origin."""
        return np.zeros(len(self.A))

    def step(self, states: Array, inputs: Array) -> Array:
        """Return the successor of one state, or of one state per row."""
        return states @ self.A.T + inputs @ self.B.T


def _symmetric(limits: Array | None, size: int) -> Box:
    high = np.full(size, np.inf) if limits is None else np.broadcast_to(limits, size)
    return Box(-high, high)
