"""Numerical integration over one sample, for simulation and search. No proof relies on it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sigi_common.arrays import Array

MAX_SUBSTEPS = 1024
TOLERANCE = 1e-8


def runge_kutta(rate: Callable[[Any], Any], state: Any, duration: float, substeps: int) -> Any:
    """Integrate x' = rate(x) by the classical fourth-order method, on arrays or on symbols."""
    step = duration / substeps
    for _ in range(substeps):
        first = rate(state)
        second = rate(state + step / 2 * first)
        third = rate(state + step / 2 * second)
        fourth = rate(state + step * third)
        state = state + step / 6 * (first + 2 * (second + third) + fourth)
    return state


def needed_substeps(
    rate: Callable[[Array], Array], states: Array, duration: float, scale: Array
) -> int:
    """Return the least power of two of substeps whose result changes little when it is doubled.

    The change is measured in units of ``scale`` and must be within ``TOLERANCE`` at three
    quarters of the ``states``, since some may leave the equations' domain within the sample.
    """
    substeps, coarse = 1, runge_kutta(rate, states, duration, 1)
    while substeps < MAX_SUBSTEPS:
        fine = runge_kutta(rate, states, duration, 2 * substeps)
        if np.mean(np.abs((fine - coarse) / scale).max(axis=-1) <= TOLERANCE) >= 0.75:
            break
        substeps, coarse = 2 * substeps, fine
    return substeps
