"""What stands between a plant and its network where it really runs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sigi_common.arrays import Array


class StateSpace(NamedTuple):
    """s+ = A s + B u, with the output C s."""

    A: Array
    B: Array
    C: Array

    def spectral_radius(self, gain: Array) -> float:
        """Return the largest pole's size under u = gain C s; below 1 is stable."""
        return float(
            np.abs(np.linalg.eigvals(self.A + self.B @ np.atleast_2d(gain) @ self.C)).max()
        )

    def response(self, frequencies: Array) -> Array:
        """Return the transfer matrix at each frequency, in radians per sample."""
        shifts = np.exp(1j * frequencies)[:, None, None] * np.eye(len(self.A))
        return np.asarray(self.C @ np.linalg.solve(shifts - self.A, self.B))


class ProofSector(NamedTuple):
    """|u - gain x| <= |allowance x| at all x = axes w with |w| <= 1, in the plant's units."""

    axes: Array
    gain: Array
    allowance: Array


@dataclass(frozen=True, eq=False)
class Deployment:
    """The estimator and the delay in the loop, as linear systems in the plant's units.

    Each leads from the network's output to the estimate that the network sees. ``expected`` holds
    the corners of the parameters and of the delay's range, at which the network must be stable.
    ``late`` holds them with more delay, which its gain at the origin must still tolerate.
    ``nominal`` has the nominal parameters and 0, 1, 2 samples of delay, for the manifest.

    ``biases`` are E and D, whose columns add a constant error each to the first nominal system:
    s+ = A s + B u + E, with the output C s + D. ``shove`` is the direction in which a blow moves
    the state. ``proof_sector`` takes a linear gain, and states with their labels. It returns the
    sector that a proof for this loop needs, if it finds one.
    """

    expected: tuple[StateSpace, ...]
    late: tuple[StateSpace, ...]
    nominal: tuple[StateSpace, ...]
    biases: tuple[Array, Array]
    shove: Array
    proof_sector: Callable[[Array, Array, Array], ProofSector | None]

    def tolerates(self, gain: Array) -> bool:
        """Tell whether a linear gain is stable in every system."""
        return all(system.spectral_radius(gain) < 1 for system in self.expected + self.late)
