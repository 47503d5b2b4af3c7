"""The core: a parallelotope about the equilibrium, whose states are proved to converge.

In the norm |y| = max |axes^-1 y|, every state with |x - x*| <= 1 comes, within a bounded number of
samples, to at most ``rate`` times its distance from x*. The faces |d| = 1 are followed in the
system of differences, which covers x = x* + t d for all t in (0, 1] at once, so no hole is left.

Where the parameters move x* too far for that, the core has no ``rate``. It is then only proved that
every state of the parallelotope returns to it, without leaving the box centre +- ``radius``.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array, Indices, Mask
from sigi_verification.checker.exact import numbers, part, read_axes, require
from sigi_verification.checker.reach.arrival import MAX_STEPS, arrivals
from sigi_verification.checker.reach.rounding import padded
from sigi_verification.checker.reach.system import System, within
from sigi_verification.checker.reach.tree import LEAF, MAX_NODES, read_tree
from sigi_verification.checker.reach.zonotope import Frame, Zonotope

_PIECES = 10  # the parameters are cut into at most 2^10 boxes to prove the equilibrium


@dataclass(frozen=True, eq=False)
class Core:
    """What a proof claims about its core, and the cells that show it."""

    frame: Frame
    radius: Array
    """Half-widths of the box about the centre that holds x*, or else the states in the long run."""
    rate: float | None
    safe: bool
    cells: tuple[Array, Array]
    steps: Indices

    def holds(self, states: Zonotope) -> Mask:
        """Test whether each cell is inside the core, wherever in its box x* is."""
        if self.rate is not None:
            states = states.widened(self.radius[:, None])
        return in_cube(self.frame.local(states), 1.0)


def in_cube(points: Zonotope, size: float | Array) -> Mask:
    """Test whether no entry of each cell exceeds ``size`` in absolute value."""
    low, high = points.bounds()
    return np.asarray(((low >= -size) & (high <= size)).all(axis=0))


def face(centre: Array, radius: Array, index: int) -> tuple[Array, Array]:
    """Move boxes onto the face ``index`` of the cube: -1 on axis 0, +1 on axis 0, and so on."""
    centre, radius = centre.copy(), radius.copy()
    centre[index // 2], radius[index // 2] = 2 * (index % 2) - 1, 0.0
    return centre, radius


def read_core(system: System, centre: Array, proof: object) -> Core:
    """Read the core of a proof, without checking it."""
    entry = part(proof, "core", dict)
    radius = numbers(entry, "radius", system.states)
    require((radius >= 0).all(), "its radius is negative")
    rate = None if entry.get("rate") is None else float(numbers(entry, "rate"))
    require(rate is None or 0 < rate < 1, "its rate of decrease is not between 0 and 1")
    uncertain = system.dimensions > system.states
    require(rate is not None or uncertain, "its core has no rate, and no parameter is uncertain")
    trees = part(entry, "trees", list)
    require(len(trees) == (1 if rate is None else 2 * system.states), "its core lacks a face")
    boxes, counts = [], []
    for index, holder in enumerate(trees):
        tree, steps = read_tree(holder, system.dimensions, MAX_STEPS)
        leaves = tree.cuts == LEAF
        middle, half = (each[:, leaves] for each in tree.boxes)
        boxes.append((middle, half) if rate is None else face(middle, half, index))
        counts.append(steps[leaves])
        require(sum(map(len, counts)) <= MAX_NODES, "its core has too many cells")
    steps = np.concatenate(counts)
    require(steps.min() >= 1, "a cell of its core takes no step")
    middle, half = np.concatenate(boxes, axis=2)
    frame = Frame(centre, read_axes(entry, "axes", system.states))
    return Core(frame, radius, rate, part(entry, "safe", bool), (middle, half), steps)


def check_core(system: System, core: Core) -> None:
    """Prove what the core claims, or raise ``InvalidCertificateError``."""
    frame, count = core.frame, system.states
    if core.rate is not None:
        moving, at_rest = system.about(frame.centre, core.radius)
        require(
            at_rest or in_cube(newton_image(system, frame.centre, core.radius), 1 - 2**-20).all(),
            "the loop has no equilibrium at the stated point",
        )
        system, frame = moving, Frame(np.zeros(count), frame.axes)
    for _, states, low, high in arrivals(system, frame, *core.cells, core.steps):
        returned = in_cube(frame.local(states), core.rate or 1.0)
        require(returned.all(), "a cell of its core does not come back")
        if core.rate is None:
            room = core.radius - padded(0.0, core.radius + np.abs(frame.centre))
            offsets = np.maximum(frame.centre - low[:count].T, high[:count].T - frame.centre)
            require((offsets <= room).all(), "a cell of its core leaves the final set")
        else:
            low, high = from_equilibrium(system, core.frame.centre, core.radius, low, high)
        safe = within(system.constraints, low, high)
        require(not core.safe or safe.all(), "a cell of its core may leave the limits")


def from_equilibrium(
    system: System, centre: Array, radius: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Turn bounds on the constraints' rows at d into bounds at x* + t d, for t in [0, 1]."""
    rest = Zonotope.box(centre[:, None], radius[:, None]).mapped(system.constraints.rows)
    least, most = rest.bounds()
    pad = padded(0.0, rest.size + np.abs(low) + np.abs(high))
    return least + np.minimum(low, 0.0) - pad, most + np.maximum(high, 0.0) + pad


def newton_image(system: System, centre: Array, radius: Array) -> Zonotope:
    """Enclose e - C g(centre + radius * e) for |e| <= 1, where g is the loop's drift.

    If this is strictly inside the cube, then C is regular and Brouwer's theorem gives a zero of g.
    There is one cell for each box of parameters, with a C of its own.
    """
    count, uncertain = system.states, system.dimensions - system.states
    pieces = 2 ** min(_PIECES // max(uncertain, 1), 5)
    grid = np.array(
        list(itertools.product((2 * np.arange(pieces) + 1) / pieces - 1, repeat=uncertain))
    )
    ones = np.ones((1, len(grid)))
    cells = Zonotope.box(
        np.vstack([centre[:, None] * ones, grid.T]),
        np.vstack([radius[:, None] * ones, np.full_like(grid.T, 1 / pieces)]),
    )
    states, parameters = cells.rows(slice(count)), cells.rows(slice(count, None))
    inputs = system.controller(states).promoted(np.arange(system.inputs))
    drift = system.evaluate(Zonotope.stack([states, inputs, parameters]))
    identity = np.eye(count)
    if system.substep is None:
        drift = Zonotope.stack([drift, states]).mapped(np.hstack([identity, -identity]))
    slopes = np.nan_to_num(drift.terms[:, 1 : 1 + count].transpose(2, 0, 1))
    try:
        inverse = np.linalg.inv(slopes).transpose(1, 2, 0)
    except np.linalg.LinAlgError:
        inverse = np.full((count, count, len(grid)), np.nan)
    symbols = Zonotope.box(np.zeros((count, len(grid))), np.ones((count, len(grid))))
    newton = Zonotope(np.concatenate([symbols.terms, -inverse], axis=1), symbols.error)
    return newton.at(Zonotope.stack([symbols, drift]))
