"""Grows a paving: cells are followed until they reach what is proved, and halved if they fail."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_verification.checker.exact import storable
from sigi_verification.checker.reach.arrival import MAX_STEPS, seconds, step_seconds
from sigi_verification.checker.reach.paving import Paving, Target
from sigi_verification.checker.reach.system import Flight, within
from sigi_verification.checker.reach.tree import NEVER, Indices
from sigi_verification.checker.reach.zonotope import Frame, Zonotope
from sigi_verification.search.budget import Budget
from sigi_verification.search.reach.growth import THINNEST, Growth, influence
from sigi_verification.search.reach.simulation import Simulation

K = {"G": 1.0, "CAP": 0.25, "ID": 0.15, "EV": 3, "BL": 1.0, "SEL": 0.3, "LIM": 1.0, "TM": 1.5}
_PROBES = 5
_LEAST_BATCH = 256
_MAX_NODES = 700_000
_MAX_CHECK = 60.0  # seconds, by the checker's estimate
_NEGLIGIBLE = 2e-3


class PavingSearch:
    """Covers as much of a frame's cube as it can with cells that reach the ``targets``.

    Before a cell is tried, a few of its points are simulated. They show whether it can succeed, and
    how many steps it may need.
    """

    def __init__(
        self,
        simulation: Simulation,
        frame: Frame,
        basis: Frame,
        targets: Sequence[Target],
        safe: bool,
        horizon: int,
    ) -> None:
        """``basis`` is the frame of the innermost target, which lies about the equilibrium."""
        self.simulation, self.system = simulation, simulation.system
        self.frame, self.basis, self.safe, self.horizon = frame, basis, safe, horizon
        self.targets = [target for target in targets if target.safe or not safe]
        self.random = np.random.default_rng(0)
        self.metric = self._metric()
        count = self.system.states
        stretch = np.hstack([self.metric[:, :count] @ frame.axes, self.metric[:, count:]])
        self.growth = Growth(np.linalg.norm(stretch, axis=0))
        self.paving = self._paving()
        self.open, self.shares, self.times = np.zeros(1, dtype=np.intp), np.full(1, 0.5), np.ones(1)
        self.rank, self.work = 0, 0.0

    @np.errstate(all="ignore")
    def grow(self, budget: Budget) -> bool:
        """Try one round of cells. Return whether another is worthwhile and can still be checked."""
        growth, before = self.growth, self.work
        priority = self._priority()
        count = int(np.clip(K["SEL"] * len(priority), _LEAST_BATCH, 4 * self.system.batch))
        order = np.argsort(-priority, kind="stable")
        chosen, rest = order[:count], order[count:]
        chosen = chosen[np.argsort(self.times[chosen], kind="stable")]
        nodes, shares, times = self.open[chosen], self.shares[chosen], self.times[chosen]
        # A cell with a failing point is followed only to learn where to cut it.
        tried = np.flatnonzero(shares > 0) if len(self.open) >= _LEAST_BATCH / 2 else chosen[:0]
        limits = np.where(shares == 1, K["TM"] * times + 10, np.minimum(times, 30)).astype(np.intp)
        size = -(-len(tried) // -(-max(len(tried), 1) // self.system.batch))
        for first in range(0, len(tried), max(size, 1)):
            cells = tried[first : first + size]
            self._attempt(nodes[cells], limits[cells], budget)
        failed = (growth.ranks[nodes] == NEVER) & (growth.radius[:, nodes].max(axis=0) > THINNEST)
        children = growth.split(nodes[failed])
        while 0 < len(children) + len(rest) < _LEAST_BATCH / 2 and not len(tried):
            children = growth.split(children)
        shares, times = self._probe(children, budget)
        self.open = np.r_[self.open[rest], children]
        self.shares, self.times = np.r_[self.shares[rest], shares], np.r_[self.times[rest], times]
        self._spend(budget, 2e-3 + 2e-7 * len(growth.cuts))

        proved = growth.ranks != NEVER
        volumes = growth.radius.prod(axis=0)
        hoped = (volumes[self.open] * np.maximum(self.shares, 0.002 / self._nearness())).sum()
        checking = seconds(self.system, growth.steps[proved])
        pace = budget.spent / self.work if budget.timed else 1.0
        return bool(
            hoped > _NEGLIGIBLE * volumes[proved].sum()
            and len(growth.cuts) < _MAX_NODES
            and checking < _MAX_CHECK
            and pace * (checking + (self.work - before) / 2) < budget.left
        )

    def document(self) -> dict[str, Any] | None:
        """Return the JSON form of the paving, unless it is empty."""
        if (self.growth.ranks == NEVER).all():
            return None
        frame = {"centre": storable(self.frame.centre), "axes": storable(self.frame.axes)}
        return frame | {"safe": self.safe} | self.growth.document()

    def _paving(self) -> Paving:
        return Paving(self.frame, self.growth.tree(), self.growth.steps, self.safe)

    def _spend(self, budget: Budget, work: float) -> None:
        self.work += work
        budget.spend(work)

    @np.errstate(all="ignore")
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
        spread += np.diag(np.where(np.arange(len(spread)) < count, K["ID"] ** 2, 1e-6))
        return np.linalg.cholesky(spread).T / simulation.units

    def _nearness(self) -> Array:
        """Return the distance of each open cell from the equilibrium, where it is near."""
        count, inverse = self.system.states, self.frame.inverse
        inner = inverse @ (self.basis.centre - self.frame.centre)
        offsets = np.abs(self.growth.centre[:count, self.open] - inner[:, None])
        distance = (offsets - self.growth.radius[:count, self.open] / 2).max(axis=0)
        least = np.abs(inverse @ self.basis.axes).sum(axis=1).min()
        return np.minimum(np.maximum(distance, least) / K["CAP"], 1.0)

    def _priority(self) -> Array:
        """Large cells come first. Near the equilibrium, size counts against distance."""
        volume = np.log(self.growth.radius[:, self.open]).sum(axis=0)
        nearness = self.system.states * np.log(self._nearness())
        chance = np.log(np.maximum(self.shares, 0.1) ** 2)
        return volume - nearness + chance - K["G"] * np.log(self.times + 10)

    def _holds(self, states: Zonotope, cells: tuple[Array, Array], budget: Budget) -> Mask:
        inside = self.paving.holds(states, cells)
        for target in self.targets:
            inside |= target.holds(states)
        self._spend(budget, (1 + len(self.targets)) * (2.5e-4 + 6e-7 * len(inside)))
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
                states = Zonotope(points[:count, None], np.zeros((count, len(alive))))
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
        flight = Flight(system, self.frame, centre, radius, self.basis)
        scores = influence(flight, self.metric)
        cells, steps, look = np.arange(len(nodes)), np.full(len(nodes), -1), 0
        for step in range(min(limits.max(), MAX_STEPS) + 1):
            if step:
                flight.advance()
                self._spend(budget, step_seconds(system, len(cells)))
            going = np.isfinite(flight.high).all(axis=0)
            if self.safe:
                kept = within(system.constraints, flight.low, flight.high)
                if (going & ~kept).any():
                    broken = cells[going & ~kept]
                    scores[:, broken] = self._blame(flight, going & ~kept, scores[:, broken])
                going &= kept
            if step == look:
                look += K["EV"] + step // 12
                arrived = going & self._holds(
                    flight.states, (centre[:, cells], radius[:, cells]), budget
                )
                steps[cells[arrived]] = step
                errors = np.abs(flight.states.terms[:, 1 + system.dimensions :]).sum(axis=1)
                going &= ~arrived & (limits[cells] > step)
                going &= (np.abs(self.frame.inverse) @ errors).max(axis=0) < K["BL"]
                scores[:, cells[going]] += influence(flight, self.metric)[:, going]
            if not going.all():
                cells = cells[going]
                flight.keep(going)
            if not len(cells) or budget.exhausted:
                break
        growth.scores[:, nodes] = scores
        if (steps >= 0).any():
            self.rank += 1
            growth.steps[nodes[steps >= 0]] = steps[steps >= 0]
            growth.ranks[nodes[steps >= 0]] = self.rank
            self.paving = self._paving()

    def _blame(self, flight: Flight, broken: Mask, scores: Array) -> Array:
        """Return how much each axis adds to the limit that a cell breaks, also through errors."""
        constraints, axes = self.system.constraints, self.system.dimensions
        over = flight.high[:, broken] > constraints.high[:, None]
        over |= flight.low[:, broken] < constraints.low[:, None]
        rows = constraints.rows[over.argmax(axis=0)]
        parts = np.abs(np.einsum("ni,ign->gn", rows, flight.states.terms[:, 1:, broken]))
        weights = np.square(scores) / (np.square(scores).sum(axis=0) + 1e-300)
        return K["LIM"] * parts[:axes] + 2 * parts[axes:].sum(axis=0) * weights + 1e-12 * weights
