"""A chain of ellipsoids: in each, its own quadratic falls until the state is in an earlier one."""

from operator import mul
from typing import Any

from flint import fmpq, fmpq_mat

from sigi_common.arrays import Array
from sigi_model.loop import Loop
from sigi_verification.checker.boxes import check_boxes
from sigi_verification.checker.cells import check_cells
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import (
    block,
    diagonal,
    matrix,
    numbers,
    part,
    rational,
    read_axes,
    require,
)
from sigi_verification.checker.sectors import check_sectors
from sigi_verification.region import Ellipsoid, Shape, Union

MAX_LINKS = 64


def check(loop: Loop, equilibrium: Equilibrium, proof: dict[str, Any], known: int = 0) -> None:
    """Prove that the union is invariant and converges, given that of the first ``known`` links."""
    ellipsoids = _axes(loop, proof)
    states, inputs = loop.B.shape
    for index in range(known, len(ellipsoids)):
        link, axes = proof["links"][index], ellipsoids[index]
        rate = rational(numbers(link, "rate"))
        inverse = matrix(axes).inv()
        now = inverse * block([[diagonal([1] * states), fmpq_mat(states, inputs)]])
        then = inverse * block([[matrix(loop.A), matrix(loop.B)]])
        decrease = now.transpose() * now * rate - then.transpose() * then
        if "multipliers" in link:
            check_sectors(loop, equilibrium, axes, decrease, link)
        elif "boxes" in link:
            check_boxes(loop, equilibrium, axes, decrease, link, ellipsoids[:index])
        else:
            tree = part(link, "cells", list)
            check_cells(loop, equilibrium, axes, decrease, tree, ellipsoids[:index])


def shapes(loop: Loop, equilibrium: Equilibrium, proof: dict[str, Any]) -> tuple[Shape, Shape]:
    """Return the region and its safe part.

    The first links of a chain are a chain too, so their union is invariant: it is safe when
    every one of them lies within the limits.
    """
    centre = equilibrium.centre
    ellipsoids = [Ellipsoid(centre, axes, equilibrium.state) for axes in _axes(loop, proof)]
    safe = 0
    while safe < len(ellipsoids) and _within_limits(loop, equilibrium, ellipsoids[safe].axes):
        safe += 1
    return Union(tuple(ellipsoids)), Union(tuple(ellipsoids[:safe]))


def _axes(loop: Loop, proof: dict[str, Any]) -> list[Array]:
    """Validate all that a chain claims, which its statement then quotes, and return the axes."""
    links = part(proof, "links", list)
    require(1 <= len(links) <= MAX_LINKS, f"it must have 1 to {MAX_LINKS} ellipsoids")
    for link in links:
        require(0 < numbers(link, "rate") < 1, "its rate of decrease is not between 0 and 1")
    return [read_axes(link, "axes", len(loop.A)) for link in links]


def limit_rooms(loop: Loop, equilibrium: Equilibrium) -> list[tuple[list[fmpq], fmpq]]:
    """Return each limit as a row, with a size of row . (x - equilibrium) that keeps it."""
    rows = [] if loop.limit_rows is None else matrix(loop.limit_rows).tolist()
    if loop.state_limits is not None:
        rows += diagonal(1 / rational(limit) for limit in loop.state_limits).tolist()
    offsets = [max(-low, high) for low, high in equilibrium.state]
    return [(row, 1 - sum(map(mul, map(abs, row), offsets))) for row in rows]


def _within_limits(loop: Loop, equilibrium: Equilibrium, axes: Array) -> bool:
    for row, room in limit_rooms(loop, equilibrium):
        reach = fmpq_mat([row]) * matrix(axes)
        if room < 0 or (reach * reach.transpose())[0, 0] > room * room:
            return False
    return True
