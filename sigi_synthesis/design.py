"""From a plant to its LQR, tube, tightened limits and terminal set."""

import importlib.util
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import DesignError, InputError
from sigi_control.design import Design
from sigi_control.design_file import (
    MissingDesignError,
    design_key,
    load_design,
    path_in_cache,
    save_design,
)
from sigi_control.lqr import Lqr, design_lqr
from sigi_model.plant import Box, Plant

if TYPE_CHECKING:
    from sigi_synthesis.tube import Tube

# The defaults of the settings that a plant leaves out.
TUBE_SHARE = 0.02  # of the way from the operating point to the nearest limit
TIME_CONSTANTS = 1.5  # of the LQR's slowest pole, which the horizon covers
HORIZONS = (10, 50)
STATE_SLACK = 0.1  # of each half range, for one unit of slack
INPUT_SLACK = 2e-4  # likewise, so that the inputs' limits are all but hard
SLACK_PENALTY = 10.0  # times the largest stage cost of one variable at its limit


class HasPlant(Protocol):
    """Anything that describes a plant, such as a robot."""

    @property
    def plant(self) -> Plant:
        """The plant that it describes."""


def compute_design(plant: Plant) -> Design:
    """Design the LQR and the softened tube MPC of a plant, about its set point.

    Raises an ``InputError`` that names the cause if there is no equilibrium, no stabilising gain,
    or no tube that fits within the limits.
    """
    from sigi_synthesis.terminal_set import MAX_STEPS, invariant_set

    lqr, settings, rows = design_lqr(plant), plant.mpc, plant.constraints.rows
    at_rest = np.append(rows @ lqr.point.state, lqr.point.input)
    above = np.append(plant.constraints.high, plant.input_box.high) - at_rest
    below = at_rest - np.append(plant.constraints.low, plant.input_box.low)
    if np.allclose(above, below, rtol=1e-12, atol=0):
        above = below = np.minimum(above, below)
    tube = _fitting_tube(plant, lqr, np.minimum(above, below))
    tightening = tube.tightening(rows)

    scale, closed = plant.state_box.binary_scale, lqr.A + lqr.B @ lqr.K
    bounds = Box(tightening - below, above - tightening)
    terminal = invariant_set(
        closed * scale / scale[:, None], np.vstack([rows, lqr.K]) * scale, bounds
    )
    if terminal is None:
        problem = f"gives an LQR so slow that its terminal set takes over {MAX_STEPS} samples"
        remedy = "raise the states' costs, lower the inputs', or lengthen sample_time"
        raise DesignError(plant.source, "cost", problem, remedy)

    states, inputs = plant.state_box.half_widths, plant.input_box.half_widths
    largest_cost = max((np.diag(lqr.Q) * states**2).max(), (np.diag(lqr.R) * inputs**2).max())
    time_constant = 1 / (1 - np.abs(np.linalg.eigvals(closed)).max())
    return Design(
        key=design_key(plant),
        A=lqr.A,
        B=lqr.B,
        Q=lqr.Q,
        R=lqr.R,
        P=lqr.P,
        K_lqr=lqr.K,
        K_tube=tube.gain,
        tube_factor=tube.factor,
        rows=rows,
        limits=above,
        tightening=tightening,
        terminal_rows=terminal.rows / scale,
        terminal_steps=terminal.steps,
        horizon=settings.horizon or int(np.clip(round(TIME_CONSTANTS * time_constant), *HORIZONS)),
        slack_penalty=settings.slack_penalty or float(SLACK_PENALTY * largest_cost),
        state_slack=np.array(settings.state_slack or STATE_SLACK * states),
        input_slack=np.array(settings.input_slack or INPUT_SLACK * inputs),
        setpoint=lqr.point.state,
        holding_input=lqr.point.input,
        lower_limits=below,
        terminal_lower=terminal.lower,
    )


def _fitting_tube(plant: Plant, lqr: Lqr, margins: Array) -> "Tube":
    """Return the tube, given the distance to the nearer limit of each row and input.

    Without ``mpc.contraction`` the tube's gain is the LQR's, so the MPC is the LQR wherever no
    limit is near. Without ``mpc.disturbance`` the tube takes ``TUBE_SHARE`` of the limits.
    """
    from sigi_synthesis.tube import Tube, optimal_tube, tube_of_gain

    x, u = plant.state_box.binary_scale, plant.input_box.binary_scale
    rows, settings = plant.constraints.rows, plant.mpc
    a, b = lqr.A * x / x[:, None], lqr.B * u / x[:, None]
    errors = np.array(settings.disturbance or TUBE_SHARE * margins[len(rows) :]) / u
    if settings.contraction is None:
        scaled = tube_of_gain(a, b, lqr.K * x / u[:, None], errors)
    else:
        limits = margins / np.append(np.ones(len(rows)), u)
        scaled = optimal_tube(a, b, rows * x, limits, errors, settings.contraction)
    if scaled is None:
        given = "is missing" if settings.contraction is None else f"is {settings.contraction:g}"
        problem = f"{given}, and no tube was found that contracts so fast"
        remedy = "bring it closer to 1, and check the parameters' units"
        raise DesignError(plant.source, "mpc.contraction", problem, remedy)
    tube = Tube(scaled.factor * x[:, None], scaled.gain * u[:, None] / x)
    shares = tube.tightening(rows) / margins
    if settings.disturbance is None:
        return replace(tube, factor=tube.factor * TUBE_SHARE / shares.max())
    worst = int(np.argmax(shares))
    if shares[worst] >= 1:
        field = (*plant.states, *plant.outputs, *plant.inputs)[worst].place
        taken = f"{shares[worst] * margins[worst]:.3g} of {margins[worst]:.3g}"
        remedy = "widen the limit, lower mpc.disturbance or change mpc.contraction"
        raise DesignError(plant.source, field, f"the tube does not fit: it takes {taken}", remedy)
    return tube


def ensure_design(plant: Plant | HasPlant, config: Path | None = None) -> Design:
    """Load the design of a plant or a robot, or compute it and keep it in the cache.

    A design file is also looked for beside the file ``config``.
    """
    if not isinstance(plant, Plant):
        plant = replace(plant.plant, source=str(config)) if config else plant.plant
    with suppress(MissingDesignError):
        return load_design(plant)
    try:
        design = load_design(plant, config)
    except MissingDesignError:
        if plant.mpc.contraction is not None and importlib.util.find_spec("cvxpy") is None:
            raise
        design = compute_design(plant)
    with suppress(InputError):  # a read-only home costs time, and must not cost the result
        save_design(design, path_in_cache(plant))
    return design
