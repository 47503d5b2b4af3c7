"""Errors of the identification on simulated robots whose parameters are hidden from it.

    python benchmarks/identification.py [--robots N] [--backlash DEGREES] [--amplitude RAD]

K, R, Jp and lc are each up to 30 % from the shipped values, and the balance point up to 0.05 rad.
The first sixteen robots lie at the corners of that box, the rest anywhere in it.
"""

import argparse
from collections import defaultdict

import numpy as np

from sigi_commissioning.identification import experiments
from sigi_commissioning.identification.bench import Bench, posed_simulation
from sigi_commissioning.identification.body import identify_body
from sigi_commissioning.identification.motor import identify_motor
from sigi_commissioning.identification.result import Identification, Method
from sigi_common.errors import RefusalError
from sigi_model.robot.config import load_robot
from sigi_model.robot.settings import Robot

FIELDS = {
    "motor_constant": "motor.constant",
    "motor_resistance": "motor.resistance",
    "body_inertia": "body.inertia",
    "cog_height": "body.cog_height",
}


def hidden(robot: Robot, seed: int) -> Robot:
    """Return the robot with other values in ``simulator.actual``."""
    random = np.random.default_rng([seed, 1])
    shifts = random.uniform(-1, 1, 4) if seed >= 16 else (seed >> np.arange(4) & 1) * 2 - 1
    actual = {
        field: getattr(robot.physics, name) * (1 + 0.3 * float(shift))
        for (name, field), shift in zip(FIELDS.items(), shifts, strict=True)
    }
    actual["body.cog_offset"] = robot.body.cog_offset + random.uniform(-0.05, 0.05)
    actual["motor.deadband"] = robot.motor.deadband * random.uniform(0.7, 1.3)
    return robot.changed({"simulator.actual": actual})


def errors(robot: Robot, seed: int, method: Method, amplitude: float) -> dict[str, float]:
    """Identify the motors and then the body, as a user would, and compare with the truth."""
    rig = posed_simulation("motor", robot, seed)
    Bench(rig).calibrate()
    motor = identify_motor(experiments.motor_experiment(Bench(rig)), robot, method)
    robot = robot.changed(motor.changes)
    rig = posed_simulation("body", robot, seed)
    Bench(rig).calibrate()
    body = identify_body(
        experiments.body_experiment(Bench(rig), amplitude=amplitude), robot, method
    )
    robot, simulator = robot.changed(body.changes), rig.simulator

    def relative(found: Identification) -> dict[str, float]:
        return {
            name: found.parameters[name].value / getattr(simulator.truth.physics, name) - 1
            for name in FIELDS
            if name in found.parameters
        }

    shares = relative(motor) | relative(body)
    written = {name: getattr(robot.uncertainty, name) for name in shares}
    return {
        **{f"{name}, %": 100 * share for name, share in shares.items()},
        "balance point, deg": np.degrees(robot.body.cog_offset - simulator.cog_offset),
        "deadband, mV": 1000 * (robot.motor.deadband - np.mean(simulator.deadbands)),
        "error / written uncertainty": max(
            abs(1 / (1 + shares[name]) - 1) / written[name] for name in shares
        ),
        "written uncertainty, %": 100 * max(written.values()),
        "held-out misfit of the motors, %": 100 - motor.fit,
        "held-out misfit of the body, %": 100 - body.fit,
    }


def main() -> None:
    """Print the mean and the worst error of each method."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, default=20)
    parser.add_argument("--backlash", type=float, default=1.5)
    parser.add_argument("--amplitude", type=float, default=experiments.AMPLITUDE)
    parser.add_argument("--method", type=Method, choices=Method, default=Method.OUTPUT_ERROR)
    arguments = parser.parse_args()
    robot = load_robot().changed({"simulator.backlash": float(np.radians(arguments.backlash))})
    table = defaultdict(list)
    for seed in range(arguments.robots):
        try:
            found = errors(hidden(robot, seed), seed, arguments.method, arguments.amplitude)
        except RefusalError as error:
            print(f"robot {seed} was refused: {error}")
            continue
        for name, value in found.items():
            table[name].append(value)
    print("| quantity | mean | worst |\n|---|---|---|")
    for name, values in table.items():
        print(f"| {name} | {np.mean(values):.3g} | {max(values, key=abs):.3g} |")


if __name__ == "__main__":
    main()
