"""Sets of states sampled on grids in planes, finely only at their edges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from sigi_analysis.report.outlines import Membership
from sigi_common.arrays import Array, Mask
from sigi_model.plant import Box


@dataclass(frozen=True, eq=False)
class Grid:
    """The states in a plane through ``centre``, ``count`` to a side of the ``window``.

    A plane that names one state twice is a line, repeated in each row.
    """

    centre: Array
    plane: tuple[int, int]
    window: Box
    count: int

    @property
    def axes(self) -> list[Array]:
        """The values across, and the values upward."""
        low, high = self.window
        return [np.linspace(low[axis], high[axis], self.count) for axis in self.plane]

    @property
    def states(self) -> Array:
        """The states, as rows x columns x states."""
        states = np.tile(self.centre, (self.count, self.count, 1))
        states[..., self.plane[1]] = self.axes[1][:, None]
        states[..., self.plane[0]] = self.axes[0]
        return states


def sampled(contains: Membership, grids: Sequence[Grid], stride: int) -> Mask:
    """Test every ``stride``-th state of equal grids, and those between only near an edge.

    ``stride`` is a power of two that divides ``count`` - 1. The result is grids x rows x columns.
    """
    states = np.array([grid.states for grid in grids])
    coarse = states[:, ::stride, ::stride]
    inside = contains(coarse.reshape(-1, states.shape[-1])).reshape(coarse.shape[:-1])
    while stride > 1:
        stride //= 2
        inside = inside.repeat(2, axis=1).repeat(2, axis=2)[:, :-1, :-1]
        unsure = maximum_filter(inside, (1, 3, 3)) != minimum_filter(inside, (1, 3, 3))
        unsure[:, ::2, ::2] = False
        if unsure.any():
            inside[unsure] = contains(states[:, ::stride, ::stride][unsure])
    return inside
