"""Everything that defines a plant's LQR and its softened tube MPC."""

from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_model.plant import Box


@dataclass(frozen=True, eq=False)
class Design:
    """The LQR and the tube MPC, for the deviations from ``setpoint`` and ``holding_input``.

    All is in the plant's units, and gains are for u = +K x. The tube is
    {tube_factor s : |s| <= 1}.
    ``limits``, ``lower_limits`` and ``tightening`` have an entry for each of the ``rows`` and
    then for each input, which stays between -lower_limits and limits. The terminal set is
    -terminal_lower <= terminal_rows z <= 1. ``key`` identifies what this was computed from.
    """

    key: str
    A: Array
    B: Array
    Q: Array
    R: Array
    P: Array
    K_lqr: Array
    K_tube: Array
    tube_factor: Array
    rows: Array
    limits: Array
    tightening: Array
    terminal_rows: Array
    terminal_steps: int
    horizon: int
    slack_penalty: float
    state_slack: Array
    input_slack: Array
    setpoint: Array
    holding_input: Array
    lower_limits: Array
    terminal_lower: Array

    @property
    def state_count(self) -> int:
        """The number of states."""
        return self.B.shape[0]

    @property
    def input_count(self) -> int:
        """The number of inputs."""
        return self.B.shape[1]

    @property
    def is_symmetric(self) -> bool:
        """Whether all limits are symmetric about the operating point, which makes the law odd."""
        return np.array_equal(self.limits, self.lower_limits)

    @property
    def tube_shape(self) -> Array:
        """E of the tube e' E^-1 e <= 1. It is badly conditioned: compute with the factor."""
        return self.tube_factor @ self.tube_factor.T

    @property
    def tube_extent(self) -> Array:
        """Half-widths of the tube's projections on the states' axes."""
        return self.tightening[: self.state_count]

    @property
    def tightened_limits(self) -> Array:
        """The upper bounds on the nominal trajectory: the rows, then the inputs."""
        return self.limits - self.tightening

    @property
    def nominal_bounds(self) -> Box:
        """The lower and upper bounds on the nominal trajectory: the rows, then the inputs."""
        return Box(self.tightening - self.lower_limits, self.tightened_limits)

    @property
    def state_box(self) -> Box:
        """The limits of the plant's state itself, not of its deviation."""
        part = slice(self.state_count)
        return Box(self.setpoint - self.lower_limits[part], self.setpoint + self.limits[part])

    @property
    def input_box(self) -> Box:
        """The limits of the plant's inputs themselves, not of their deviations."""
        part, held = slice(len(self.rows), None), self.holding_input
        return Box(held - self.lower_limits[part], held + self.limits[part])

    @property
    def state_limits(self) -> Array:
        """Half-widths of the state box."""
        return self.state_box.half_widths

    @property
    def input_limit(self) -> float:
        """Half the range of the last input: for the robot, the voltage past the deadband."""
        return float(self.input_box.half_widths[-1])

    @property
    def voltage_slack(self) -> float:
        """The ``input_slack`` of the robot's one input."""
        return float(self.input_slack[-1])

    @property
    def stage_give(self) -> Array:
        """How far one unit of slack widens the bound of each row, and then of each input."""
        return np.append(np.abs(self.rows) @ self.state_slack, self.input_slack)

    @property
    def terminal_give(self) -> Array:
        """How far one unit of slack widens the bound of each terminal row."""
        return np.abs(self.terminal_rows) @ self.state_slack
