"""The robust proof's safe region: an invariant set within the limits, if nothing errs."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.checker.exact import storable
from sigi_verification.search.condition import axes_of
from sigi_verification.search.robust_cases import cover, nearest
from sigi_verification.search.robust_fit import confine
from sigi_verification.search.robust_leaves import Premise, invariant_leaf, keep_walls

_SPEED = 0.05  # without errors, V need hardly fall
_FITS = 3
_DEPTHS = (2, 5, 8)  # the fewest halvings, those of the fit, and the most


def safe_part(first: Premise, region: Array, walls: Array) -> dict[str, Any] | None:
    """Return the proof of a set on which each row of ``walls`` stays below 1, if one is found.

    It rests on the first stage's constraint, and stays inside that stage's ``region``.
    """
    import cvxpy as cp

    family = first.family.under(first.family.assumptions.ideal)
    outer = np.linalg.inv(region)
    shrink = 1 / max(1.0, float(np.linalg.norm(walls @ region, axis=1).max()))
    frames = {case: nearest(first.frames, case) * shrink for case in family.extremes(_DEPTHS[1])}
    pitch = 1.3 / np.abs(walls[:, 2]).max(initial=1e-9)
    path = np.minimum(first.path, [pitch, np.inf])
    premise, region = replace(first, family=family, frames=frames, path=path), region * shrink
    for _ in range(_FITS):
        start, limits, programs = cp.Variable((4, 4), symmetric=True), [], {}
        for case, frame in premise.frames.items():
            programs[case] = program = premise.program(family.model(case, path), frame, _SPEED)[0]
            confine(program, family.assumptions, path)
            keep_walls(program, walls)
            limits += [cp.sum(program.keep_domain(first.domain, 1.02 * np.eye(4))) <= 0.01]
            limits += [cp.sum(program.hold_region(region, start)) <= 0.01, program.level <= 0.1]
            limits += program.constraints
        limits += [start >> 1.001 * (outer @ region).T @ (outer @ region)]
        if not family.solved(cp.trace(start), limits):
            return None
        region = region @ axes_of(start.value)
        premise = replace(premise, frames={case: one.frame() for case, one in programs.items()})
    solve = partial(invariant_leaf, premise, region, walls, _SPEED)
    cases = cover(family, (_DEPTHS[0], _DEPTHS[2]), solve, lambda leaf: leaf.size > 0.95)
    if cases.stuck is not None:
        return None
    size = min(1.0, *(leaf.size for leaf in cases.leaves))
    return {"region": storable(region * size), "path": path.tolist(), "cases": cases.nodes}
