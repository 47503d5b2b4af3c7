"""Slices of the certified and the safe region, through the present state."""

import threading
import time
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, cast, get_args

import numpy as np

from sigi_analysis.networks import find_network
from sigi_common.arrays import Array
from sigi_common.errors import SigiError
from sigi_model.controller_folder import Model
from sigi_model.robot.settings import Robot
from sigi_verification.region import Region
from sigi_verification.trust import certified_region

PLANES = ((0, 1), (2, 3))
CELLS = 121  # along each axis; odd, so that one is centred on zero
REACH = 1.4  # of a slice, in state limits
OUTSIDE, CERTIFIED, SAFE = range(3)
_PERIOD = 0.2  # s, the least between two pictures
_IDLE_SHARE = 0.9  # of the time, at least, however slow a region's test is


class Claim(NamedTuple):
    """A network that is said to hold a certificate, and a place ``beside`` which to look for it.

    With a ``robot``, the certificate must be for that one; a running stack has seen to that itself.
    """

    name: str
    digest: str
    model: str
    beside: Path
    robot: Robot | None = None


def classify(region: Region, states: Array) -> Any:
    """Return ``OUTSIDE``, ``CERTIFIED`` or ``SAFE`` for each row."""
    inside = region.contains(states)
    kinds = inside.astype(np.int8)
    if inside.any():
        kinds[inside] += region.safe.contains(states[inside])
    return kinds


def slices(region: Region, limits: Array, error: Sequence[float] | None) -> dict[str, Any]:
    """Classify the state, and the centres of a grid on each of ``PLANES`` through it.

    Without a state, the planes pass through zero. A grid is sent row by row from its lowest
    corner, as pairs of a kind and the number of cells that have it.
    """
    state = np.array(error or (0.0,) * len(limits))
    steps = REACH * ((2 * np.arange(CELLS) + 1) / CELLS - 1)
    grids = []
    for across, up in PLANES:
        states = np.tile(state, (CELLS**2, 1))
        states[:, across] = np.tile(steps * limits[across], CELLS)
        states[:, up] = np.repeat(steps * limits[up], CELLS)
        kinds = classify(region, states)
        starts = np.flatnonzero(np.diff(kinds, prepend=-1))
        grids.append(np.column_stack([kinds[starts], np.diff(starts, append=len(kinds))]).tolist())
    return {
        "limits": limits.tolist(),
        "reach": REACH,
        "cells": CELLS,
        "grids": grids,
        "state": error,
        "kind": int(classify(region, state[None])[0]) if error else None,
    }


class Painter:
    """Checks certificates and slices their regions in a thread of its own."""

    def __init__(self) -> None:
        self._wanted: tuple[Claim, Sequence[float] | None] | None = None
        self._painted: tuple[Claim | None, dict[str, Any]] = None, {}
        self._asked = threading.Event()
        self._checked = lru_cache(maxsize=8)(_checked)
        threading.Thread(target=self._paint, name="regions", daemon=True).start()

    def picture(self, claim: Claim | None, error: Sequence[float] | None) -> dict[str, Any] | None:
        """Ask for a picture at this state, and return the latest one of this claim."""
        if claim is None or claim.model not in get_args(Model):
            return None
        if (claim, error) != self._wanted:
            self._wanted = claim, error
            self._asked.set()
        painted, picture = self._painted
        return picture if painted == claim else {"notice": "Checking the certificate …"}

    def _paint(self) -> None:
        while self._asked.wait():
            self._asked.clear()
            assert self._wanted
            claim, error = self._wanted
            found = self._checked(claim)
            begun = time.thread_time()
            if isinstance(found, str):
                self._painted = claim, {"notice": f"The region is not drawn: {found}."}
            else:
                words = {"model": claim.model, "statement": found[0].statement}
                self._painted = claim, slices(*found, error) | words
            spent = time.thread_time() - begun
            time.sleep(max(_PERIOD, spent * _IDLE_SHARE / (1 - _IDLE_SHARE)))


def _checked(claim: Claim) -> tuple[Region, Array] | str:
    """Return a claim's region with the state limits, or else the reason why there is none."""
    network = find_network(claim.name, claim.digest, claim.beside)
    if network is None:
        return f"the network {claim.name} has moved or changed, or is on another machine"
    if (limits := network.loop.state_limits) is None or len(limits) != 4:
        return f"the network {claim.name} has no limits for the robot's four states"
    try:
        return certified_region(network, claim.robot, cast(Model, claim.model)), limits
    except SigiError as error:
        return str(error)
