"""How a trained network compares with its teacher and with the clipped LQR. All is sampled."""

from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_control.mpc import mpc_feasible
from sigi_model.network import Network
from sigi_synthesis.runs import Runs, patience_for, run_from
from sigi_synthesis.scaled_plant import Law, ScaledPlant
from sigi_synthesis.training.deployment import Deployment
from sigi_synthesis.training.loss_terms import fit_tolerance
from sigi_synthesis.training.teacher import Labels, tube_mpc

QUANTILES = {"median": 0.5, "p90": 0.9, "p95": 0.95, "p99": 0.99, "max": 1.0}
_STREAM = (0, 0, 0, 1)  # of random numbers, which no training run uses


def measure(
    network: Network,
    scaled: ScaledPlant,
    count: int,
    deployment: Deployment | None = None,
    held_out: Labels | None = None,
) -> dict[str, Any]:
    """Return a network's figures on uniform states of the box, as its manifest holds them.

    The fit is measured against the tube MPC at ``count`` states, or against ``held_out`` labels
    of another teacher. A fifth as many runs are simulated.
    """
    states = scaled.state_box.sample(np.random.default_rng(_STREAM), count)
    law = scaled.law(network)
    starts, patience = states[: count // 5], patience_for(scaled)
    exact = scaled.held(1, scaled.plant.substeps)
    gain = network.gain(scaled.design.setpoint)
    systems = deployment.nominal if deployment else ()
    figures: dict[str, Any] = {
        "errors": fit_errors(law, scaled, states, held_out),
        "comparison": {"states": len(starts), "samples": patience}
        | {
            name: _shares(run_from(scaled, each, starts, patience, dynamics=exact))
            for name, each in (("network", law), ("lqr", scaled.lqr))
        },
        "origin": {
            "gain": (gain[0] if len(gain) == 1 else gain).tolist(),
            "spectral_radius_by_delay": [system.spectral_radius(gain) for system in systems]
            or [float(np.abs(np.linalg.eigvals(scaled.design.A + scaled.design.B @ gain)).max())],
        },
    }
    if deployment:
        runs = run_from(scaled, law, starts, patience, dynamics=scaled.linear)
        figures["linear_model"] = {"states": len(starts), **_shares(runs)}
    return figures | {"warnings": _warnings(figures["comparison"])}


def fit_errors(
    law: Law, scaled: ScaledPlant, states: Array, held_out: Labels | None = None
) -> dict[str, Any]:
    """Return the distribution of a law's errors, against the tube MPC or against ``held_out``.

    With several inputs, the error is the largest, in proportion to the first input's tolerance.
    """
    labels, tolerance = held_out or Labels(states, tube_mpc(scaled, states)), fit_tolerance(scaled)
    feasible = mpc_feasible(scaled.design, scaled.states(labels.states), threads=1)
    errors = np.abs(np.clip(law(labels.states), *scaled.input_box) - labels.inputs)
    errors, bound = (errors * scaled.input_scale * tolerance[0] / tolerance).max(1), tolerance[0]
    return {
        "disturbance": float(bound),
        "feasible_set": None if held_out else _distribution(errors[feasible], bound),
        "box": _distribution(errors, bound),
    }


def misfit(errors: dict[str, Any]) -> float:
    """Return the share beyond the tolerance: of the feasible set or, if unsampled, of the box."""
    return (errors["feasible_set"] or errors["box"])["share_beyond_disturbance"]


def _shares(runs: Runs) -> dict[str, float]:
    return {
        "share_converging": float(runs.converged.mean()),
        "share_keeping_limits": float(runs.safe.mean()),
    }


def _warnings(comparison: dict[str, Any]) -> list[str]:
    network, lqr = comparison["network"], comparison["lqr"]
    # Keeping the limits may cost a few states from which only a wide swing returns.
    kinds = (("converging", "converges", 0.01), ("keeping_limits", "keeps the limits", 0.0))
    return [
        f"the network loses to the clipped LQR: it {verb} from {network[key]:.1%} of the box, and "
        f"the LQR from {lqr[key]:.1%}; try another --seed, more --effort or larger --widths"
        for kind, verb, allowed in kinds
        if network[key := f"share_{kind}"] < lqr[key] - allowed - 5e-4
    ]


def _distribution(errors: Array, bound: float) -> dict[str, float] | None:
    if not len(errors):
        return None
    return {
        "states": len(errors),
        "share_beyond_disturbance": float(np.mean(errors > bound)),
        "rmse": float(np.sqrt(np.mean(errors**2))),
        **{name: float(np.quantile(errors, share)) for name, share in QUANTILES.items()},
    }
