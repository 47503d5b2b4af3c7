"""Searches for the robust proof: grows the region together with the network's quadratic form."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from sigi_model.loop import Loop
from sigi_model.physics import Physics
from sigi_model.progress import Progress
from sigi_model.robot import Robot
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import storable
from sigi_verification.checker.uncertain_robot import Assumptions, Errors
from sigi_verification.search.chaining import MAX_WORK
from sigi_verification.search.condition import Condition, centred
from sigi_verification.search.falsifier import Falsifier
from sigi_verification.search.growth import grow
from sigi_verification.search.proving import prove
from sigi_verification.search.robust_fit import Fitted, Fitter
from sigi_verification.search.splitting import Map

_HEADROOM = 1.06  # on the errors, since proving takes a little off the region
# Short rounds come first, so that any budget, and Ctrl-C, leave a result: (seconds, trust).
_ROUNDS = ((0, 0.6), (40, 0.6), (120, 0.4), *[(240, 0.2)] * 3)
# The state that each further function bounds, and how much faster than the first it falls.
_NARROWING = ((3, 20.0), (2, 6.0), (1, 6.0), (0, 1.5), (3, 30.0), (2, 10.0), (1, 10.0))


def assumptions_for(robot: Robot) -> Assumptions:
    """Return what a robust certificate for this robot should cover."""
    board, counts = robot.hardware.board, robot.motor.counts_per_turn * robot.motor.gear_ratio
    errors = Errors(
        deadband=0.05,
        pwm=board.supply_voltage / board.full_scale,
        arithmetic=1e-9,
        encoder=2 * math.pi * robot.wheel.radius / counts,
        pitch=math.radians(0.05),
        pitch_rate=0.01,
    )
    cutoff = robot.estimator.velocity_cutoff
    return Assumptions(
        velocity_cutoff=cutoff, delay=True, uncertainty=robot.uncertainty, errors=errors
    )


def _times(assumptions: Assumptions, factor: float) -> Assumptions:
    errors = {name: factor * bound for name, bound in assumptions.errors.model_dump().items()}
    return assumptions.model_copy(update={"errors": Errors(**errors)})


def proofs(
    loop: Loop,
    physics: Physics,
    wanted: Assumptions,
    rest: Equilibrium,
    deadline: float,
    progress: Progress,
    share: Map,
) -> Iterator[tuple[Assumptions, dict[str, Any]]]:
    """Yield ever better proofs, each with what it covers, which may be smaller errors."""
    start, box = time.monotonic(), np.ones(4) if loop.state_limits is None else loop.state_limits
    progress("Proving for the robot", 0.0)
    fitter = Fitter(centred(loop, rest.centre), box, physics, _times(wanted, _HEADROOM))
    falsifier, fitted = Falsifier(4, np.random.default_rng(0)), fitter.first()
    best: tuple[Fitted, list[Any]] | None = None

    def refit(old: Condition) -> Condition | None:
        until = (5 * time.monotonic() + deadline) / 6
        return grow(old, fitter.fit, fitter.score, falsifier, until, 0.02) if best else None

    def worthwhile(found: Condition) -> bool:
        return best is None or fitter.score(found) > 1.01 * fitter.score(best[0])

    for seconds, trust in _ROUNDS:
        now = time.monotonic()
        if fitted is None or now > start + 0.85 * (deadline - start):
            break
        progress("Proving for the robot", (now - start) / (deadline - start))
        until = now + min(seconds, (deadline - now) / 2)
        grown = grow(fitted, fitter.fit, fitter.score, falsifier, until, trust)
        found: Any = grown and prove(grown, refit, worthwhile, falsifier, deadline, MAX_WORK, share)
        if found:
            fitted, best = found[0], (found[0], found[1].entries)
            yield _proof(fitter, wanted, *best, deadline=0.0)
        elif seconds >= 120:
            break
    if best is not None:
        yield _proof(fitter, wanted, *best, deadline)
    progress("Proving for the robot", 1.0)


def _proof(
    fitter: Fitter, wanted: Assumptions, fitted: Fitted, cells: list[Any], deadline: float
) -> tuple[Assumptions, dict[str, Any]]:
    """Write the proof, narrowing the final set until the deadline."""
    largest = fitter.bearable(fitted) * _HEADROOM
    covered, step = min(1.0, largest), fitter.physics.sample_time
    errors, chains = covered / _HEADROOM, []
    for solved in fitted.functions:
        first = solved.scaled(fitted.size**-2, errors / fitted.errors)
        chains.append([(first, first.final_level(step) + first.sensor_costs.sum())])
    for state, speed in _NARROWING:
        for case, chain in enumerate(chains):
            if time.monotonic() < deadline and (
                more := fitter.narrowed(fitted, case, chain, state, speed, errors)
            ):
                chain.append(more)
    cases = [
        {
            "delay": delays[1],
            "domain_weights": storable(weights),
            "functions": [function.document() for function, _ in chain],
        }
        for delays, weights, chain in zip(fitter.delays, fitted.domain_weights, chains, strict=True)
    ]
    return _times(wanted, covered), {
        "kind": "clocked",
        "region": storable(fitted.region * fitted.size),
        "headroom": largest / covered,
        "path": fitted.path.tolist(),
        "cases": cases,
        "form": storable(fitted.form),
        "domain": storable(fitted.axes),
        "cells": cells,
    }
