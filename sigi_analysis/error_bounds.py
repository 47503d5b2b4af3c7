"""The errors that a robust certificate allows, beside those that the simulated robot shows."""

from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from sigi_common.arrays import Array
from sigi_control.laws import Law, network_law
from sigi_model.network import Network
from sigi_model.robot.settings import Robot
from sigi_runtime.supervisor import Mode
from sigi_runtime.tick import Record
from sigi_sim.rig import SimulatedRig
from sigi_sim.task import run_task
from sigi_verification.certificate import Certificate
from sigi_verification.checker.uncertain_robot import Errors, read_assumptions

RUNS = 5
DURATION = 5.0  # s
_EXACT_STATES = 40  # of each run, at which the network is also evaluated in ball arithmetic


def compare_errors(certificate: Certificate, robot: Robot) -> dict[str, dict[str, Any]]:
    """Return each error's ``proved`` bound, its ``largest`` one, and the ``simulated`` size.

    The stated final set is for the proved bounds. Up to the largest ones the state still stays
    in the region, so an assumption ``holds`` if the simulated robot keeps within those.
    """
    proved = read_assumptions(certificate.assumptions).errors
    seen = simulated_errors(robot, certificate.loop.network).model_dump()
    headroom = float(certificate.proof["headroom"])
    return {
        name: {
            "proved": bound,
            "largest": bound * headroom,
            "simulated": seen[name],
            "holds": seen[name] <= bound * headroom,
        }
        for name, bound in proved.model_dump().items()
    }


def simulated_errors(
    robot: Robot, network: Network, runs: int = RUNS, duration: float = DURATION
) -> Errors:
    """Return the largest errors while the network balances freshly drawn simulated robots."""
    law = network_law(robot, network)
    found = [_one_run(robot, network, law, seed, duration) for seed in range(runs)]
    return Errors(**{name: max(run[name] for run in found) for name in Errors.model_fields})


def _one_run(
    robot: Robot, network: Network, law: Law, seed: int, duration: float
) -> dict[str, float]:
    rig, rows = SimulatedRig(robot, law, seed), []

    def note(record: Record) -> None:
        if record.mode is Mode.BALANCING and record.estimate is not None:
            command = record.command
            volts = (command.feedback, command.left, command.right, *rig.tick.motors.applied)
            rows.append((*record.estimate.state, *rig.simulator.state, *volts))

    run_task(rig, "regulation", duration, note)
    estimates, truth, wanted, commanded, applied = np.hsplit(np.array(rows), [4, 8, 9, 11])
    deadbands, misses = np.array(rig.simulator.deadbands), estimates - truth
    effective = applied - np.clip(applied, -deadbands, deadbands)
    pwm = (applied - commanded).mean(axis=1)
    rolled = misses[:, 0] - robot.wheel.radius * misses[:, 2]
    states = estimates[:: max(1, len(estimates) // _EXACT_STATES)]
    return {
        "deadband": float(np.abs(effective.mean(axis=1) - wanted[:, 0] - pwm).max()),
        "pwm": float(np.abs(pwm).max()),
        "arithmetic": max(rounding_error(network, x, law.function(x.tolist())) for x in states),
        "encoder": float(np.ptp(rolled) / 2),  # a constant part only moves the origin
        "pitch": float(np.abs(misses[:, 2]).max()),
        "pitch_rate": float(np.abs(misses[:, 3]).max()),
    }


def rounding_error(network: Network, state: Array, output: float) -> float:
    """Bound the distance of ``output`` from the network's exact value, in ball arithmetic."""
    with ctx.workprec(200):
        signal = [arb(entry) for entry in state.tolist()]
        for index, layer in enumerate(network.layers):
            if index:
                relu = network.activation == "relu"
                signal = [entry.max(arb(0)) if relu else entry.tanh() for entry in signal]
            weights = arb_mat(np.column_stack([layer.weight, layer.bias]).tolist())
            signal = (weights * arb_mat(len(signal) + 1, 1, [*signal, 1])).entries()
        return float(abs(signal[0] - output).upper())
