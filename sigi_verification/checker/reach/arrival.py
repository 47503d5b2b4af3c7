"""Follows a proof's cells for the steps that it names, within a limit on the checker's work."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sigi_common.arrays import Array, Indices
from sigi_verification.checker.exact import require
from sigi_verification.checker.reach.system import Flight, System
from sigi_verification.checker.reach.zonotope import Frame, Zonotope

MAX_STEPS = 20_000
MAX_SECONDS = 600.0
"""For one set of cells, by the estimate of ``seconds``."""


class Arrival(NamedTuple):
    """Some cells at their last step, and bounds on the constraints' rows along the way."""

    cells: Indices
    states: Zonotope
    low: Array
    high: Array


def step_seconds(system: System, cells: int) -> float:
    """Estimate the time for one sample of one batch. It does not depend on the machine."""
    plant = 2 + sum(1 + len(groups) for _, groups in system.program.levels)
    plant = plant if system.substep is None else (8 + plant) * system.substeps
    return 1e-6 * (120 * len(system.controller.stages) + 100 * plant + cells * system.cost)


def seconds(system: System, steps: Indices) -> float:
    """Estimate the time to follow cells for these numbers of steps."""
    longest = np.sort(steps)[:: -system.batch]
    return float(step_seconds(system, 0) * longest.sum() + 1e-6 * system.cost * steps.sum())


def arrivals(
    system: System, frame: Frame, centre: Array, radius: Array, steps: Indices
) -> Iterator[Arrival]:
    """Yield every cell exactly once, after its number of steps."""
    require(seconds(system, steps) <= MAX_SECONDS, "its cells would take too long to check")
    order = np.argsort(-steps, kind="stable")
    for first in range(0, len(order), system.batch):
        cells = order[first : first + system.batch]
        flight = Flight(system, frame, centre[:, cells], radius[:, cells])
        for step in range(steps[cells[0]] + 1):
            if step:
                flight.advance()
            going = np.count_nonzero(steps[cells] > step)
            if going < len(cells):
                done = slice(going, None)
                low, high = flight.low[:, done], flight.high[:, done]
                yield Arrival(cells[done], flight.states.cells(done), low, high)
                cells = cells[:going]
                flight.keep(slice(going))
