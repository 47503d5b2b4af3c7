"""The MPC that a network imitates: the tube MPC, or the nonlinear one where that does better."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_control.mpc import mpc_feasible, mpc_inputs
from sigi_synthesis.nonlinear_mpc import NonlinearMpc, Plans
from sigi_synthesis.runs import Runs, run_from
from sigi_synthesis.scaled_plant import Law, ScaledPlant

ADVANTAGE = 0.04  # in the shares that converge and that keep the limits, together
NEARLY_SETTLED = 0.02  # half ranges; nearer to the operating point, every law here is linear
_TRIALS = 256  # runs by which the teachers are compared
_FAR = 4.0  # times a limit, beyond which the tube MPC is not asked


@dataclass(frozen=True, eq=False)
class Labels:
    """Scaled states, and the scaled inputs that a teacher gives there."""

    states: Array
    inputs: Array

    def __len__(self) -> int:
        return len(self.states)

    def drawn(self, random: np.random.Generator, count: int) -> "Labels":
        """Draw ``count`` of the labels with replacement, or none if there are none."""
        chosen = random.integers(len(self), size=count) if len(self) else slice(None)
        return Labels(self.states[chosen], self.inputs[chosen])

    def before(self, older: "Labels", most: int | None = None) -> "Labels":
        """Return these labels and then older ones, up to ``most`` in all."""
        states, inputs = [self.states, older.states], [self.inputs, older.inputs]
        return Labels(np.vstack(states)[:most], np.vstack(inputs)[:most])


@dataclass(frozen=True, eq=False)
class Teacher:
    """``labels`` cover the states from which the teacher works, and ``visited`` its runs.

    ``planner`` is the nonlinear MPC, which corrects the network's failing runs for either kind.
    As its plans are costly, some of its labels are ``held_out`` to measure the fit.
    """

    kind: Literal["tube", "nonlinear"]
    labels: Labels
    visited: Labels
    planner: NonlinearMpc
    held_out: Labels | None = None


def tube_mpc(scaled: ScaledPlant, states: Array) -> Array:
    """Return the tube MPC's clipped inputs, scaled."""
    inputs = mpc_inputs(scaled.design, scaled.states(states), threads=1)
    return np.clip(scaled.scaled_inputs(inputs), *scaled.input_box)


def choose_teacher(scaled: ScaledPlant, patience: int, effort: float, tube_only: bool) -> Teacher:
    """Label states by the tube MPC, unless the nonlinear MPC leads it by ``ADVANTAGE``.

    Both are tried on the nonlinear plant from the same states. ``effort`` scales the labels.
    """
    random = np.random.default_rng(0)
    starts = scaled.state_box.sample(random, round(_TRIALS * min(max(effort, 0.1), 1)))
    lqr = run_from(scaled, scaled.lqr, starts, patience, settled=NEARLY_SETTLED)
    planner, size = NonlinearMpc.covering(scaled, lqr), min(max(effort, 0.04), 4)
    if tube_only:
        labels = _feasible_labels(scaled, round(150_000 * size), random)
        return Teacher("tube", labels, labels, planner)

    def attempt(planner: NonlinearMpc, starts: Array) -> tuple[Plans, Mask, Mask]:
        plans = planner.solve(starts, guesses(scaled))
        return plans, *outcomes(scaled, plans, patience)

    plans, converged, safe = attempt(planner, starts)
    if converged.mean() < 0.9:  # a swing-up takes longer than any run of the LQR
        longer = replace(planner, nodes=max(2 * planner.nodes, 100))
        if (again := attempt(longer, starts))[1].mean() > converged.mean() + ADVANTAGE:
            planner, (plans, converged, safe) = longer, again
    tube = _tube_runs(scaled, starts, patience)
    # Where only the LQR returns, the corrections teach that to the network anyway.
    tube_score = (tube.converged | lqr.converged).mean() + tube.safe.mean()
    if converged.mean() + safe.mean() <= tube_score + ADVANTAGE:
        good = tube.states[tube.converged[tube.run] & (tube.peak[tube.run] < 2)]
        labels = _feasible_labels(scaled, round(60_000 * size), random)
        inner = labels.states[:8000] * random.uniform(0, 1, (len(labels.states[:8000]), 1))
        states = np.vstack([inner, random.permutation(good)[:8000]])
        return Teacher("tube", labels, Labels(states, tube_mpc(scaled, states)), planner)

    count = round(60_000 * size / planner.nodes)
    more = scaled.state_box.sample(random, count)
    more[: count // 4] *= random.uniform(0.1, 1, (count // 4, 1))
    held_out, (plans, converged, safe) = Labels(starts, plans.inputs[0]), attempt(planner, more)
    visited = along(plans, converged, random, 0.5)
    labels = along(plans, converged, random, 0.08).before(along(plans, safe, random, 0.15))
    if not len(labels):  # no plan returns, so all that can be learnt is the linear law
        labels = visited = _feasible_labels(scaled, 2000, random)
    return Teacher("nonlinear", labels, visited, planner, held_out)


def guesses(scaled: ScaledPlant) -> list[Law]:
    """Return laws whose runs start the nonlinear MPC: the LQR, a weaker one, and no feedback."""
    return [partial(lambda part, z: part * scaled.lqr(z), part) for part in (1.0, 0.5, 0.0)]


def outcomes(scaled: ScaledPlant, plans: Plans, patience: int) -> tuple[Mask, Mask]:
    """Tell which plans converge when the LQR follows them, and which also keep the limits."""
    tail = run_from(scaled, scaled.lqr, plans.states[-1], patience, settled=NEARLY_SETTLED)
    with np.errstate(all="ignore"):
        kept = (plans.states @ scaled.limit_rows.T).max(axis=0).max(axis=1) <= 1
    return tail.converged, tail.safe & kept


def along(plans: Plans, chosen: Mask, random: np.random.Generator, reach: float) -> Labels:
    """Return labels from the chosen plans, thinning out over ``reach`` of the horizon."""
    ages = np.arange(len(plans.inputs))[:, None] / len(plans.inputs)
    taken = chosen & (random.random(plans.inputs.shape[:2]) < np.exp(-ages / reach)) & (ages < 0.7)
    order = random.permutation(taken.sum())
    return Labels(plans.states[:-1][taken][order], plans.inputs[taken][order])


def _tube_runs(scaled: ScaledPlant, starts: Array, patience: int) -> Runs:
    """Run the tube MPC. The LQR stands in for it in the terminal set, far outside, and late."""
    calls = iter(range(150))

    def law(states: Array) -> Array:
        inputs = scaled.lqr(states)
        if next(calls, None) is not None:
            asked = (scaled.terminal_gauge(states) > 1) & (np.abs(states).max(axis=1) < _FAR)
            if asked.any():
                inputs[asked] = tube_mpc(scaled, states[asked])
        return inputs

    return run_from(scaled, law, starts, patience, settled=NEARLY_SETTLED)


def _feasible_labels(scaled: ScaledPlant, count: int, random: np.random.Generator) -> Labels:
    """Label those of ``count`` uniform states at which the tube MPC with hard limits is feasible.

    Where the limits are far wider than that set, the box shrinks first.
    """
    states = scaled.state_box.sample(random, count)
    for _ in range(60):
        if mpc_feasible(scaled.design, scaled.states(states[:1000]), threads=1).mean() > 0.1:
            break
        states = states * 0.8
    states = states[mpc_feasible(scaled.design, scaled.states(states), threads=1)]
    return Labels(states, tube_mpc(scaled, states))
