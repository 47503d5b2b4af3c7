"""The largest set in which a stable linear loop keeps its limits for ever."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from sigi_common.arrays import Array
from sigi_model.plant import Box

MAX_STEPS = 4096
TOLERANCE = 1e-10  # by which a dropped face may cut into the set, relative to the set's size


@dataclass(frozen=True, eq=False)
class InvariantSet:
    """The set -lower <= rows z <= 1. ``steps`` is the last time step that adds a row."""

    rows: Array
    lower: Array
    steps: int


def invariant_set(closed: Array, rows: Array, bounds: Box) -> InvariantSet | None:
    """Return {z : low <= rows closed^k z <= high for all k}, or None past ``MAX_STEPS``.

    This is the method of Gilbert and Tan. A row that is redundant at one step stays so at all
    later ones, so it is followed no further. The states should be scaled to like size.
    """
    current, lower = rows / bounds.high[:, None], -bounds.low / bounds.high
    kept, kept_lower, kept_steps = current, lower, np.zeros(len(rows), int)
    for step in range(1, MAX_STEPS + 1):
        current, faces = current @ closed, _faces(kept, kept_lower)
        needed = np.array([_cuts(*pair, faces) for pair in zip(current, lower, strict=True)])
        if not needed.any():
            break
        current, lower = current[needed], lower[needed]
        kept, kept_lower = np.vstack([kept, current]), np.append(kept_lower, lower)
        kept_steps = np.append(kept_steps, np.full(len(current), step))
    else:
        return None
    needed = np.ones(len(kept), bool)
    for index in range(len(kept)):
        needed[index] = False
        others = _faces(kept[needed], kept_lower[needed])
        needed[index] = _cuts(kept[index], kept_lower[index], others)
    return InvariantSet(kept[needed], kept_lower[needed], int(kept_steps[needed].max()))


def _faces(rows: Array, lower: Array) -> Array:
    """Return, as columns (f, 1), the normals of the faces f . z <= 1, and then the origin."""
    normals = np.vstack([rows, -rows / lower[:, None], np.zeros(rows.shape[1])])
    return np.vstack([normals.T, np.ones(len(normals))])


def _cuts(row: Array, lower: float, faces: Array) -> bool:
    """Tell whether a side of a row cuts the set: by Farkas, if it is outside the normals' hull."""
    for normal in (row,) if lower == 1 else (row, -row / lower):
        try:
            if nnls(faces, np.append(normal, 1.0))[1] > TOLERANCE:
                return True
        except RuntimeError:  # the iterations ran out; keeping a redundant row does no harm
            return True
    return False
