"""Searches for a core: the largest parallelotope whose faces come back inside it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sigi_common.arrays import Array, Indices
from sigi_verification.checker.exact import storable
from sigi_verification.checker.reach.arrival import MAX_STEPS, step_seconds
from sigi_verification.checker.reach.core import face, from_equilibrium, in_cube
from sigi_verification.checker.reach.system import Flight, System, within
from sigi_verification.checker.reach.zonotope import Frame
from sigi_verification.search.budget import Budget
from sigi_verification.search.reach.growth import Growth, influence
from sigi_verification.search.reach.simulation import Simulation

RATE = 0.8
_SIZES = 2.0 ** -np.arange(27)
_MAX_CELLS = 20_000
_LEAST_BATCH = 512


@dataclass(frozen=True, eq=False)
class CoreSearch:
    """Tries cores of the shape of ``frame``. With a ``radius`` they contract to an equilibrium."""

    simulation: Simulation
    frame: Frame
    radius: Array | None
    budget: Budget

    def find(self) -> dict[str, Any] | None:
        """Return the JSON form of a core, which is safe if the equilibrium is within the limits."""
        system = self.simulation.system
        if self.radius is not None:
            system = system.about(self.frame.centre, self.radius)[0]
        sizes, horizon = self._plausible()
        if not len(sizes):
            return None
        if self.radius is None:
            # The smallest set that is kept is the best claim, but it needs the smallest cells.
            plans = [(sizes[-1] * factor * np.ones(1), _MAX_CELLS) for factor in (1, 1.5, 2.5, 5)]
        else:
            plans = [(sizes, 0), *((sizes[i : i + 1], _MAX_CELLS) for i in (3, 9, -1))]
        for place, (tried, cells) in enumerate(plans):
            budget = self.budget.part(1.0 if place + 1 == len(plans) else 0.6)
            if len(tried) or len(tried := sizes[-1:]):
                core = self._refined(system, tried, horizon, cells, budget)
                if core is not None:
                    return core
        return None

    @property
    def _rate(self) -> float:
        return 1.0 if self.radius is None else RATE

    @property
    def _wants_safety(self) -> bool:
        constraints = self.simulation.system.constraints
        values = constraints.rows @ self.frame.centre
        room = np.abs(constraints.rows) @ (1e-6 * self.simulation.scale)
        inside = (values > constraints.low + room) & (values < constraints.high - room)
        return self.radius is not None and bool(inside.all())

    def _plausible(self) -> tuple[Array, int]:
        """Return the sizes whose sampled corners come back, and how many steps to allow."""
        simulation, frame = self.simulation, self.frame
        count, dimensions = simulation.system.states, simulation.system.dimensions
        sizes = _SIZES if self.radius is not None else np.sort(np.r_[_SIZES, 1.4 * _SIZES])[::-1]
        if self.radius is not None:
            sizes = sizes[sizes > 3 * (np.abs(frame.inverse) @ self.radius).max()]
        points = np.random.default_rng(0).choice([-1.0, 1.0], (dimensions, len(sizes) * 32))
        size = np.repeat(sizes, 32)
        points[:count] = frame.centre[:, None] + frame.axes @ (size * points[:count])
        goal, times = 0.5 if self.radius is not None else 0.8, np.zeros(len(size), dtype=np.intp)
        for step in range(1, MAX_STEPS // 4):
            points = simulation.step(points)
            self.budget.spend(simulation.step_seconds(len(size)))
            reach = np.abs(frame.inverse @ (points[:count] - frame.centre[:, None])).max(axis=0)
            times[~(reach <= goal * size)] = step
            settled = (2 * times + 10 < step).reshape(-1, 32).all(axis=1)
            longest = times.reshape(-1, 32)[settled].max(initial=0)
            if (
                settled.all()
                or self.budget.exhausted
                or (settled.any() and step > 4 * longest + 20)
            ):
                break
        return sizes[settled], min(3 * int(longest) + 20, MAX_STEPS)

    def _refined(
        self, system: System, sizes: Array, horizon: int, most: int, budget: Budget
    ) -> dict[str, Any] | None:
        """Return the core of the first size that is proved with up to ``most`` cells."""
        faces = 1 if self.radius is None else 2 * system.states
        plan = [(size, index) for size in sizes for index in range(faces)]
        growths = [Growth(np.ones(system.dimensions)) for _ in plan]
        leaves: list[Indices] = [np.zeros(1, dtype=np.intp) for _ in plan]
        extent, safe = np.zeros(system.states), True
        while not budget.exhausted:
            boxes = []
            for growth, nodes, (_, index) in zip(growths, leaves, plan, strict=True):
                box = growth.centre[:, nodes], growth.radius[:, nodes]
                boxes.append(box if self.radius is None else face(*box, index))
            counts = [len(nodes) for nodes in leaves]
            size = np.repeat([size for size, _ in plan], counts)
            centre, radius = np.concatenate(boxes, axis=2)
            steps, scores = np.zeros(len(size), dtype=np.intp), np.zeros_like(centre)
            for first in range(0, len(size), system.batch):
                cells = slice(first, first + system.batch)
                box = centre[:, cells], radius[:, cells]
                found = self._follow(system, *box, size[cells], horizon, budget)
                steps[cells], scores[:, cells] = found[:2]
                extent, safe = np.maximum(extent, found[2]), safe and found[3]
            ends = np.cumsum(counts)
            for place, (growth, nodes) in enumerate(zip(growths, leaves, strict=True)):
                cells = slice(ends[place] - counts[place], ends[place])
                growth.steps[nodes], growth.scores[:, nodes] = steps[cells], scores[:, cells]
                growth.ranks[nodes[steps[cells] > 0]] = 1
                leaves[place] = nodes[steps[cells] == 0]
            for place in range(0, len(plan), faces):
                if not sum(map(len, leaves[place : place + faces])):
                    return self._document(
                        plan[place][0], growths[place : place + faces], extent, safe
                    )
            if sum(len(growth.cuts) for growth in growths) > 2 * most:
                break
            # A small batch takes as long as a larger one.
            for _ in range(max(1, int(np.log2(_LEAST_BATCH / sum(map(len, leaves))) / 1.5))):
                leaves = [
                    growth.split(nodes) for growth, nodes in zip(growths, leaves, strict=True)
                ]
        return None

    def _follow(
        self,
        system: System,
        centre: Array,
        radius: Array,
        size: Array,
        horizon: int,
        budget: Budget,
    ) -> tuple[Indices, Array, Array, bool]:
        """Return the cells' steps (0 for a failure) and scores, then their extent and safety."""
        count, frame = system.states, self.frame
        if self.radius is not None:
            frame = Frame(np.zeros(count), frame.axes)
        stretch = np.vstack([np.tile(size, (count, 1)), np.ones_like(centre[count:])])
        flight = Flight(system, frame, stretch * centre, stretch * radius)
        cells, steps = np.arange(len(size)), np.zeros(len(size), dtype=np.intp)
        # Parameters and states both count by how far they stretch the cell, against its size.
        metric = np.hstack([frame.inverse, np.zeros((count, len(centre) - count))])
        scores, extent, all_safe = 1e-6 * radius * size, np.zeros(count), True
        for step in range(1, horizon + 1):
            flight.advance()
            budget.spend(step_seconds(system, len(cells)))
            local, low, high = frame.local(flight.states), flight.low, flight.high
            scores[:, cells] += influence(flight, metric)
            if self.radius is not None:
                low, high = from_equilibrium(system, self.frame.centre, self.radius, low, high)
            safe = within(system.constraints, low, high)
            hopeful = (local.radius.max(axis=0) < 30 * size[cells]) & (
                safe | (not self._wants_safety)
            )
            done = hopeful & in_cube(local, (1 - 1e-6) * self._rate * size[cells])
            steps[cells[done]], all_safe = step, all_safe and bool(safe[done].all())
            for end in (low, high):
                offsets = np.abs(end[:count, done] - self.frame.centre[:, None])
                extent = np.maximum(extent, offsets.max(axis=1, initial=0.0))
            cells = cells[hopeful & ~done]
            if not len(cells) or budget.exhausted:
                break
            flight.keep(hopeful & ~done)
        return steps, scores, extent, all_safe

    def _document(
        self, size: float, trees: list[Growth], extent: Array, safe: bool
    ) -> dict[str, Any]:
        final = 1.001 * extent + 1e-9 * np.abs(self.frame.centre)
        documents = [tree.document() for tree in trees]
        return {
            "axes": storable(size * self.frame.axes),
            "radius": storable(final if self.radius is None else self.radius),
            "rate": None if self.radius is None else RATE,
            "safe": safe,
            "trees": [{"cuts": each["cuts"], "steps": each["steps"]} for each in documents],
        }
