"""Seeded runs of a controller on any plant, and their summary."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import DesignError, InputError
from sigi_common.progress import Progress, silent
from sigi_control.lqr import design_lqr
from sigi_model.controller_folder import Controller, load_controller
from sigi_model.loop import Loop, closed_around
from sigi_model.operating_point import operating_point
from sigi_model.plant import Box, Plant
from sigi_sim.metrics import Summary
from sigi_sim.rollouts import Feedback, quadratic_cost, roll_out, steps_to_settle

RUNS = 100
SPREAD = 0.5
MAX_STEPS = 1_000_000

PlantLaw = str | Path | Controller | Loop | Callable[[Any], Any]


@dataclass(frozen=True)
class PlantSummary(Summary):
    """The ``Summary`` of a plant's runs. Errors are the states minus the operating point.

    ``falls`` counts the runs that diverge or end beyond a limit, and ``converged`` those that stay
    within 1 % of each half range for their last tenth. ``settling_time`` (s) and ``cost``, the sum
    of the stage cost, are medians over the latter, or None. ``final`` is the median size of each
    error at the end.
    """

    converged: int
    settling_time: float | None
    cost: float | None
    final: dict[str, float]
    duration: float


def plant_feedback(law: PlantLaw, plant: Plant) -> Feedback:
    """Return a law as a function of many states at once.

    ``law`` is ``lqr``, ``mpc``, a controller or its path, a loop, or a function of one state.
    """
    if law == "lqr":
        return design_lqr(plant).network
    if law == "mpc":
        return _mpc_feedback(plant)
    if isinstance(law, str | Path):
        law = load_controller(law)
    if isinstance(law, Controller):
        return closed_around(law.loop, plant, str(law.path)).network
    if isinstance(law, Loop):
        return closed_around(law, plant, "the loop").network
    function = law

    def row_by_row(states: Array) -> Array:
        inputs = np.array([np.ravel(function(state.copy())) for state in states], float)
        if inputs.shape[1] != len(plant.inputs):
            problem = f"gives {inputs.shape[1]} values"
            raise InputError("law", "", problem, f"return {', '.join(plant.input_names)}")
        return inputs

    return row_by_row


def _mpc_feedback(plant: Plant) -> Feedback:
    from sigi_control.mpc import MpcController, MpcError, mpc_inputs
    from sigi_synthesis.design import ensure_design

    design = ensure_design(plant, Path(plant.source) if Path(plant.source).is_file() else None)

    def feedback(states: Array) -> Array:
        try:
            return mpc_inputs(design, states, threads=1)
        except MpcError:  # as in real time, a state without a solution gets the LQR
            controller = MpcController(design)
            return np.array([controller.inputs(state) for state in states])

    return feedback


def initial_states(plant: Plant, target: Array, runs: int, seed: int, spread: float) -> Array:
    """Draw states uniformly from the state box, shrunk about ``target`` to the share ``spread``.

    A state beyond the limit of an output is moved halfway to ``target`` until it is within.
    """
    box = Box(*(target + spread * (side - target) for side in plant.state_box))
    states = box.sample(np.random.default_rng(seed), runs)
    for _ in range(60):
        beyond = ~plant.constraints.kept(states)
        states[beyond] = (states[beyond] + target) / 2
    return states


def simulate_plant(
    plant: Plant,
    law: PlantLaw,
    runs: int = RUNS,
    seed: int = 0,
    duration: float | None = None,
    progress: Progress = silent,
    *,
    spread: float = SPREAD,
    starts: Array | None = None,
) -> PlantSummary:
    """Run x+ = plant(x, clip(law(x))) with the nominal parameters, and measure its errors.

    The runs start from the rows of ``starts``, or else from ``initial_states``. They last
    ``duration`` seconds, by default fifteen of the slowest time constant under the LQR.
    """
    if not 0 < spread <= 1:
        raise InputError("--spread", "", f"is {spread:g}", "give a share above 0 and up to 1")
    if runs < 1:
        raise InputError("--runs", "", f"is {runs}", "give 1 or more")
    try:
        lqr = design_lqr(plant)
        target, cost = lqr.point.state, quadratic_cost(lqr)
        steps = steps_to_settle(lqr.A + lqr.B @ lqr.K)
    except DesignError:  # a network may control what no LQR does
        target, cost, steps = _target(plant), None, 1000
    if duration is not None:
        longest = MAX_STEPS * plant.sample_time
        if not 0 < duration <= longest:
            raise InputError("--duration", "", f"is {duration:g}", f"give 0 to {longest:g} seconds")
        steps = max(1, round(duration / plant.sample_time))
    if starts is None:
        starts = initial_states(plant, target, runs, seed, spread)
    starts = np.atleast_2d(np.asarray(starts, float))
    if starts.shape[1:] != target.shape or not len(starts) or not np.isfinite(starts).all():
        remedy = f"give rows of finite values of {', '.join(plant.state_names)}"
        raise InputError("the initial states", "", "do not fit the plant", remedy)
    feedback = plant_feedback(law, plant)
    result = roll_out(plant, feedback, starts, steps, target, stage_cost=cost, progress=progress)

    def named(values: Array) -> dict[str, float]:
        return dict(zip(plant.state_names, values.tolist(), strict=True))

    def typical(values: Array) -> float | None:
        return float(np.median(values[result.converged])) if result.converged.any() else None

    return PlantSummary(
        runs=len(starts),
        falls=int((result.diverged | ~plant.constraints.kept(result.final)).sum()),
        limit_violations=int(result.violations.sum()),
        runs_with_violations=int(np.count_nonzero(result.violations)),
        rmse=named(result.rmse.mean(axis=0)),
        max=named(result.largest.max(axis=0)),
        converged=int(result.converged.sum()),
        settling_time=typical(result.settling_steps * plant.sample_time),
        cost=typical(result.cost) if cost else None,
        final=named(np.median(np.abs(result.final - target), axis=0)),
        duration=float(f"{steps * plant.sample_time:.12g}"),
    )


def _target(plant: Plant) -> Array:
    try:
        return operating_point(plant).state
    except DesignError:
        return plant.setpoint


def summary_lines(plant: Plant, summary: PlantSummary) -> list[str]:
    """Return a summary as the lines that ``sigi simulate`` prints."""
    settled = f"converged: {summary.converged}"
    if summary.settling_time is not None:
        settled += f" (median settling time {summary.settling_time:.3g} s"
        settled += ")" if summary.cost is None else f", median cost {summary.cost:.4g})"
    width = max(map(len, ("error", *plant.state_names))) + 2
    lines = [
        settled,
        f"falls: {summary.falls} (runs that diverge or end beyond a limit)",
        f"samples beyond a limit: {summary.limit_violations} "
        f"(in {summary.runs_with_violations} runs)",
        "",
        f"{'error':<{width}}{'RMSE':>11}{'max':>11}{'at the end':>12}",
    ]
    for state in plant.states:
        rmse, most, last = (each[state.name] for each in (summary.rmse, summary.max, summary.final))
        unit = "".join(c for c in state.unit if c.isprintable())
        lines.append(f"{state.name:<{width}}{rmse:11.4g}{most:11.4g}{last:12.3g}  {unit}".rstrip())
    return lines
