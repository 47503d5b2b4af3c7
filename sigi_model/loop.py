"""A plant in feedback with a network."""

from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError, SigiError
from sigi_model.linear_plant import LinearPlant
from sigi_model.network import Network
from sigi_model.plant import Plant


@dataclass(frozen=True, eq=False)
class Loop:
    """x+ = plant(x, clip(network(x))), in the plant's own units."""

    plant: Plant | LinearPlant
    network: Network

    def control(self, states: Array) -> Array:
        """Return the clipped inputs at one state, or at one state per row."""
        return np.clip(self.network(states), *self.plant.input_box)

    def step(self, states: Array) -> Array:
        """Return the successor of one state, or of one state per row."""
        return self.plant.step(states, self.control(states))

    @property
    def sample_time(self) -> float | None:
        """The time between samples in seconds, where it is known."""
        return self.plant.sample_time

    @property
    def is_linear(self) -> bool:
        """Whether the plant is given by matrices, as in a version 1 loop file."""
        return isinstance(self.plant, LinearPlant)

    @property
    def linear_plant(self) -> LinearPlant:
        """The plant as matrices. A plant that is given by equations raises a ``SigiError``."""
        if not isinstance(self.plant, LinearPlant):
            raise SigiError(
                "this needs a loop with the matrices A and B (a version 1 loop file), "
                "and this loop's plant is given by equations"
            )
        return self.plant

    @property
    def A(self) -> Array:
        """The state matrix of a linear plant."""
        return self.linear_plant.A

    @property
    def B(self) -> Array:
        """The input matrix of a linear plant."""
        return self.linear_plant.B

    @property
    def input_limit(self) -> Array | None:
        """The bound on the size of each input of a linear plant."""
        return self.linear_plant.input_limit

    @property
    def state_limits(self) -> Array | None:
        """The bound on the size of each state of a linear plant."""
        return self.linear_plant.state_limits

    @property
    def limit_rows(self) -> Array | None:
        """The further limits |row . x| <= 1 of a linear plant."""
        return self.linear_plant.limit_rows


def closed_around(loop: Loop, plant: Plant, source: str) -> Loop:
    """Return the loop of a controller's network with another plant; ``source`` names it in errors.

    Raises an ``InputError`` if the sizes differ, or if the same names come in another order.
    """
    if loop.network.ends != (len(plant.states), len(plant.inputs)):
        problem = "maps {} states to {} inputs".format(*loop.network.ends)
        sizes = f"{len(plant.states)} and {len(plant.inputs)}"
        remedy = f"give a controller for {plant.source}, which has {sizes}"
        raise InputError(source, "layers", problem, remedy)
    own = loop.plant
    for ours, theirs in (
        (own.state_names, plant.state_names),
        (own.input_names, plant.input_names),
    ):
        if not loop.is_linear and ours != theirs and set(ours) == set(theirs):
            remedy = f"list them in that order in {plant.source}"
            raise InputError(source, "plant", f"has {', '.join(ours)}", remedy)
    return Loop(plant, loop.network)


def linear_loop(
    A: Array,
    B: Array,
    network: Network,
    input_limit: Array | None = None,
    state_limits: Array | None = None,
    limit_rows: Array | None = None,
    sample_time: float | None = None,
) -> Loop:
    """Return the loop x+ = A x + B clip(network(x)), with the limits of a ``LinearPlant``."""
    return Loop(LinearPlant(A, B, input_limit, state_limits, limit_rows, sample_time), network)
