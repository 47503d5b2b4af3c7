"""The size of a region, by seeded sampling, with its standard error."""

from dataclasses import dataclass

import numpy as np

from sigi_model.arrays import Array
from sigi_verification.region import Shape

SAMPLES = 400_000


@dataclass(frozen=True)
class Estimate:
    """A sampled quantity and one standard error of it."""

    value: float
    error: float


def volume(shape: Shape, box: Array | None = None, samples: int = SAMPLES) -> Estimate:
    """Estimate the volume of a shape, or of its part inside the box |x| <= ``box``."""
    random, cover = np.random.default_rng(0), shape.cover
    if not cover:
        return Estimate(0.0, 0.0)
    volumes = np.array([ellipsoid.volume for ellipsoid in cover])
    if box is not None and np.prod(2 * box) < volumes.sum():
        values = np.prod(2 * box) * shape.contains(random.uniform(-box, box, (samples, len(box))))
    else:
        # Draw from the cover, and share each point among the ellipsoids that hold it.
        parts = []
        for ellipsoid, count in zip(
            cover, random.multinomial(samples, volumes / volumes.sum()), strict=True
        ):
            states = len(ellipsoid.axes)
            points = random.standard_normal((count, states + 2))  # a sphere's shadow is uniform
            points = points[:, :states] / np.linalg.norm(points, axis=1, keepdims=True)
            parts.append(ellipsoid.centre + points @ ellipsoid.axes.T)
        points = np.vstack(parts)
        counted = shape.contains(points)
        if box is not None:
            counted &= (np.abs(points) <= box).all(axis=1)
        owners = np.sum([ellipsoid.contains(points) for ellipsoid in cover], axis=0)
        values = volumes.sum() * counted / np.maximum(owners, 1)
    spread = (values - values[0]).std()  # exactly zero if all are equal
    return Estimate(float(values.mean()), float(spread / np.sqrt(samples)))


def box_share(shape: Shape, box: Array, samples: int = SAMPLES) -> Estimate:
    """Estimate the share of the box |x| <= ``box`` that a shape covers."""
    part, whole = volume(shape, box, samples), float(np.prod(2 * box))
    return Estimate(min(1.0, part.value / whole), part.error / whole)
