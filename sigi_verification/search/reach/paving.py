"""Grows a paving: cells are followed until they reach what is proved, and halved if they fail."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sigi_common.arrays import Array, Indices, Mask
from sigi_common.progress import Progress
from sigi_verification.checker.exact import storable
from sigi_verification.checker.reach.arrival import MAX_STEPS, seconds, step_seconds
from sigi_verification.checker.reach.core import Core
from sigi_verification.checker.reach.paving import Ball, Paving, is_symmetric
from sigi_verification.checker.reach.system import Flight, within
from sigi_verification.checker.reach.tree import LEAF, NEVER
from sigi_verification.checker.reach.zonotope import Frame, Zonotope
from sigi_verification.search.budget import Budget
from sigi_verification.search.reach.equilibrium import local_jacobian
from sigi_verification.search.reach.growth import THINNEST, Growth, influence
from sigi_verification.search.reach.simulation import Simulation

_PROBES = 5
_LEAST_BATCH = 256
_MAX_NUMBERS = 1_500_000  # nodes times axes
_MAX_CHECK = 45.0  # seconds, by the checker's estimate
_MAX_CHAIN_CHECK = 12.0  # the robot checks its chain on a small computer
_NEGLIGIBLE = 5e-3  # of what is proved
_NEAR = 0.25  # of the frame
_BLOWN_UP = 0.6  # of the frame: a cell with errors this large is given up


class PavingSearch:
    """Covers as much of a frame's cube as it can with cells that reach the ``inner`` sets.

    Before a cell is tried, a few of its points are simulated. They show whether it can succeed, and
    how many steps it may need.
    """

    @np.errstate(all="ignore")
    def __init__(self, simulation: Simulation, frame: Frame, inner: Sequence[Core | Ball]) -> None:
        self.simulation, self.system = simulation, simulation.system
        self.frame, self.inner = frame, inner
        self.basis = ([inner[0]] + [target for target in inner if target.safe])[-1].frame
        jacobian = local_jacobian(simulation, self.basis.centre)
        lag = 1 / max(1 - np.abs(np.linalg.eigvals(jacobian)).max(), 1e-3)
        depth = np.log(np.abs(self.basis.inverse @ frame.axes).sum(axis=1).max() + 1)
        self.horizon = int(np.clip(100 + (4 + depth) * lag, 200, 8000))
        self.random = np.random.default_rng(0)
        self.metric, count = self._metric(), self.system.states
        stretch = np.hstack([self.metric[:, :count] @ frame.axes, self.metric[:, count:]])
        self.stretch = np.linalg.norm(stretch, axis=0)
        self.growth = Growth(self.stretch, is_symmetric(self.system, frame, inner))
        self.open: Indices = np.zeros(0, dtype=np.intp)
        self.shares: Array = np.zeros(0)
        self.times: Array = np.zeros(0)
        self.safe, self.rank, self.safe_rank = False, 0, 0
        self.tolerated = 0.02  # the roughness up to which cells have been succeeding
        self.paving, self.work = self._paving(), 0.0

    @property
    def checking(self) -> float:
        """The checker's time for the cells so far, by its estimate."""
        return seconds(self.system, self.growth.steps[self._proved])

    @property
    def _proved(self) -> Indices:
        return self.growth.own(np.flatnonzero(self.growth.ranks != NEVER))

    @np.errstate(all="ignore")
    def start(self, safe: bool, budget: Budget) -> float:
        """Open what is not yet proved, and return the share of the frame that seems provable."""
        growth = self.growth
        nodes = growth.own(growth.prune())
        nodes = nodes[(growth.cuts[nodes] == LEAF) & (growth.ranks[nodes] == NEVER)]
        self.safe, self.open, self.shares, self.times = safe, nodes[:0], np.zeros(0), np.zeros(0)
        while 0 < len(nodes) < _LEAST_BATCH / 2:
            nodes = growth.split(nodes)
        self._add(nodes, budget)
        self._measure(nodes, budget)
        share = float(growth.radius[:, self.open].prod(axis=0) @ self.shares)
        return 2 * share if growth.symmetric else share

    @np.errstate(all="ignore")
    def grow(self, safe: bool, share: float, budget: Budget, progress: Progress) -> None:
        """Add safe cells, or any that converge, within a share of the budget and of the limits."""
        growth, allowed, start = self.growth, budget.part(share), self.work
        most = _MAX_CHECK if isinstance(self.inner[0], Core) else _MAX_CHAIN_CHECK
        stage = "safe cells" if safe else "converging cells"
        self.start(safe, allowed)
        while len(self.open) and not allowed.exhausted:
            before = self.work
            self._round(allowed)
            progress(stage, allowed.progress)
            volumes = growth.radius.prod(axis=0)
            hoped = (volumes[self.open] * np.maximum(self.shares, 0.002 / self._nearness())).sum()
            pace = allowed.spent / (self.work - start) if allowed.timed else 1.0
            if (
                hoped < _NEGLIGIBLE * volumes[self._proved].sum()
                or growth.centre.size > share * _MAX_NUMBERS
                or self.checking > share * most
                or pace * (self.checking + (self.work - before) / 2) > allowed.left
            ):
                break
        progress(stage, 1.0)

    def document(self, safe_only: bool = False) -> dict[str, Any]:
        """Return the JSON form of the paving, or of its safe cells, dropping the others."""
        if safe_only:
            dropped = self.growth.ranks > self.safe_rank
            self.growth.ranks[dropped], self.growth.steps[dropped] = NEVER, 0
        frame = {"centre": storable(self.frame.centre), "axes": storable(self.frame.axes)}
        return frame | {"safe": self.safe_rank} | self.growth.document()

    def _round(self, budget: Budget) -> None:
        """Try the most promising open cells, and halve those that fail."""
        growth, batch = self.growth, self.system.batch
        order = np.argsort(-self._priority(), kind="stable")
        count = int(np.clip(0.3 * len(order), _LEAST_BATCH, max(4 * batch, _LEAST_BATCH)))
        chosen, rest = order[:count], order[count:]
        # A cell with a failing point is followed only to learn where to cut it.
        whole, times = self.shares[chosen] == 1, self.times[chosen]
        limits = np.where(whole, 1.5 * times + 0.1 * self.horizon, np.minimum(times, 30))
        nodes, tried = self.open[chosen], np.flatnonzero(self.shares[chosen] > 0)
        # What was learnt from an ancestor may be about one limit, and would cut ever thinner slabs.
        growth.scores[:, nodes] = self.stretch[:, None] * growth.radius[:, nodes]
        tried = tried[np.argsort(times[tried], kind="stable")]
        for cells in np.array_split(tried, len(tried) // batch + 1):
            if len(cells) and not budget.exhausted:
                self._attempt(nodes[cells], limits[cells].astype(np.intp), budget)
        self.open, self.shares, self.times = self.open[rest], self.shares[rest], self.times[rest]
        failed = (growth.ranks[nodes] == NEVER) & (growth.radius[:, nodes].max(axis=0) > THINNEST)
        # The halves of a cell that was merely too rough need no points simulated.
        rough = failed & whole & (growth.roughness[nodes] > 2 * self.tolerated)
        self.open = np.r_[self.open, growth.split(nodes[rough])]
        self.shares = np.r_[self.shares, np.ones(2 * np.count_nonzero(rough))]
        self.times = np.r_[self.times, np.repeat(times[rough], 2)]
        self._add(growth.split(nodes[failed & ~rough]), budget)
        self._spend(budget, 2e-3 + 2e-7 * len(growth.cuts))

    def _add(self, nodes: Indices, budget: Budget) -> None:
        for part in np.array_split(nodes, len(nodes) // 2048 + 1):
            if len(part):
                shares, times = self._probe(part, budget)
                self.open = np.r_[self.open, part]
                self.shares, self.times = np.r_[self.shares, shares], np.r_[self.times, times]

    def _measure(self, nodes: Indices, budget: Budget) -> None:
        """Find the roughness of cells, as one that is never followed would pass for smooth."""
        growth, system = self.growth, self.system
        for part in np.array_split(nodes, len(nodes) // system.batch + 1):
            if len(part) and not budget.exhausted:
                flight = Flight(system, self.frame, growth.centre[:, part], growth.radius[:, part])
                flight.advance()
                self._spend(budget, step_seconds(system, len(part)))
                growth.roughness[part] = self._roughness(flight, 1)

    def _roughness(self, flight: Flight, steps: int) -> Array:
        errors = self._errors(flight) * 3 / steps
        return np.where(errors < 3, errors, 3.0)

    def _paving(self) -> Paving:
        return Paving(self.frame, self.growth.tree(), self.growth.steps, self.safe_rank)

    def _spend(self, budget: Budget, work: float) -> None:
        self.work += work
        budget.spend(work)

    def _metric(self) -> Array:
        """Return M such that |M g| says how much a cell's edge g adds to the error of a step.

        That error comes from the change of the loop's Jacobian along the edge.
        """
        simulation, count = self.simulation, self.system.states
        points = self.random.uniform(-1, 1, (self.system.dimensions, 256))
        inner = self.frame.inverse @ (self.basis.centre - self.frame.centre)
        local = inner[:, None] + (points[:count] - inner[:, None]) * self.random.uniform(0, 1, 256)
        points[:count] = self.frame.centre[:, None] + self.frame.axes @ local
        slopes = simulation.jacobians(simulation.step, points, 1e-3)[:, :count] * simulation.units
        slopes = slopes[np.isfinite(slopes).all(axis=(1, 2))]
        spread = np.zeros((self.system.dimensions,) * 2)
        if len(slopes):
            changes = self.basis.inverse @ (slopes - np.median(slopes, axis=0))
            sizes = np.linalg.norm(changes, axis=(1, 2), keepdims=True)
            changes /= np.maximum(sizes, np.quantile(sizes, 0.9)) + 1e-100
            spread = np.einsum("nki,nkj->ij", changes, changes)
        spread = spread / (np.trace(spread) + 1e-100)
        spread += np.diag(np.where(np.arange(len(spread)) < count, 0.02, 1e-6))
        return np.linalg.cholesky(spread).T / simulation.units

    def _nearness(self) -> Array:
        """Return the distance of each open cell from the equilibrium, where it is near."""
        count, inverse = self.system.states, self.frame.inverse
        inner = inverse @ (self.basis.centre - self.frame.centre)
        offsets = np.abs(self.growth.centre[:count, self.open] - inner[:, None])
        distance = (offsets - self.growth.radius[:count, self.open] / 2).max(axis=0)
        least = np.abs(inverse @ self.basis.axes).sum(axis=1).min()
        return np.minimum(np.maximum(distance, least) / _NEAR, 1.0)

    def _priority(self) -> Array:
        """Large cells come first. Near the equilibrium, size counts against distance."""
        volume = np.log(self.growth.radius[:, self.open]).sum(axis=0)
        nearness = self.system.states * np.log(self._nearness())
        chance = np.log(np.maximum(self.shares, 0.1) ** 2)
        # A rough cell will be proved only in parts, so it counts by what their size should be.
        excess = np.log(np.maximum(self.growth.roughness[self.open] / self.tolerated, 1.0))
        volume -= excess * self.system.dimensions / 2
        return volume - nearness + chance - np.log(self.times + 10)

    def _holds(self, states: Zonotope, cells: tuple[Array, Array], budget: Budget) -> Mask:
        inside = self.paving.holds(states, cells)
        targets = [target for target in self.inner if target.safe or not self.safe]
        for target in targets:
            inside |= target.holds(states)
        each = 1e-4 + 1e-8 * states.terms[:, :, 0].size * len(inside)
        self._spend(budget, (1 + len(targets)) * each + 4e-4 + 6e-7 * len(inside))
        return inside

    def _probe(self, nodes: Indices, budget: Budget) -> tuple[Array, Array]:
        """Return the share of each cell's points that succeed, and the longest time they take."""
        count, growth, constraints = self.system.states, self.growth, self.system.constraints
        signs = self.random.choice([-1.0, 1.0], (len(growth.centre), len(nodes), 1))
        flips = np.where(self.random.random(signs.shape).argsort(axis=0) % 2, -signs, signs)
        corners = np.concatenate([0 * signs, signs, -signs, flips, -flips], axis=2)
        points = growth.centre[:, nodes, None] + 0.999 * growth.radius[:, nodes, None] * corners
        points = points.reshape(len(points), -1)
        points[:count] = self.frame.centre[:, None] + self.frame.axes @ points[:count]
        alive, look = np.arange(points.shape[1]), 0
        times, good = np.zeros(len(alive)), np.zeros(len(alive), dtype=np.bool_)
        for step in range(self.horizon):
            values = constraints.rows @ points[:count]
            going = within(constraints, values, values) if self.safe else np.ones(len(alive), bool)
            if step == look:
                look += 4 + step // 4
                states = Zonotope.points(points[:count])
                arrived = going & self._holds(states, (points, 0 * points), budget)
                good[alive[arrived]], times[alive[arrived]] = True, step
                far = np.abs(self.frame.inverse @ (points[:count] - self.frame.centre[:, None]))
                going &= ~arrived & (far.max(axis=0, initial=0.0) < 100)
            if not going.all():
                alive, points = alive[going], points[:, going]
            if not len(alive) or budget.exhausted:
                break
            points = self.simulation.step(points)
            self._spend(budget, self.simulation.step_seconds(len(alive)))
        return good.reshape(-1, _PROBES).mean(axis=1), times.reshape(-1, _PROBES).max(axis=1)

    def _attempt(self, nodes: Indices, limits: Indices, budget: Budget) -> None:
        """Follow cells for up to ``limits`` steps. Rank those that arrive, and score the rest."""
        growth, system = self.growth, self.system
        centre, radius = growth.centre[:, nodes], growth.radius[:, nodes]
        flight = Flight(system, self.frame, centre, radius)
        scores = influence(flight, self.metric)
        cells, steps, look = np.arange(len(nodes)), np.full(len(nodes), -1), 0
        for step in range(min(limits.max(), MAX_STEPS) + 1):
            if step:
                flight.advance()
                self._spend(budget, step_seconds(system, len(cells)))
            if 0 < step <= 3:
                growth.roughness[nodes[cells]] = self._roughness(flight, step)
            going = np.asarray(np.isfinite(flight.high).all(axis=0))
            if self.safe:
                kept = within(system.constraints, flight.low, flight.high)
                if (going & ~kept).any():
                    broken = cells[going & ~kept]
                    scores[:, broken] = self._blame(flight, going & ~kept, scores[:, broken])
                going &= kept
            if step == look:
                look += 3 + step // 12
                arrived = going & self._holds(
                    flight.states, (centre[:, cells], radius[:, cells]), budget
                )
                steps[cells[arrived]] = step
                going &= ~arrived & (limits[cells] > step)
                going &= self._errors(flight) < _BLOWN_UP
                scores[:, cells[going]] += influence(flight, self.metric)[:, going]
            if not going.all():
                cells = cells[going]
                flight.keep(going)
            if not len(cells) or budget.exhausted:
                break
        growth.scores[:, nodes] = scores
        if (steps >= 0).any():
            self.rank += 1
            self.safe_rank = self.rank if self.safe else self.safe_rank
            growth.prove(nodes[steps >= 0], steps[steps >= 0], self.rank)
            self.paving = self._paving()
            self._learn_tolerance()

    def _learn_tolerance(self) -> None:
        """Find the roughness below which four fifths of the volume that took steps are."""
        growth, cells = self.growth, self._proved
        if len(cells := cells[growth.steps[cells] > 3]) >= 20:
            cells = cells[np.argsort(growth.roughness[cells], kind="stable")]
            volumes = growth.radius[:, cells].prod(axis=0).cumsum()
            usual = cells[np.searchsorted(volumes, 0.8 * volumes[-1])]
            self.tolerated = max(float(growth.roughness[usual]), 1e-3)

    def _errors(self, flight: Flight) -> Array:
        """Return the largest error that each cell has gathered, as a share of the frame."""
        errors = np.abs(flight.states.terms[:, 1 + self.system.dimensions :]).sum(axis=1)
        return np.asarray((np.abs(self.frame.inverse) @ (errors + flight.states.error)).max(axis=0))

    def _blame(self, flight: Flight, broken: Mask, scores: Array) -> Array:
        """Return how much each axis adds to the limit that a cell breaks, also through errors."""
        constraints, axes = self.system.constraints, self.system.dimensions
        over = flight.high[:, broken] > constraints.high[:, None]
        over |= flight.low[:, broken] < constraints.low[:, None]
        rows = constraints.rows[over.argmax(axis=0)]
        parts = np.abs(np.einsum("ni,ign->gn", rows, flight.states.terms[:, 1:, broken]))
        weights = np.square(scores) / (np.square(scores).sum(axis=0) + 1e-300)
        return parts[:axes] + 2 * parts[axes:].sum(axis=0) * weights + 1e-12 * weights
