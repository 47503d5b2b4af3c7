"""Closed-loop runs of any plant from many initial states at once, and their measures."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_common.progress import Progress, silent
from sigi_control.lqr import Lqr
from sigi_model.linear_plant import LinearPlant
from sigi_model.plant import Plant

Feedback = Callable[[Array], Array]  # from states, one per row, to inputs, one per row

BAND = 0.01  # half ranges from the target, within which a state counts as settled
ESCAPE = 100.0  # half ranges from the target, beyond which a run has diverged and ends


@dataclass(frozen=True, eq=False)
class Rollouts:
    """One row for each run. Errors are the state minus the target, in the plant's units.

    A run has ``converged`` if it stays within ``BAND`` of the target for its last tenth, and
    ``settling_steps`` is the first sample from which it does. It has ``diverged`` if it left
    ``ESCAPE`` or the domain of the equations; it ends there, at its ``final`` state.
    ``violations`` counts the samples beyond a limit, and ``cost`` sums the stage cost if one was
    given. ``states`` (runs x samples x states) and ``inputs`` are None unless they were recorded,
    and NaN after a run's end.
    """

    final: Array
    converged: Mask
    diverged: Mask
    settling_steps: Array
    violations: Array
    rmse: Array
    largest: Array
    cost: Array
    states: Array | None = None
    inputs: Array | None = None

    @property
    def safe(self) -> Mask:
        """Whether each run converged and kept every limit."""
        return self.converged & (self.violations == 0)


def roll_out(
    plant: Plant | LinearPlant,
    feedback: Feedback,
    starts: Array,
    steps: int,
    target: Array,
    *,
    stage_cost: Callable[[Array, Array], Array] | None = None,
    scale: Array | None = None,
    record: bool = False,
    progress: Progress = silent,
) -> Rollouts:
    """Run x+ = plant(x, clip(feedback(x))) for ``steps`` samples from each row of ``starts``.

    ``target`` is the state that the runs should reach. ``scale`` replaces the states' half
    ranges as the unit of ``BAND`` and ``ESCAPE``, as a plant without limits needs.
    """
    scale = plant.state_box.half_widths if scale is None else scale
    limits, (low, high) = plant.constraints, plant.input_box
    runs = len(starts)
    final, running = np.array(starts, float), np.arange(runs)
    squares, largest = np.zeros((2, *final.shape))
    samples, settling, violations, cost = np.zeros((4, runs))
    states = np.full((runs, steps + 1, len(target)), np.nan) if record else None
    inputs = np.full((runs, steps + 1, len(low)), np.nan) if record else None
    state = final.copy()
    with np.errstate(all="ignore"):
        for step in range(steps + 1):
            error = np.abs(state - target)
            distance = (error / scale).max(axis=1)
            if not (within := distance <= ESCAPE).all():  # NaN is not within
                violations[running[~within]] += 1
                running, state, error, distance = (
                    each[within] for each in (running, state, error, distance)
                )
            if not len(running):
                break
            rows = running if len(running) < runs else slice(None)
            action = np.clip(feedback(state), low, high)
            final[rows] = state
            samples[rows] += 1
            squares[rows] += error**2
            largest[rows] = np.maximum(largest[rows], error)
            violations[rows] += ~limits.kept(state)
            settling[running[distance > BAND]] = step + 1
            if stage_cost is not None:
                cost[rows] += stage_cost(state, action)
            if states is not None and inputs is not None:
                states[rows, step], inputs[rows, step] = state, action
            if step < steps:
                state = plant.step(state, action)
            if step % 64 == 0 or step == steps:
                progress("Simulating", step / max(steps, 1))
    diverged = samples <= steps
    converged = ~diverged & (settling <= 0.9 * steps)
    rmse = np.sqrt(squares / np.maximum(samples, 1)[:, None])
    settling[~converged], cost[diverged] = np.inf, np.inf
    return Rollouts(
        final, converged, diverged, settling, violations, rmse, largest, cost, states, inputs
    )


def quadratic_cost(lqr: Lqr) -> Callable[[Array, Array], Array]:
    """Return the stage cost x'Qx + u'Ru, in deviations from the operating point, row by row."""

    def cost(states: Array, inputs: Array) -> Array:
        x, u = states - lqr.point.state, inputs - lqr.point.input
        return np.asarray((x @ lqr.Q * x).sum(axis=1) + (u @ lqr.R * u).sum(axis=1))

    return cost


def steps_to_settle(closed_loop: Array, most: int = 20_000) -> int:
    """Return how many samples a run needs, given the matrix of the linearised closed loop.

    That is fifteen time constants of its slowest pole, which leaves time for saturation, and
    between 100 and ``most``.
    """
    radius = float(np.abs(np.linalg.eigvals(closed_loop)).max())
    if radius >= 1:
        return min(1000, most)
    return min(max(math.ceil(-15 / math.log(max(radius, 0.5))), 100), most)
