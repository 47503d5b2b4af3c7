"""The largest set in which a stable linear loop keeps its limits for ever."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from sigi_model.arrays import Array

MAX_STEPS = 4096


def invariant_set(closed: Array, rows: Array) -> tuple[Array, int] | None:
    """Return the facets of {z : |rows closed^k z| <= 1 for all k}, and the last k that adds one.

    A row is redundant exactly if it lies in the convex hull of the others and their negatives.
    Once all rows of one step are, so are all later ones. None past ``MAX_STEPS``.
    """
    scale = np.abs(rows).max(axis=0)
    steps = 64
    while steps <= MAX_STEPS:
        blocks = [rows]
        for _ in range(steps):
            blocks.append(blocks[-1] @ closed)
        stacked = np.vstack(blocks)
        points = stacked / scale
        try:
            corners = ConvexHull(np.vstack([points, -points])).vertices
        except QhullError:
            corners = ConvexHull(np.vstack([points, -points]), qhull_options="QJ").vertices
        kept = np.unique(corners % len(points))
        last = int(kept[-1]) // len(rows)
        if last < steps:
            return stacked[kept], last
        steps *= 2
    return None
