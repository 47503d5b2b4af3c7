"""Builds a chain of ellipsoids: first inside the limits, then as large as can be proved."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sigi_model.arrays import Array
from sigi_model.loop import Loop
from sigi_model.progress import Progress
from sigi_verification.checker.cells import MAX_STATES
from sigi_verification.checker.chain import MAX_LINKS
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import storable
from sigi_verification.region import Ellipsoid, Union
from sigi_verification.search.circle import circle_link
from sigi_verification.search.condition import Condition, centred
from sigi_verification.search.falsifier import Falsifier
from sigi_verification.search.growth import grow, scaled
from sigi_verification.search.lyapunov import Aim, decrease, first_guess, fit_decrease
from sigi_verification.search.proving import prove
from sigi_verification.search.splitting import Map

MAX_WORK = 200_000
"""Vertices in one certificate, which keeps its check within about 20 s on a desktop core."""
_LEAST_GAIN = 0.015  # of the volume so far, for which another link is worth its cells
_PATIENCE = 3
# A loop that converges from everywhere is proved out to this many boxes or, without one, units.
_BOXES = 30
_FARTHEST = 1e4
_SAFE_SHARE = 0.2  # of the time and the work
_CIRCLE_FROM = 5  # states; with fewer, cells prove more in less time


def proofs(
    loop: Loop, equilibrium: Equilibrium, deadline: float, progress: Progress, share: Map
) -> Iterator[dict[str, Any]]:
    """Yield ever longer chains, until they stop growing or the deadline has passed."""
    chain = _Chain(loop, equilibrium, share)
    start = time.monotonic()
    progress("Proving by branch and bound", 0.0)
    for _ in chain.extend(loop, equilibrium, deadline):
        yield {"kind": "chain", "links": list(chain.links)}
        spent = (time.monotonic() - start) / max(deadline - start, 1e-9)
        progress("Proving by branch and bound", min(1.0, spent))
    progress("Proving by branch and bound", 1.0)


class _Chain:
    def __init__(self, loop: Loop, equilibrium: Equilibrium, share: Map) -> None:
        self.links: list[dict[str, Any]] = []
        self._loop = centred(loop, equilibrium.centre)
        self._random = np.random.default_rng(0)
        self._falsifier = Falsifier(len(loop.A), self._random)
        self._share, self._work, self._volume = share, 0, 0.0
        self._axes, self._rate = first_guess(self._loop, loop.state_limits)

    def extend(self, loop: Loop, equilibrium: Equilibrium, deadline: float) -> Iterator[None]:
        """Yield after each new link."""
        states, walls = len(loop.A), _walls(loop, equilibrium.centre)
        box = loop.state_limits
        far = np.eye(states) / (
            _FARTHEST if box is None else _BOXES * box + np.abs(equilibrium.centre)
        )
        free = Aim(box, far)
        if states <= MAX_STATES:
            safe, now = Aim(box, np.vstack([walls, far])), time.monotonic()
            if self._seed(safe, now + max((deadline - now) / 10, 1.0)):
                yield
            if len(walls):
                until = now + _SAFE_SHARE * (deadline - now)
                yield from self._enlarge(safe, until, _SAFE_SHARE * MAX_WORK)
        if states >= _CIRCLE_FROM:
            until = deadline if states > MAX_STATES else (time.monotonic() + deadline) / 2
            link = circle_link(loop, equilibrium, self._axes, self._rate, until)
            if link:
                self._add(free, self._condition(np.array(link["axes"])), link)
                yield
        if states <= MAX_STATES:
            yield from self._enlarge(free, deadline, MAX_WORK)

    def _seed(self, aim: Aim, deadline: float) -> bool:
        """Prove a small first ellipsoid without any fit, so that any budget gives a result."""
        guess = self._condition(self._axes)
        self._falsifier.hard_points(guess)
        level = self._falsifier.level(guess, aim.cap(guess))
        return level > 1e-7 and self._prove(aim, scaled(guess, level / 4), False, deadline, 3000)

    def _enlarge(self, aim: Aim, deadline: float, max_work: float) -> Iterator[None]:
        misses = 0
        while misses < _PATIENCE and len(self.links) < MAX_LINKS and self._work < max_work:
            now = time.monotonic()
            if now > deadline or self._covers(aim.box):
                break
            axes = self._axes
            if misses:  # the last shape was a dead end: lean another way from any link
                axes = np.array(self._random.choice(self.links)["axes"]) if self.links else axes
                axes = axes @ (np.eye(len(axes)) + 0.2 * self._random.standard_normal(axes.shape))
            fitted = self._grow(aim, axes, now + (deadline - now) / 2, 1.0)
            misses += 1
            if fitted is None:
                continue
            # A big step is taken in two, so that time running out does not lose all of it.
            steps = (0.35, 1.0) if aim.score(fitted) > 4 * self._volume else (1.0,)
            for level in steps:
                step = self._condition(fitted.axes * level**0.5)
                if self._prove(aim, step, level == 1, deadline, max(max_work - self._work, 2000)):
                    misses = 0
                    yield

    def _grow(self, aim: Aim, axes: Array, deadline: float, trust: float) -> Condition | None:
        fit = partial(fit_decrease, aim, self._rate)
        start = self._condition(axes)
        if not start.attainable:
            start = self._condition(self._axes)
        start = scaled(start, min(1.0, aim.cap(start)))
        return grow(start, fit, aim.score, self._falsifier, deadline, trust, aim.cap)

    def _prove(
        self, aim: Aim, fitted: Condition, refit: bool, deadline: float, work: float
    ) -> bool:
        found = prove(
            fitted,
            lambda old: self._grow(aim, old.axes, deadline, 0.05) if refit else None,
            lambda condition: aim.score(condition) > _LEAST_GAIN * self._volume,
            self._falsifier,
            deadline,
            work,
            self._share,
        )
        if found:
            condition, tree = found
            self._work += tree.work
            link = {"axes": storable(condition.axes), "rate": self._rate, "cells": tree.entries}
            self._add(aim, condition, link)
        return bool(found)

    def _add(self, aim: Aim, condition: Condition, link: dict[str, Any]) -> None:
        self._volume += aim.score(condition)
        self._axes = condition.axes
        self.links.append(link)

    def _condition(self, axes: Array) -> Condition:
        exempt = tuple(np.array(link["axes"]) for link in self.links)
        return decrease(self._loop, axes, self._rate, exempt)

    def _covers(self, box: Array | None) -> bool:
        if box is None:
            return False
        union = Union(tuple(Ellipsoid(0 * box, np.array(link["axes"])) for link in self.links))
        return bool(union.contains(self._random.uniform(-box, box, (4000, len(box)))).all())


def _walls(loop: Loop, equilibrium: Array) -> Array:
    """Return the limits as |row . y| <= 1; none if the equilibrium itself breaks one."""
    rows = [np.empty((0, len(equilibrium)))]
    if loop.state_limits is not None:
        rows.append(np.diag(1 / loop.state_limits))
    if loop.limit_rows is not None:
        rows.append(loop.limit_rows)
    walls = np.vstack(rows)
    room = 1 - np.abs(walls) @ np.abs(equilibrium)
    return walls / room[:, None] if (room > 0).all() else rows[0]
