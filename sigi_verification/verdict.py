"""The outcome of a search or a check, with the size of the region."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_model.loop import Loop
from sigi_model.plant import Box
from sigi_verification.certificate import Certificate
from sigi_verification.region import Ellipsoid, Region, Shape
from sigi_verification.volume import SAMPLES, SampledSize, log_volume, share_of_limits, volume


@dataclass(frozen=True, eq=False)
class Verdict:
    """The result of a search. Without a proof, ``reason`` and perhaps a ``trajectory`` say why.

    Shares are None without state limits. Each ``_error`` is one standard error of the sampling.
    """

    certified: bool
    seconds: float
    certificate: Certificate | None = None
    region: Region | None = None
    volume: float = 0.0
    volume_error: float = 0.0
    """Like the other errors, one standard error of the sampling."""
    box_share: float | None = None
    box_share_error: float | None = None
    safe_box_share: float | None = None
    safe_box_share_error: float | None = None
    reason: str = ""
    """Why there is no certificate."""
    trajectory: Array | None = None
    """States that show the reason, where there are such."""
    interrupted: bool = False
    """Whether Ctrl-C ended the search."""
    log10_volume: float = -math.inf
    """It holds the volume also where that is beyond the range of binary64."""
    volume_in_box: float | None = None
    volume_outside_box: float | None = None


@dataclass(frozen=True, eq=False)
class _Outside:
    """The part of a shape that is outside a box."""

    shape: Shape
    box: Box

    def contains(self, states: Array) -> Mask:
        outside = np.array(((states < self.box.low) | (states > self.box.high)).any(axis=-1))
        outside[outside] = self.shape.contains(states[outside])
        return outside

    @property
    def cover(self) -> tuple[Ellipsoid, ...]:
        return self.shape.cover

    def moved(self, shift: Array) -> "_Outside":
        return _Outside(self.shape.moved(shift), Box(self.box.low + shift, self.box.high + shift))


def has_box(loop: Loop) -> bool:
    """Whether every state of the loop has limits."""
    return bool(np.isfinite(loop.plant.state_box.half_widths).all())


def size_in_box(shape: Shape, loop: Loop, samples: int = SAMPLES) -> float:
    """Return a figure to compare regions by: the share of the box, or without one the volume."""
    if has_box(loop):
        return share_of_limits(shape, loop.plant.state_box, samples=samples).log10
    return volume(shape, samples=samples).log10


def measured(certificate: Certificate, region: Region) -> Verdict:
    """Return the verdict for an accepted certificate, with the size of its region."""
    verdict, box = Verdict(True, 0.0, certificate, region), certificate.loop.plant.state_box
    if not has_box(certificate.loop):
        return _with_volume(verdict, volume(region.shape))
    whole, safe = share_of_limits(region.shape, box), share_of_limits(region.safe, box)
    inside = replace(whole, log_unit=whole.log_unit + log_volume(box.half_widths))
    if certificate.proof["kind"] == "reach" or certificate.proof.get("widens"):
        # Ellipsoids cover cells loosely, so the box itself gives the better sample.
        size = inside + volume(_Outside(region.shape, box))
    else:
        size = volume(region.shape)
        if _within(region.shape, box) or size.value < inside.value:
            inside = size
    return replace(
        _with_volume(verdict, size),
        volume_in_box=inside.value,
        volume_outside_box=max(size.value - inside.value, 0.0),
        box_share=whole.value,
        box_share_error=whole.error,
        safe_box_share=min(safe.value, whole.value),
        safe_box_share_error=safe.error,
    )


def _with_volume(verdict: Verdict, size: SampledSize) -> Verdict:
    return replace(verdict, volume=size.value, volume_error=size.error, log10_volume=size.log10)


def _within(shape: Shape, box: Box) -> bool:
    return all((each.moved(-box.centre).extent <= box.half_widths).all() for each in shape.cover)
