"""The errors that a robust certificate allows, beside those that the simulated robot shows."""

from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx

from sigi_common.arrays import Array
from sigi_common.errors import RefusalError
from sigi_control.laws import Law, network_law
from sigi_model.network import Network
from sigi_model.robot.closed_loop import Errors
from sigi_model.robot.settings import Robot
from sigi_runtime.tick import Record
from sigi_sim.rig import SimulatedRig
from sigi_sim.task import run_task
from sigi_verification.certificate import Certificate
from sigi_verification.checker.claim import robust_assumptions

RUNS = 6
DURATION = 8.0  # s
_EXACT_STATES = 40  # of each run, at which the network is also evaluated in ball arithmetic


def compare_errors(certificate: Certificate, robot: Robot) -> dict[str, dict[str, Any]]:
    """Return each error's ``proved`` bound, its ``simulated`` size, and whether it ``holds``.

    ``largest`` is the bound up to which the state stays in the region. It exceeds ``proved``, for
    which the final set is stated, only in a proof of the kind ``clocked``.
    """
    covered, (least, most) = robust_assumptions(certificate), robot.simulator.delay_range
    proved = covered.errors.model_dump() | {"delay": covered.delay[1], "jitter": covered.jitter}
    seen = simulated_errors(robot, certificate.loop.network).model_dump()
    seen |= {"delay": most, "jitter": most - least}
    headroom = float(certificate.proof.get("headroom", 1))
    table: dict[str, dict[str, Any]] = {}
    for name, bound in proved.items():
        largest = bound * (headroom if name in Errors.model_fields else 1)
        # The simulated backlash and jitter reach their bounds, to within rounding.
        holds = seen[name] <= largest * (1 + 1e-9) and (
            name != "delay" or covered.delay[0] <= least
        )
        table[name] = {"proved": bound, "largest": largest, "simulated": seen[name], "holds": holds}
    return table


def simulated_errors(
    robot: Robot, network: Network, runs: int = RUNS, duration: float = DURATION
) -> Errors:
    """Return the largest errors on freshly drawn simulated robots, standing and driving."""
    law, tasks = network_law(robot, network), ("regulation", "circle")
    tasks = tasks if robot.estimator.observer else (tasks[0], tasks[0])
    found = [_one_run(robot, network, law, tasks[seed % 2], seed, duration) for seed in range(runs)]
    return Errors(**{name: max(run[name] for run in found) for name in Errors.model_fields})


def _one_run(
    robot: Robot, network: Network, law: Law, task: str, seed: int, duration: float
) -> dict[str, float]:
    rig, rows = SimulatedRig(robot, law, seed), []
    simulator, control = rig.simulator, rig.tick.control

    def note(record: Record) -> None:
        if record.estimate and record.wheels and control.error:
            pitch = control.observer.pitch if robot.estimator.observer else record.estimate.pitch
            sensed = (
                (record.wheels.left + record.wheels.right) / 2,
                pitch,
                record.estimate.pitch_rate,
            )
            shafts = np.mean(simulator.world.shafts()) / simulator.truth.motor.gear_ratio
            volts = (record.command.left, record.command.right, *rig.tick.motors.applied)
            rows.append((*control.error, *simulator.state, *sensed, shafts, *volts))

    run_task(rig, task, duration, note)
    if not rows:
        raise RefusalError(f"the simulated robot does not balance: {control.reason}")
    seen, truth, sensed, commanded, applied = np.hsplit(np.array(rows), [4, 8, 12, 14])
    (position, _, pitch, rate), (counted, estimated, gyro, shafts) = truth.T, sensed.T
    deadbands, nominal = np.array(simulator.deadbands), robot.motor.deadband
    lost = np.clip(applied, -deadbands, deadbands) - np.clip(commanded, -nominal, nominal)
    balance_point = simulator.cog_offset - robot.body.cog_offset
    states = seen[:: max(1, len(seen) // _EXACT_STATES)]
    return {
        "deadband": float(np.abs(lost.mean(axis=1)).max()),
        "pwm": float(np.abs((applied - commanded).mean(axis=1)).max()),
        "arithmetic": max(rounding_error(network, x, law.function(x.tolist())) for x in states),
        # A constant part only moves the origin.
        "encoder": float(np.ptp(counted - shafts) / 2 * robot.wheel.radius),
        "backlash": float(np.ptp(shafts + pitch - position / simulator.truth.wheel.radius)),
        "balance_point": abs(balance_point),
        "pitch": float(np.abs(estimated - pitch - balance_point).max()),
        "pitch_rate": float(np.abs(gyro - rate).max()),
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
