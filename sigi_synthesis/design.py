"""From a robot's parameters to its LQR, tube, tightened limits and terminal set."""

import importlib.util
from contextlib import suppress
from pathlib import Path

import numpy as np

from sigi_control.design_file import (
    Design,
    MissingDesignError,
    design_key,
    load_design,
    path_in_cache,
    save_design,
)
from sigi_control.lqr import DesignError, design_lqr
from sigi_model.errors import InputError
from sigi_model.physics import LIMIT_NAMES
from sigi_model.robot import Robot


def compute_design(robot: Robot, config: Path | None = None) -> Design:
    """Design the controllers of a robot; ``config`` names its file in errors."""
    from sigi_synthesis.terminal_set import MAX_STEPS, invariant_set
    from sigi_synthesis.tube import design_tube

    source, mpc = str(config or "robot.yaml"), robot.mpc
    lqr = design_lqr(robot, source)
    rows = robot.quantity_rows
    limits = np.append(robot.quantity_limits, robot.input_limit)

    tube = design_tube(lqr.A, lqr.B, rows, limits, mpc.disturbance, mpc.contraction)
    if tube is None:
        problem = f"is {mpc.contraction:g}, and no tube was found that contracts so fast"
        remedy = "bring it closer to 1, and check the units of body, wheel and motor"
        raise DesignError(source, "mpc.contraction", problem, remedy)
    tightening = tube.tightening(rows)
    worst = int(np.argmax(tightening / limits))
    if tightening[worst] >= limits[worst]:
        field = f"limits.{(*LIMIT_NAMES, 'voltage')[worst]}"
        problem = f"the tube does not fit: it takes {tightening[worst]:.3g} of {limits[worst]:.3g}"
        remedy = "raise the limit, lower mpc.disturbance or change mpc.contraction"
        raise DesignError(source, field, problem, remedy)

    bounded = np.vstack([rows, lqr.K]) / (limits - tightening)[:, None]
    terminal = invariant_set(lqr.A + lqr.B @ lqr.K, bounded)
    if terminal is None:
        problem = f"gives an LQR so slow that its terminal set takes over {MAX_STEPS} samples"
        raise DesignError(source, "cost", problem, "raise cost.cog_position or lower cost.voltage")
    return Design(
        key=design_key(robot),
        A=np.array(lqr.A),
        B=np.array(lqr.B),
        Q=lqr.Q,
        R=lqr.R,
        P=lqr.P,
        K_lqr=lqr.K,
        K_tube=tube.gain,
        tube_factor=tube.factor,
        rows=rows,
        limits=limits,
        tightening=tightening,
        terminal_rows=terminal[0],
        terminal_steps=terminal[1],
        horizon=mpc.horizon,
        slack_penalty=mpc.slack_penalty,
        state_slack=np.array(mpc.state_slack),
        voltage_slack=mpc.voltage_slack,
    )


def ensure_design(robot: Robot, config: Path | None = None) -> Design:
    """Load a robot's design, or compute it. Afterwards ``load_design(robot)`` finds it too."""
    with suppress(MissingDesignError):
        return load_design(robot)
    try:
        design = load_design(robot, config)
    except MissingDesignError:
        if importlib.util.find_spec("cvxpy") is None:
            raise
        design = compute_design(robot, config)
    with suppress(InputError):  # a read-only home costs time, and must not cost the result
        save_design(design, path_in_cache(robot))
    return design
