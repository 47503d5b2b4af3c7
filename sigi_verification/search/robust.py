"""Searches for the robust proof: grows the region together with the network's quadratic form."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_common.progress import Progress
from sigi_model.loop import Loop
from sigi_model.robot.physics import Physics
from sigi_model.robot.settings import Robot
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import storable
from sigi_verification.checker.uncertain_robot import Assumptions, Errors
from sigi_verification.search.budget import Budget
from sigi_verification.search.chaining import MAX_VERTICES
from sigi_verification.search.condition import Condition, centred
from sigi_verification.search.growth import grow, scaled
from sigi_verification.search.levels import prove_levels
from sigi_verification.search.lyapunov import local_gain
from sigi_verification.search.robust_cases import DOMAIN_SHARE, Cases
from sigi_verification.search.robust_fit import Fitted, Fitter
from sigi_verification.search.robust_stages import Bounded, Narrower, Stage, stalled, width
from sigi_verification.search.splitting import Map

_HEADROOM = 1.06  # on the errors, since proving takes a little off the region
# Short rounds come first, so that any budget, and Ctrl-C, leave a result: (budget, trust).
_ROUNDS = ((0, 0.6), (45, 0.6), (60, 0.6), (200, 0.24), *[(200, 0.15)] * 3)
_STATED = (1.0, 0.85, 0.7, 0.5)  # of the largest errors, in turn, until the final set narrows
_GROWING_SHARE = 0.65  # of the budget; the rest narrows the final set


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
    budget: Budget,
    progress: Progress,
    share: Map,
) -> Iterator[tuple[Assumptions, dict[str, Any]]]:
    """Yield ever better proofs, each with what it covers, which may be smaller errors."""
    box = np.ones(4) if loop.state_limits is None else loop.state_limits
    progress("Proving for the robot", 0.0)
    loop = centred(loop, rest.centre)
    cases = Cases(physics, _times(wanted, _HEADROOM), local_gain(loop, box), budget)
    fitter = Fitter(loop, box, cases)
    fitted: Any = fitter.first()
    best: tuple[Fitted, list[Any]] | None = None

    def refit(old: Condition, failures: list[Array]) -> Condition | None:
        fitter.remember(failures)
        return fitter.fit(old, np.empty((0, 4)), 0.02) if best else None

    for most, trust in _ROUNDS:
        known = len(cases.hard)
        if fitted is None or budget.progress > _GROWING_SHARE:
            break
        progress("Proving for the robot", budget.progress)
        part = budget.part(0.4, most=most)
        needed = 1.02 * fitter.score(best[0]) if best else 0.0
        grown = grow(fitted, fitter.fit, fitter.score, fitter.falsifier, part, trust, patience=2)
        if grown is None:
            continue
        levels = prove_levels(
            grown, refit, fitter.score, (needed, math.inf), budget, MAX_VERTICES, share
        )
        found: Any = next(levels, None)
        whole = found and fitter.complete(found[0])
        if whole and fitter.score(whole) > needed:
            best = whole, found[1].entries
            yield _proof(cases, wanted, *best, budget.part(most=0.0), share)
        elif trust < 0.2 and known == len(cases.hard):
            break
        # A fit that lacks a hard case would seem better than any that has it.
        fitted = grown if known == len(cases.hard) else whole or scaled(grown, 0.5)
    if best is not None:
        yield _proof(cases, wanted, *best, budget, share)
    progress("Proving for the robot", 1.0)


def _proof(
    cases: Cases, wanted: Assumptions, fitted: Fitted, cells: list[Any], budget: Budget, share: Map
) -> tuple[Assumptions, dict[str, Any]]:
    """Write the proof, narrowing the final set until the budget is spent."""
    largest = fitted.bearable(cases.physics.sample_time) * _HEADROOM
    attempts = []
    for part in _STATED:
        covered = min(1.0, part * largest)
        narrower = Narrower(cases, covered / _HEADROOM, budget, share)
        stages = narrower.stages(_first_stage(cases, fitted, cells, covered / _HEADROOM))
        attempts.append((stages, covered, narrower))
        if not stalled(stages) or covered == 1 or budget.exhausted:
            break
    stages, covered, narrower = min(attempts, key=lambda attempt: width(attempt[0]))
    return _times(wanted, covered), {
        "kind": "clocked",
        "region": storable(fitted.region),
        "headroom": largest / covered,
        "cases": [{"drives": list(case.drives), "delays": list(case.delays)} for case in cases.all],
        "stages": [stage.document() for stage in narrower.sharpened(stages)],
    }


def _first_stage(cases: Cases, fitted: Fitted, cells: list[Any], errors: float) -> Stage:
    functions, weights = {}, {}
    for case in cases.all:
        solution = fitted.solutions[case]
        function = solution.function.scaled(1.0, errors / fitted.errors)
        functions[case] = [Bounded(function, function.final_level(cases.physics.sample_time))]
        weights[case] = np.array([1 - DOMAIN_SHARE]), solution.domain_weights
    condition = Condition(fitted.loop, fitted.axes, fitted.quadratic)
    return Stage(condition, cells, fitted.path, functions, weights)
