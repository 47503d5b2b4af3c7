"""The size of a region, by seeded sampling, with its standard error."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_model.plant import Box
from sigi_verification.region import Shape

SAMPLES = 400_000
_BATCH = 8192  # states that fit in the processor's cache


@dataclass(frozen=True)
class SampledSize:
    """A sampled quantity, ``mean`` exp(``log_unit``), so that it may be of any size."""

    mean: float
    spread: float
    """One standard error of ``mean``."""
    log_unit: float = 0.0

    @property
    def value(self) -> float:
        """The quantity; 0 or infinite beyond the range of binary64."""
        return _scaled(self.mean, self.log_unit)

    @property
    def error(self) -> float:
        """One standard error of it."""
        return _scaled(self.spread, self.log_unit)

    @property
    def log10(self) -> float:
        """The quantity's common logarithm."""
        return math.log10(self.mean) + self.log_unit / math.log(10) if self.mean else -math.inf

    def __add__(self, other: "SampledSize") -> "SampledSize":
        unit = max((each.log_unit for each in (self, other) if each.mean), default=0.0)
        ours, theirs = (math.exp(min(each.log_unit - unit, 0.0)) for each in (self, other))
        spread = math.hypot(ours * self.spread, theirs * other.spread)
        return SampledSize(ours * self.mean + theirs * other.mean, spread, unit)


def _scaled(number: float, log_unit: float) -> float:
    with np.errstate(all="ignore"):
        root = np.exp(log_unit / 2)
        return float(number * root * root) if number else 0.0


def volume(shape: Shape, box: Array | None = None, samples: int = SAMPLES) -> SampledSize:
    """Estimate the volume of a shape, or of its part inside the box |x| <= ``box``."""
    random = np.random.default_rng(0)
    logs = np.array([ellipsoid.log_volume for ellipsoid in shape.cover])
    log_unit = float(np.logaddexp.reduce(logs))
    if log_unit == -math.inf:
        return SampledSize(0.0, 0.0)
    if box is not None and log_volume(box) < log_unit:
        log_unit = log_volume(box)
        parts: list[Any] = [
            shape.contains(np.asfortranarray(2 * random.random((count, len(box))) - 1) * box)
            for count in _batches(samples)
        ]
    else:
        shares = np.exp(logs - logs.max())
        counts = random.multinomial(samples, shares / shares.sum())
        parts = [
            part
            for index, count in enumerate(counts)
            for part in _drawn_from(shape, index, count, box, random)
        ]
    values = np.concatenate(parts).astype(np.float64)
    spread = (values - values[0]).std()  # exactly zero if all are equal
    return SampledSize(float(values.mean()), float(spread / math.sqrt(samples)), log_unit)


def box_share(shape: Shape, box: Array, samples: int = SAMPLES) -> SampledSize:
    """Estimate the share of the box |x| <= ``box`` that a shape covers."""
    part = volume(shape, box, samples)
    return SampledSize(part.mean, part.spread, min(0.0, part.log_unit - log_volume(box)))


def share_of_limits(shape: Shape, box: Box, samples: int = SAMPLES) -> SampledSize:
    """Estimate the share that a shape covers of a box, which need not be about the origin."""
    centred = shape.moved(-box.centre) if box.centre.any() else shape
    return box_share(centred, box.half_widths, samples)


def _drawn_from(
    shape: Shape, index: int, count: int, box: Array | None, random: np.random.Generator
) -> list[Any]:
    """Draw from one ellipsoid of the cover, and share each point among those that hold it."""
    centre, axes = shape.cover[index].centre, shape.cover[index].axes
    # Far from the origin, binary64 may have too few numbers within a small region.
    centred, parts = shape.moved(-centre), []
    for size in _batches(count):
        points = random.standard_normal((size, len(axes) + 2))  # a sphere's shadow is uniform
        lengths = np.sqrt(np.einsum("ij,ij->i", points, points))
        points = (axes @ points[:, : len(axes)].T / lengths).T
        counted = centred.contains(points)
        if box is not None:
            counted &= (np.abs(centre + points) <= box).all(axis=1)
        others = (each for place, each in enumerate(centred.cover) if place != index)
        parts.append(counted / (1.0 + sum(other.contains(points) for other in others)))
    return parts


def _batches(count: int) -> list[int]:
    return [min(_BATCH, count - start) for start in range(0, count, _BATCH)]


def log_volume(box: Array) -> float:
    """Return the natural logarithm of the volume of the box |x| <= ``box``."""
    return float(np.log(2 * box).sum())
