"""Builds a chain of ellipsoids: first inside the limits, then as large as can be proved."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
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
from sigi_verification.search.boxes import Boxes, cut_until_proved
from sigi_verification.search.budget import Budget
from sigi_verification.search.circle import affine_link, circle_link
from sigi_verification.search.condition import Condition, centred
from sigi_verification.search.falsifier import Falsifier, falsifier_work
from sigi_verification.search.growth import grow, scaled
from sigi_verification.search.levels import prove_levels
from sigi_verification.search.lyapunov import (
    Objective,
    decrease,
    first_guess,
    fit_decrease,
    saturated_guess,
)
from sigi_verification.search.proving import prove
from sigi_verification.search.splitting import Map, Tree, split_until_proved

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
_LARGE_FROM, _LARGE_STATES = 100, 5  # neurons or states, from which boxes replace cells
_CORE_VERTICES = (500, 15_000)  # kinks at the equilibrium need many boxes at any scale
# Left free, a fit gains a little of the box by an ellipsoid that is dozens of boxes long, and that
# is too large to prove. So large loops are first held within these multiples of the box.
_STAGES = (1.7, 3.0, 6.0)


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
        self._boxes = partial(cut_until_proved, loop, equilibrium)
        self._large = len(loop.A) >= _LARGE_STATES or sum(loop.network.widths[1:-1]) >= _LARGE_FROM
        self._factor = _LARGE_DECREASE_FACTOR if self._large else _DECREASE_FACTOR
        self._short = False
        """Whether the last link stayed well below the ellipsoid that was fitted."""

    def extend(self, loop: Loop, equilibrium: Equilibrium, budget: Budget) -> Iterator[None]:
        """Yield after each new link."""
        states, limits = len(loop.A), _limit_rows(loop, equilibrium.centre)
        box = loop.state_limits

        def within(boxes: float) -> Objective:
            reach = _FARTHEST if box is None else boxes * box + np.abs(equilibrium.centre)
            return Objective(box, np.eye(states) / reach)

        free, safe_budget = within(_BOXES), budget.part(_SAFE_SHARE)
        safe = Objective(box, np.vstack([limits, free.limit_rows]))
        if (self._large and self._core(safe, budget.part(0.2, least=1.0))) or (
            states <= MAX_STATES and self._first_link(safe, budget.part(0.1, least=1.0))
        ):
            yield
        elif states >= _LARGE_STATES:
            link = circle_link(loop, equilibrium, self._axes, self._rate, budget.part(0.5))
            if link:
                self._add(free, self._condition(np.array(link["axes"])), link)
                yield
        if len(limits) and self._large:  # every later link would have to prove these states too
            yield from self._enlarge(safe, budget.part(0.6), MAX_VERTICES / 2, True, fitting=0.2)
        elif len(limits):
            yield from self._enlarge(safe, safe_budget, _SAFE_SHARE * MAX_VERTICES)
        objective, reached = free, 1.0
        for boxes in _STAGES if self._large and box is not None else ():
            yield from self._enlarge(within(boxes), budget.part(0.8), 0.8 * MAX_VERTICES, True)
            between = within((reached * boxes) ** 0.5)
            # A link that is longer already would leave nothing to gain within that.
            if self._short and between.cap(self._condition(self._axes)) > 1:
                objective = between
                break
            reached = boxes
        yield from self._enlarge(objective, budget, MAX_VERTICES)
        # Cells and the LMI need a margin of decrease, which a very slow loop does not have.
        if not self.links and (link := affine_link(loop, equilibrium, self._guess, self._rate)):
            self.links.append(link)
            yield

    def _core(self, objective: Objective, budget: Budget) -> bool:
        """Prove by a few boxes a first ellipsoid, on which the network is nearly linear on rays."""
        guess = self._condition(self._axes)
        levels = min(objective.cap(guess), 1.0) / 16.0 ** np.arange(1, 11)
        for vertices, level in product(_CORE_VERTICES, levels.tolist()):
            if budget.exhausted or not guess.attainable:
                break
            condition = scaled(guess, level)
            found = self._boxes(condition, budget, vertices, self._share)
            if found.proved:
                self._add(objective, condition, self._link(condition, found), found.vertices)
                self._axes = self._guess
                return True
        return False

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

    def _enlarge(
        self,
        objective: Objective,
        budget: Budget,
        max_vertices: float,
        once: bool = False,
        fitting: float = 0.5,
    ) -> Iterator[None]:
        """Add links until they gain too little, or only ``once``.

        ``fitting`` is the share of the remaining budget that one fit may take.
        """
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
            trust = 1.0
            if once and not misses:
                rate = 1 - 1.2 * factor * (1 - self._rate)
                guess = saturated_guess(self._loop, objective, axes, rate, budget)
                if guess is not None:
                    axes, trust = guess, 0.3
            fitted = self._grow(objective, axes, factor, budget.part(fitting), trust)
            misses, count = misses + 1, len(self.links)
            if fitted is None or objective.score(fitted) < _LEAST_GAIN * self._volume:
                factor = max(factor / 3.2, 1.0)
                continue
            yield from self._prove_link(
                objective, fitted, factor, budget, max_vertices - self._vertices
            )
            misses = 0 if len(self.links) > count else misses
            if once and not misses:
                break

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
        hoped = objective.score(fitted)
        prover: Callable[..., Tree | Boxes] = split_until_proved
        if self._large and self.links:  # boxes tell early whether a level is too much
            prover, scores = self._boxes, (scores[0], max(scores[1], hoped / 10))
        elif len(fitted.axes) > MAX_STATES:
            return
        for last in prove_levels(
            fitted, refit, objective.score, scores, budget, vertices, self._share, prover
        ):
            self.links.append(self._link(*last))
            yield
            self.links.pop()
        self._short = not last or objective.score(last[0]) < 0.7 * hoped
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
        patience = 2 if self._large else 3
        found = grow(
            start, fit, objective.score, self._falsifier, budget, trust, objective.cap, patience
        )
        return found and self._condition(found.axes)

    def _link(self, condition: Condition, tree: Tree | Boxes) -> dict[str, Any]:
        return {"axes": storable(condition.axes), "rate": self._rate} | tree.fields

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
        """Whether too little of the box is left for another link to be worth its cells."""
        if box is None:
            return False
        union = Union(tuple(Ellipsoid(0 * box, np.array(link["axes"])) for link in self.links))
        share = union.contains(self._random.uniform(-box, box, (4000, len(box)))).mean()
        return bool(1 - share < _LEAST_GAIN * share)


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
