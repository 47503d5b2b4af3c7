"""What a network is trained for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_model.network import Network
from sigi_model.plant import Plant
from sigi_model.plant_file import plant_document
from sigi_model.robot.physics import Physics
from sigi_synthesis.training.deployment import Deployment


@dataclass(frozen=True, eq=False)
class Subject:
    """A plant, and how a controller folder describes it.

    ``close`` makes the folder's loop of a network, and ``physics`` ties the folder to a robot.
    ``parameters`` are the settings that decide the weights, for the manifest. ``envelope``
    bounds the size of each state, where a supervisor ends a run beyond that.
    """

    plant: Plant
    close: Callable[[Network], Loop]
    parameters: dict[str, Any]
    deployment: Deployment | None = None
    physics: Physics | None = None
    envelope: Array | float = math.inf


def plant_subject(plant: Plant) -> Subject:
    """Describe a plant whose state is measured exactly and at once."""
    document = plant_document(plant)
    parameters = {key: value for key, value in document.items() if key in ("mpc", "uncertainty")}
    return Subject(plant, partial(Loop, plant), parameters)
