"""Searches for the robust proof: the invariant set, its safe part, and then a narrow final set."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import RefusalError
from sigi_common.progress import Progress
from sigi_model.loop import Loop
from sigi_model.robot.closed_loop import Assumptions
from sigi_model.robot.settings import Robot
from sigi_verification.checker.chain import limit_rooms
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import storable
from sigi_verification.checker.robot_flow import Case
from sigi_verification.checker.robust import MAX_CONSTRAINTS
from sigi_verification.search.budget import Budget
from sigi_verification.search.condition import centred
from sigi_verification.search.local_stability import slowest_mode
from sigi_verification.search.lyapunov import local_gain
from sigi_verification.search.robust_cases import Family, Leaf, cover, depth_of, refine
from sigi_verification.search.robust_fit import Fitted, Fitter
from sigi_verification.search.robust_leaves import Premise, invariant_leaf
from sigi_verification.search.robust_safe import safe_part
from sigi_verification.search.robust_samples import CORNERS, Samples
from sigi_verification.search.robust_stages import Stage, narrowed
from sigi_verification.search.splitting import Map

# Narrower cases prove more, and cost more: (halvings of the hardest, the budget that they need).
_DEPTHS = ((4, 0.0), (6, 50.0), (8, 120.0), (11, 220.0), (12, 2000.0))
_GROWING = (0.7,) * 6  # trust regions
_SETTLING = (0.4, 0.25, 0.1, 0.04)
_MENDING = (0.1, 0.03)
_LOADS = (2.0, 1.5, 1.0)  # all the driving, half of it, and none; below that the errors shrink
_LEAST_LOAD = 0.005
_HOPELESS = 2.2  # a final level
_NEARLY = 1.25
_REPEATS = 2
_FITTING_SHARE = 0.15  # of the budget, after which no step is repeated
_FEW_NEURONS = 40  # beyond these, a constraint for each hard case takes too long to check
_POLISHES = 3
_ATTEMPTS = 8
_TOLERATED = 0.975  # of the fitted region's size, below which a case is halved
_MOST_WIDENING = 0.25  # of the constraint, beyond which it is fitted again
_SCREENED = 0.95  # likewise, below which a corner joins the fit
_FEWEST_HALVINGS = 7  # most cases need far fewer than the hardest
_SLOWING = 0.96  # of V's fall, for each halving that a case lacks, as it is more uncertain
_NO_WALLS = np.empty((0, 4))


@dataclass(frozen=True, eq=False)
class _Invariant:
    """A proved first stage, and the fit that led to it."""

    fitted: Fitted
    stage: Stage
    region: Array

    def proof(self, later: list[Stage], safe: Any) -> tuple[Assumptions, dict[str, Any]]:
        """Return what is covered, and the JSON form."""
        premise = self.stage.premise
        first = {"region": storable(self.region), "path": premise.path.tolist()}
        stages = [self.stage.document() | first, *(stage.document() for stage in later)]
        proof = {"kind": "sampled", "stages": stages} | ({"safe": safe} if safe else {})
        return premise.family.assumptions, proof


def proofs(
    loop: Loop,
    robot: Robot,
    wanted: Assumptions,
    rest: Equilibrium,
    budget: Budget,
    progress: Progress,
    share: Map,
) -> Iterator[tuple[Assumptions, dict[str, Any]]]:
    """Yield a proof and then a sharper one, with what they cover: perhaps less than wanted."""
    if wanted.delay[1] > robot.sample_time:
        remedy = "lower error_bounds.delay, or raise sample_time"
        raise RefusalError(f"the proof covers at most one sample of delay; {remedy}")
    if loop.input_limit is None:
        raise RefusalError("the loop has no voltage limit; verify robot_loop(robot, loop.network)")

    def report() -> None:
        progress("Proving for the robot", budget.progress)

    report()
    rooms = [(row, max(float(room), 1e-9)) for row, room in limit_rooms(loop, rest)]
    walls = np.array([[float(entry) / room for entry in row] for row, room in rooms])
    box, loop = robot.state_limits, centred(loop, rest.centre)
    gain, limit, errors = local_gain(loop, box), float(loop.input_limit[0]), wanted.errors  # type: ignore[index]
    radius = slowest_mode(robot.physics, wanted, gain)
    family, samples = (
        Family(robot.physics, wanted, gain, limit, radius, budget),
        Samples(budget, share),
    )
    misreading = (
        errors.pitch + errors.balance_point + (wanted.observer.leash if wanted.observer else 0)
    )
    fitter = Fitter(
        loop, box, family, max(0.999 * robot.safety.fall_tilt - misreading, 0.01), samples
    )
    # Feedforward must leave the feedback some of the voltage.
    loads = [x for x in _LOADS if x == 1 or 0 < (x - 1) * wanted.driving.voltage < 0.9 * limit]
    depth = max(
        depth for depth, needed in _DEPTHS if budget.left >= needed or depth == _DEPTHS[0][0]
    )
    best = _Search(fitter, samples, family, depth, loads, report).run()
    if best is not None:
        yield best.proof([], None)
    if best is not None and not budget.exhausted:
        premise = best.stage.premise
        safe = safe_part(premise, best.region, walls) if len(walls) else None
        report()
        yield best.proof(narrowed(loop, premise, best.fitted.speed, min(depth, 6), samples), safe)
    progress("Proving for the robot", 1.0)


@dataclass
class _Search:
    """The search for a first stage whose hardest cases are halved ``depth`` times."""

    fitter: Fitter
    samples: Samples
    family: Family
    depth: int
    loads: list[float]
    report: Any

    def run(self) -> _Invariant | None:
        """Fit, under ever lighter loads if need be, and mend the fit until it is proved."""
        fitter, cases = self.fitter, self.family.extremes(self.depth)
        fitted = self._grown(fitter.first(cases, self.loads[0]))
        # A hopeless load distorts the fit, so the next one starts afresh.
        while fitted.level > _HOPELESS and fitted.load > _LEAST_LOAD:
            if self.family.budget.exhausted:
                return None
            fitted = self._grown(fitter.first(cases, self._lighter(fitted)))
        neurons = sum(fitter.conditions(fitted)[0].loop.network.widths[1:-1])
        fitted = self._fit(fitted.separated() if neurons <= _FEW_NEURONS else fitted, _SETTLING)
        for _ in range(_ATTEMPTS):
            if self.family.budget.exhausted or fitted.load < _LEAST_LOAD:
                break
            if 0.99 < fitted.level < _NEARLY:
                fitted = self._fit(fitted, _SETTLING[1:])
            if fitted.level > 0.99:
                fitted = self._fit(replace(fitted, load=self._lighter(fitted)), _SETTLING)
                continue
            wider = self._screened(fitted)
            if len(wider.frames) > MAX_CONSTRAINTS:
                wider = fitted
            if wider is fitted:
                found = self._proved(fitted := self._polished(fitted))
                if isinstance(found, _Invariant):
                    return found
                wider = fitter.with_cases(fitted, [*fitted.frames, *found][:MAX_CONSTRAINTS])
            fitted = self._fit(wider, _MENDING)
        return None

    def _grown(self, fitted: Fitted) -> Fitted:
        """Take long steps from a start, and return the best fit, as the last may overshoot."""
        steps = []
        for trust in _GROWING:
            steps.append(fitted := self._fit(fitted, (trust,)))
        return max(steps[len(steps) // 2 :], key=self.fitter.merit)

    def _premise(self, fitted: Fitted) -> Premise:
        family, domain = self.fitter.family(fitted.load), fitted.axes * CORNERS**0.5
        quadratics = tuple(fitted.own.values()) or (fitted.quadratic,)
        return Premise(family, domain, quadratics, fitted.path, fitted.frames)

    def _screened(self, fitted: Fitted) -> Fitted:
        """Add the two hardest corners to a fit, if they hold too little of its region."""
        solve = partial(
            invariant_leaf, self._premise(fitted), fitted.region, _NO_WALLS, fitted.speed
        )
        corners = self.family.corners(self.depth)
        others = [c for c in corners if c not in fitted.frames and not self.family.budget.exhausted]
        sizes = {case: leaf.size if (leaf := solve(case)) else -math.inf for case in others}
        hard = [
            case for case in sorted(sizes, key=sizes.__getitem__)[:2] if sizes[case] < _SCREENED
        ]
        return self.fitter.with_cases(fitted, [*fitted.frames, *hard]) if hard else fitted

    def _polished(self, fitted: Fitted) -> Fitted:
        """Fit again in place, until no search finds a state at which a constraint clearly fails."""
        for _ in range(_POLISHES):
            groups = self.fitter.all_conditions(fitted, CORNERS)
            if min(self.samples.search(conditions * 2) for conditions in groups) > -0.01:
                break
            fitted = self._fit(fitted, (0.005,))
        return fitted

    def _proved(self, fitted: Fitted) -> _Invariant | list[Case]:
        """Return the first stage, or else the cases that a better fit should take in."""
        groups = self.fitter.all_conditions(fitted, CORNERS)
        attempts = (self.samples.prove(conditions, _MOST_WIDENING) for conditions in groups)
        if not (proved := list(filter(None, attempts))):
            return []
        premise = replace(self._premise(fitted), quadratics=tuple(one[0] for one in proved))

        def solve(case: Case) -> Leaf | None:
            wider = max(self.depth - depth_of(case), 0)
            speed = fitted.speed * _SLOWING**wider
            return invariant_leaf(premise, fitted.region, _NO_WALLS, speed, case)

        # No case need do better than the hardest, which may be halved further.
        finest = (
            self.family.corner(ends, self.depth + 2) for ends in map(_nearest_ends, fitted.frames)
        )
        sizes = [leaf.size if (leaf := solve(case)) else 0.0 for case in finest]
        if min(sizes) <= 0:
            return []
        depths = (min(max(self.depth - 2, 0), _FEWEST_HALVINGS), self.depth + 3)
        least = _TOLERATED * min(1.0, *sizes)
        found = cover(premise.family, depths, solve, lambda leaf: leaf.size > least)
        if found.stuck is not None:
            return [found.stuck]
        refine(premise.family, found, solve, len(found.leaves) // 4)
        region = fitted.region * min(leaf.size for leaf in found.leaves)
        stage = Stage(premise, proved, found, premise.domain, fitted.speed)
        return _Invariant(fitted, stage, region)

    def _fit(self, fitted: Fitted, trusts: tuple[float, ...]) -> Fitted:
        """Take a step in each trust region, and more while they pay and the budget allows."""
        budget = self.family.budget
        for trust in trusts:
            for _ in range(0 if budget.exhausted else _REPEATS):
                before = self.fitter.score(fitted)
                fitted = self.fitter.fit(fitted, trust) or replace(fitted, level=math.inf)
                self.report()
                pays = fitted.level < 1 and abs(self.fitter.score(fitted) / before - 1) > 0.015
                if not pays or trusts is not _SETTLING or budget.progress > _FITTING_SHARE:
                    break
        return fitted

    def _lighter(self, fitted: Fitted) -> float:
        """Return the next load. The level goes with the square of the errors."""
        if fitted.load > 1:
            lower = [load for load in self.loads if load < fitted.load]
            return lower[0] if fitted.level < _HOPELESS else lower[-1]
        return fitted.load * 0.9 / math.sqrt(min(fitted.level, 25.0))


def _nearest_ends(case: Case) -> tuple[int, ...]:
    return tuple(int(low + high > 1) for low, high in case)
