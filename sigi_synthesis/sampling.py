"""Which states a data set holds. Each chunk can be made alone, on any machine."""

import math
from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError, quoted
from sigi_control.design import Design

CHUNK = 65_536  # solves
MAX_STATES = 1_000_000_000  # 40 GB on disk


@dataclass(frozen=True)
class GridSampling:
    """The paper's grid: on each axis, about ``inner_share`` of the points lie within the tube."""

    points: int = 39
    inner_share: float = 0.3
    chunk: int = CHUNK

    def __post_init__(self) -> None:
        _require("points", self.points, int, 2, math.floor(MAX_STATES**0.25))
        _require("inner_share", self.inner_share, float, 0, 0.9)
        _require("chunk", self.chunk, int, 1, 16 * CHUNK)

    @property
    def count(self) -> int:
        """The number of states."""
        return self.points**4

    @property
    def solves(self) -> int:
        """Grid and law are both odd, so half of the labels give the rest."""
        return (self.count + 1) // 2

    def axes(self, design: Design) -> Array:
        """Return the 4 x points coordinates: even steps inside the tube, and even steps outside."""
        if design.B.shape != (4, 1) or not design.is_symmetric or design.setpoint.any():
            problem = "is for four states and one input, with limits symmetric about zero"
            raise InputError("the paper's grid", "", problem, "use the default recipe")
        outer = max(1, round(self.points * (1 - self.inner_share) / 2))
        outer = min(outer, self.points // 2)
        inner, edge, limit = self.points - 2 * outer, design.tube_extent, design.state_limits
        if inner < 2:
            axes = np.linspace(-limit, limit, self.points)
        else:
            beyond = np.linspace(edge, limit, outer + 1)[1:]
            axes = np.vstack([-beyond[::-1], np.linspace(-edge, edge, inner), beyond])
        return ((axes - axes[::-1]) / 2).T  # odd to the last bit

    def states(self, design: Design, index: int) -> Array:
        """Return the states that chunk ``index`` solves."""
        numbers = np.arange(index * self.chunk, min((index + 1) * self.chunk, self.solves))
        places = np.unravel_index(numbers, (self.points,) * 4)
        return np.column_stack([axis[i] for axis, i in zip(self.axes(design), places, strict=True)])

    def completed(self, states: Array, voltages: Array) -> tuple[Array, Array]:
        """Add the mirror image of every state but the origin."""
        others = states.any(axis=1)
        return np.vstack([states, -states[others]]), np.append(voltages, -voltages[others])


@dataclass(frozen=True)
class RandomSampling:
    """States drawn uniformly from ``scale`` times the state box."""

    count: int
    seed: int = 0
    scale: float = 1.0
    chunk: int = CHUNK

    def __post_init__(self) -> None:
        _require("count", self.count, int, 1, MAX_STATES)
        _require("seed", self.seed, int, 0, 2**64 - 1)
        _require("scale", self.scale, float, 1e-6, 100)
        _require("chunk", self.chunk, int, 1, 16 * CHUNK)

    @property
    def solves(self) -> int:
        """Every state is solved."""
        return self.count

    def states(self, design: Design, index: int) -> Array:
        """Return the states that chunk ``index`` solves."""
        size = min(self.chunk, self.count - index * self.chunk)
        draws = np.random.default_rng([self.seed, index]).uniform(-1, 1, (size, design.state_count))
        return design.state_box.centre + draws * (self.scale * design.state_limits)

    def completed(self, states: Array, voltages: Array) -> tuple[Array, Array]:
        """Return the chunk as it is."""
        return states, voltages


Sampling = GridSampling | RandomSampling


def _require(field: str, value: float, kind: type, lowest: float, highest: float) -> None:
    number = isinstance(value, (int, kind)) and not isinstance(value, bool)
    if not number or not lowest <= value <= highest:
        remedy = f"give {'a whole' if kind is int else 'a'} number from {lowest} to {highest}"
        raise InputError("sampling", field, f"is {quoted(value)}", remedy)
