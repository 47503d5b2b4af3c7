"""Data aggregation (DAgger): the network's failing runs are labelled and added to its data."""

from dataclasses import replace

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_control.mpc import mpc_feasible
from sigi_synthesis.nonlinear_mpc import PENALTY
from sigi_synthesis.runs import Runs, run_from
from sigi_synthesis.scaled_plant import Law, ScaledPlant
from sigi_synthesis.training.loss_terms import Corrections, Problem
from sigi_synthesis.training.teacher import NEARLY_SETTLED, Labels, along, guesses, outcomes

_NEAR_MISS = 1.25  # times a limit
_MOST_LABELS = 6000
_MOST_WEIGHT = 0.3
_TOLERATED = 0.004  # share of the runs that fail needlessly


def with_counterexamples(
    problem: Problem, law: Law, corrections: Corrections, random: np.random.Generator
) -> Corrections:
    """Add the states at which the conditions are nearest to failing."""
    known = corrections.counterexamples
    found = [each.counterexamples(law, known, random) for each in problem.conditions]
    return replace(corrections, counterexamples=np.vstack([*found, known])[: 2000 * len(found)])


def with_runs(
    problem: Problem, law: Law, corrections: Corrections, random: np.random.Generator, count: int
) -> Corrections:
    """Run the network from ``count`` states, and ask the nonlinear MPC where a run goes wrong.

    A plan is a label only if it succeeds. The labels' weights grow while the LQR keeps the limits
    where the network does not, and while runs are lost that a plan recovers.
    """
    scaled, planner = problem.scaled, problem.teacher.planner
    starts = np.vstack([scaled.state_box.sample(random, count), problem.shoved(random, count // 8)])
    runs = run_from(scaled, law, starts, problem.patience, settled=NEARLY_SETTLED)
    near_miss, lost = (runs.peak > 1) & (runs.peak < _NEAR_MISS), ~runs.converged
    worse = ~runs.safe
    worse[worse] = run_from(
        scaled, scaled.lqr, starts[worse], problem.patience, settled=NEARLY_SETTLED
    ).safe
    within = runs.peak_so_far <= 1
    braking = np.vstack(
        [
            _visited(runs, each[runs.run] & within, random, count // 16)
            for each in (near_miss, worse)
        ]
    )
    recovery = _visited(runs, lost[runs.run] & (runs.peak_so_far < 8), random, count // 12)
    is_braking = np.arange(len(braking) + len(recovery)) < len(braking)
    if not len(is_braking):
        return corrections
    # A run that is lost has to return first of all, so its limits count for little.
    penalty = np.where(is_braking, PENALTY, PENALTY / 300)
    plans = planner.solve(np.vstack([braking, recovery]), [law, *guesses(scaled)], penalty, 12)
    converged, safe = outcomes(scaled, plans, problem.patience)

    def grown(weight: float, avoidable: float) -> float:
        avoidable *= problem.sector is None  # a sector may forbid what a plan does
        return min(weight * float(np.clip(avoidable / _TOLERATED, 1, 2)), _MOST_WEIGHT)

    recoverable = converged[~is_braking].sum() / max(len(recovery), 1)
    braked = along(plans, is_braking & safe, random, 0.12)
    recovered = along(plans, ~is_braking & converged, random, 0.3)
    if problem.sector is not None:
        # The tube's high gain sets this teacher apart from the nonlinear MPC, so it goes first.
        braked, recovered = (_infeasible(scaled, each) for each in (braked, recovered))
    return replace(
        corrections,
        braking=braked.before(corrections.braking, _MOST_LABELS),
        recovery=recovered.before(corrections.recovery, _MOST_LABELS),
        braking_weight=grown(corrections.braking_weight, 3 * worse.mean()),
        recovery_weight=grown(corrections.recovery_weight, lost.mean() * recoverable),
    )


def _infeasible(scaled: ScaledPlant, labels: Labels) -> Labels:
    """Return the labels outside the tube MPC's feasible set."""
    outside = ~mpc_feasible(scaled.design, scaled.states(labels.states), threads=1)
    return Labels(labels.states[outside], labels.inputs[outside])


def _visited(runs: Runs, eligible: Mask, random: np.random.Generator, count: int) -> Array:
    """Draw up to ``count`` eligible states, with the early ones of each run more likely."""
    places = np.flatnonzero(eligible)
    keys = random.exponential(size=len(places)) * (runs.sample[places] + 2)
    return runs.states[places[np.argsort(keys)[:count]]]
