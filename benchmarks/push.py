"""The largest shove that each controller survives on the simulated robot, as a Markdown table.

    python benchmarks/push.py [CONTROLLER ...] [--runs N] [--config FILE] [--physics mujoco]

A shove counts as survived if none of the seeded robots falls. The impulse is found by bisection
in steps of 0.01 N s, which assumes that a robot which survives a shove also survives smaller ones.
"""

import argparse
from bisect import bisect_left

from sigi_control.laws import Law, load_law
from sigi_model.robot.config import load_robot
from sigi_model.robot.settings import Robot
from sigi_sim.task import PUSH_TIME, simulate_run
from sigi_synthesis.design import ensure_design

STEP = 0.01  # N s
RECOVERY = 10.0  # s after the shove; a growing oscillation may take that long to topple the robot


def largest_push(robot: Robot, law: Law, runs: int, direction: int = 1) -> float:
    """Return the largest impulse (N s), forward or backward, after which no robot falls."""

    def topples(steps: int) -> bool:
        impulse, duration = direction * steps * STEP, PUSH_TIME + RECOVERY
        seeds = range(runs)
        return any(simulate_run(robot, law, "push", s, duration, impulse).fell for s in seeds)

    most = round(2.5 * robot.body.mass / STEP)  # a jump of 2.5 m/s
    return bisect_left(range(1, most), True, key=topples) * STEP


def main() -> None:
    """Print a row for each controller."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("controllers", nargs="*", default=["lqr", "default", "paper", "mpc"])
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--config")
    parser.add_argument("--physics", choices=["sigi", "mujoco"])
    arguments = parser.parse_args()
    robot = load_robot(arguments.config).with_physics(arguments.physics)
    if "mpc" in arguments.controllers:
        ensure_design(robot, arguments.config)
    print("| controller | forward (N s) | backward (N s) |\n|---|---|---|")
    for name in arguments.controllers:
        law = load_law(name, robot, require=None)
        cells = (f"{largest_push(robot, law, arguments.runs, way):.2f}" for way in (1, -1))
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
