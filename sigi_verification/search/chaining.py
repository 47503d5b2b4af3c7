"""Builds a chain of ellipsoids: first inside the limits, then as large as can be proved."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_common.progress import Progress
from sigi_model.loop import Loop
from sigi_verification.checker.cells import MAX_STATES
from sigi_verification.checker.chain import MAX_LINKS
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import storable
from sigi_verification.region import Ellipsoid, Union
from sigi_verification.search.budget import Budget
from sigi_verification.search.circle import affine_link, circle_link
from sigi_verification.search.condition import Condition, centred
from sigi_verification.search.falsifier import Falsifier, falsifier_work
from sigi_verification.search.growth import grow, scaled
from sigi_verification.search.levels import prove_levels
from sigi_verification.search.lyapunov import Objective, decrease, first_guess, fit_decrease
from sigi_verification.search.proving import prove
from sigi_verification.search.splitting import Map, Tree

MAX_VERTICES = 140_000
"""Vertices in one certificate, which keeps its check within about 15 s on a desktop core."""
_LEAST_GAIN = 0.015  # of the volume so far, for which another link is worth its cells
_PATIENCE = 3
# A loop that converges from everywhere is proved out to this many boxes or, without one, units.
_BOXES = 30
_FARTHEST = 1e4
_SAFE_SHARE = 0.2  # of the budget and of the vertices
# Fits ask for this many times the decrease that is proved. The margin saves cells, and covers the
# thin regions between kinks that the falsifier misses. Large loops gain by a wider one.
_DECREASE_FACTOR, _LARGE_DECREASE_FACTOR = 10.0, 40.0
_LARGE_FROM = 100  # neurons
_CIRCLE_FROM = 5  # states; with fewer, cells prove more in less time


def proofs(
    loop: Loop, equilibrium: Equilibrium, budget: Budget, progress: Progress, share: Map
) -> Iterator[dict[str, Any]]:
    """Yield ever longer chains, until they stop growing or the budget is spent."""
    chain = _Chain(loop, equilibrium, share)
    progress("Proving by branch and bound", 0.0)
    for _ in chain.extend(loop, equilibrium, budget):
        yield {"kind": "chain", "links": list(chain.links)}
        progress("Proving by branch and bound", budget.progress)
    progress("Proving by branch and bound", 1.0)


class _Chain:
    def __init__(self, loop: Loop, equilibrium: Equilibrium, share: Map) -> None:
        self.links: list[dict[str, Any]] = []
        self._loop = centred(loop, equilibrium.centre)
        self._random = np.random.default_rng(0)
        self._falsifier = Falsifier(len(loop.A), self._random)
        self._share, self._vertices, self._volume = share, 0, 0.0
        self._guess, self._rate = first_guess(self._loop, loop.state_limits)
        self._axes = self._guess
        large = len(loop.A) >= _CIRCLE_FROM or sum(loop.network.widths[1:-1]) >= _LARGE_FROM
        self._factor = _LARGE_DECREASE_FACTOR if large else _DECREASE_FACTOR

    def extend(self, loop: Loop, equilibrium: Equilibrium, budget: Budget) -> Iterator[None]:
        """Yield after each new link."""
        states, limits = len(loop.A), _limit_rows(loop, equilibrium.centre)
        box = loop.state_limits
        far = np.eye(states) / (
            _FARTHEST if box is None else _BOXES * box + np.abs(equilibrium.centre)
        )
        free = Objective(box, far)
        if states <= MAX_STATES:
            safe, safe_budget = Objective(box, np.vstack([limits, far])), budget.part(_SAFE_SHARE)
            if self._first_link(safe, budget.part(0.1, least=1.0)):
                yield
            if len(limits):
                yield from self._enlarge(safe, safe_budget, _SAFE_SHARE * MAX_VERTICES)
        if states >= _CIRCLE_FROM:
            part = budget if states > MAX_STATES else budget.part(0.5)
            link = circle_link(loop, equilibrium, self._axes, self._rate, part)
            if link:
                self._add(free, self._condition(np.array(link["axes"])), link)
                yield
        if states <= MAX_STATES:
            yield from self._enlarge(free, budget, MAX_VERTICES)
        # Cells and the LMI need a margin of decrease, which a very slow loop does not have.
        if not self.links and (link := affine_link(loop, equilibrium, self._guess, self._rate)):
            self.links.append(link)
            yield

    def _first_link(self, objective: Objective, budget: Budget) -> bool:
        """Prove a small first ellipsoid without any fit, so that any budget gives a result."""
        guess = self._condition(self._axes)
        self._falsifier.hard_points(guess)
        level = self._falsifier.level(guess, objective.cap(guess))
        budget.spend(falsifier_work(guess))
        found = level > 1e-7 and prove(
            scaled(guess, level / 4), self._falsifier, budget, 3000, self._share
        )
        if found:
            self._add(objective, found[0], self._link(*found), found[1].vertices)
        return bool(found)

    def _enlarge(self, objective: Objective, budget: Budget, max_vertices: float) -> Iterator[None]:
        misses, factor = 0, self._factor
        while (
            misses < _PATIENCE
            and len(self.links) < MAX_LINKS
            and self._vertices < 0.98 * max_vertices
        ):
            if budget.exhausted or self._covers(objective.box):
                break
            axes = self._axes
            if misses:  # the last shape was a dead end: perturb an earlier one, but not the first
                if self.links[1:]:
                    axes = np.array(self.links[self._random.integers(1, len(self.links))]["axes"])
                axes = axes @ (np.eye(len(axes)) + 0.2 * self._random.standard_normal(axes.shape))
            fitted = self._grow(objective, axes, factor, budget.part(0.5), 1.0)
            misses, count = misses + 1, len(self.links)
            if fitted is None or objective.score(fitted) < _LEAST_GAIN * self._volume:
                factor = max(factor / 3.2, 1.0)
                continue
            yield from self._prove_link(
                objective, fitted, factor, budget, max_vertices - self._vertices
            )
            misses = 0 if len(self.links) > count else misses

    def _prove_link(
        self,
        objective: Objective,
        fitted: Condition,
        factor: float,
        budget: Budget,
        vertices: float,
    ) -> Iterator[None]:
        """Add one link, and yield whenever it has become larger."""

        def refit(old: Condition, failures: list[Array]) -> Condition | None:
            self._falsifier.remember(failures)
            return self._grow(objective, old.axes, factor, budget.part(0.25), 0.05)

        scores, last = (_LEAST_GAIN * self._volume, self._volume / 2), None
        for last in prove_levels(
            fitted, refit, objective.score, scores, budget, vertices, self._share
        ):
            self.links.append(self._link(*last))
            yield
            self.links.pop()
        if last:
            self._add(objective, last[0], self._link(*last), last[1].vertices)

    def _grow(
        self, objective: Objective, axes: Array, factor: float, budget: Budget, trust: float
    ) -> Condition | None:
        rate = 1 - factor * (1 - self._rate)
        earlier = [np.array(link["axes"]) for link in self.links[::-1]]
        starts = (self._condition(shape, rate) for shape in (axes, *earlier, self._guess))
        start = next((start for start in starts if start.attainable), None)
        if start is None:
            return None
        start = scaled(start, min(1.0, objective.cap(start)))
        fit = partial(fit_decrease, objective, rate, budget)
        found = grow(start, fit, objective.score, self._falsifier, budget, trust, objective.cap)
        return found and self._condition(found.axes)

    def _link(self, condition: Condition, tree: Tree) -> dict[str, Any]:
        return {"axes": storable(condition.axes), "rate": self._rate, "cells": tree.entries}

    def _add(
        self, objective: Objective, condition: Condition, link: dict[str, Any], vertices: int = 0
    ) -> None:
        self._vertices += vertices
        self._volume += objective.score(condition)
        self._axes = condition.axes
        self.links.append(link)

    def _condition(self, axes: Array, rate: float | None = None) -> Condition:
        exempt = tuple(np.array(link["axes"]) for link in self.links)
        return decrease(self._loop, axes, rate or self._rate, exempt)

    def _covers(self, box: Array | None) -> bool:
        if box is None:
            return False
        union = Union(tuple(Ellipsoid(0 * box, np.array(link["axes"])) for link in self.links))
        return bool(union.contains(self._random.uniform(-box, box, (4000, len(box)))).all())


def _limit_rows(loop: Loop, equilibrium: Array) -> Array:
    """Return the limits as |row . y| <= 1; none if the equilibrium itself breaks one."""
    rows: list[Array] = [np.empty((0, len(equilibrium)))]
    if loop.state_limits is not None:
        rows.append(np.diag(1 / loop.state_limits))
    if loop.limit_rows is not None:
        rows.append(loop.limit_rows)
    limits = np.vstack(rows)
    room = 1 - np.abs(limits) @ np.abs(equilibrium)
    return limits / room[:, None] if (room > 0).all() else rows[0]
