"""A proof by reachability as a whole: its inner sets, its paving, and the region they make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_model.loop import Loop
from sigi_verification.checker.exact import part, require
from sigi_verification.checker.reach.core import Core, check_core, read_core
from sigi_verification.checker.reach.paving import Ball, Paving, check_paving, read_paving
from sigi_verification.checker.reach.system import System
from sigi_verification.checker.reach.zonotope import Frame, Zonotope
from sigi_verification.region import Ellipsoid, Shape

MAX_SUBSTEPS = 1024
_BATCH = 8192


@dataclass(frozen=True, eq=False)
class Piece:
    """A core or a paving, as a set of states."""

    proved: Core | Paving

    @np.errstate(all="ignore")
    def contains(self, states: Array) -> Mask:
        """Test one state, or one state per row. States within rounding of an edge are left out."""
        columns = np.reshape(states, (-1, len(self.proved.frame.centre))).T
        inside = np.zeros(columns.shape[1], dtype=np.bool_)
        for first in range(0, len(inside), _BATCH):
            points = np.ascontiguousarray(columns[:, first : first + _BATCH])
            found = self.proved.holds(Zonotope.points(points))
            if isinstance(self.proved, Paving) and not found.all():
                found = found | self.proved.holds_on_faces(points)
            inside[first : first + _BATCH] = found
        return inside.reshape(np.shape(states)[:-1])[()]

    @cached_property
    def cover(self) -> tuple[Ellipsoid, ...]:
        """The ellipsoid through the corners of a box about the set, in its frame."""
        frame, count = self.proved.frame, len(self.proved.frame.centre)
        low, high = -np.ones(count), np.ones(count)
        if isinstance(self.proved, Paving):
            centre, radius = (each[:count, self.proved.leaves] for each in self.proved.tree.boxes)
            low, high = (centre - radius).min(axis=1), (centre + radius).max(axis=1)
        axes = frame.axes * (high - low) / 2 * np.sqrt(count + 1e-9)
        return (Ellipsoid(frame.centre + frame.axes @ (high + low) / 2, axes),)

    def moved(self, shift: Array) -> "Piece":
        """Return the set moved by ``shift``."""
        frame = self.proved.frame
        return Piece(replace(self.proved, frame=Frame(frame.centre + shift, frame.axes)))


@dataclass(frozen=True, eq=False)
class Reach:
    """What a proof claims. Its ``inner`` sets are a core, or the ellipsoids of a chain."""

    system: System
    inner: Sequence[Core | Ball]
    paving: Paving | None

    @property
    def core(self) -> Core | None:
        """The core, if the proof has one."""
        return self.inner[0] if isinstance(self.inner[0], Core) else None

    def pieces(self, safe: bool) -> tuple[Shape, ...]:
        """Return the core and the paving as shapes: whole, or their safe parts."""
        core, paving = self.core, self.paving and (self.paving.safe_part if safe else self.paving)
        pieces = [Piece(core)] if core and (core.safe or not safe) else []
        return (*pieces, Piece(paving)) if paving and len(paving.leaves) else tuple(pieces)

    @np.errstate(all="ignore")
    def check(self) -> None:
        """Prove the core and the paving, or raise ``InvalidCertificateError``."""
        if self.core:
            check_core(self.system, self.core)
        if self.paving:
            check_paving(self.system, self.paving, self.inner)


def read_reach(loop: Loop, centre: Array, proof: dict[str, Any], linearised: bool) -> Reach:
    """Read a proof of the kind ``reach``, without checking it."""
    substeps = part(proof, "substeps", int)
    require(1 <= substeps <= MAX_SUBSTEPS, f"its substeps must be from 1 to {MAX_SUBSTEPS}")
    system = System.of(loop, substeps, centre if linearised else None)
    return Reach(system, [read_core(system, centre, proof)], read_paving(system, proof))


def read_chain_reach(loop: Loop, chain: Sequence[Ellipsoid], safe: int, proof: Any) -> Reach:
    """Read the paving about a chain of ellipsoids, of which the first ``safe`` keep the limits."""
    system = System.of(loop)
    balls = [
        Ball(Frame(each.centre, each.axes), each.blur, index < safe)
        for index, each in enumerate(chain)
    ]
    return Reach(system, balls, read_paving(system, proof))
