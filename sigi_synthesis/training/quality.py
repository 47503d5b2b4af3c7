"""How a trained network compares with the MPC, and how it does on the linear model."""

from typing import Any

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_control.design import Design
from sigi_control.mpc import mpc_feasible, mpc_voltages
from sigi_model.loop import Loop
from sigi_model.robot.settings import Robot
from sigi_synthesis.training.delay import spectral_radius

DELAYS = (0, 1, 2)  # samples
QUANTILES = {"median": 0.5, "p90": 0.9, "p95": 0.95, "p99": 0.99, "max": 1.0}
SECONDS = 30.0  # that a state is given to converge
_NEAR, _FAR = 1e-3, 1e3  # scaled states that count as converged, and as lost
_STREAM = (0, 0, 0, 1)  # of random numbers, which no training run uses


def outcomes(loop: Loop, robot: Robot, states: Array) -> tuple[Mask, Mask]:
    """Tell which states converge on the linear model, and which also keep all six limits."""
    rows = robot.quantity_rows / robot.quantity_limits[:, None]
    converged, kept = np.zeros(len(states), bool), np.ones(len(states), bool)
    running = np.arange(len(states))
    for _ in range(round(SECONDS / robot.sample_time)):
        size = np.abs(rows @ states.T).max(axis=0)
        kept[running[size > 1]] = False
        converged[running[size < _NEAR]] = True
        undecided = (size >= _NEAR) & (size < _FAR)
        running, states = running[undecided], loop.step(states[undecided])
        if not len(running):
            break
    return converged, converged & kept


def measure(loop: Loop, robot: Robot, design: Design, count: int) -> dict[str, Any]:
    """Return a loop's figures on ``count`` uniform states of the box, as its manifest holds them.

    They are sampled, not proved.
    """
    states = np.random.default_rng(_STREAM).uniform(-1, 1, (count, 4)) * robot.state_limits
    limit, bound = robot.input_limit, robot.mpc.disturbance
    target = np.clip(mpc_voltages(design, states, threads=1), -limit, limit)
    errors = np.abs(loop.control(states)[:, 0] - target)
    feasible = mpc_feasible(design, states, threads=1)
    converged, kept = outcomes(loop, robot, states[: count // 2])
    gain = loop.network.gain(np.zeros(4))[0]
    return {
        "errors": {
            "disturbance": bound,
            "feasible_set": _distribution(errors[feasible], bound),
            "box": _distribution(errors, bound),
        },
        "linear_model": {
            "states": len(converged),
            "share_converging": float(converged.mean()),
            "share_keeping_limits": float(kept.mean()),
        },
        "origin": {
            "gain": gain.tolist(),
            "spectral_radius_by_delay": [spectral_radius(robot, gain, delay) for delay in DELAYS],
        },
    }


def misfit(errors: dict[str, Any]) -> float:
    """Return the share beyond the tube's bound: of the feasible set or, if unsampled, the box."""
    return (errors["feasible_set"] or errors["box"])["share_beyond_disturbance"]


def _distribution(errors: Array, bound: float) -> dict[str, float] | None:
    if not len(errors):
        return None
    return {
        "states": len(errors),
        "share_beyond_disturbance": float(np.mean(errors > bound)),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        **{name: float(np.quantile(errors, share)) for name, share in QUANTILES.items()},
    }
