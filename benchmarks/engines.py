"""A controller in Sigi's simulator and in MuJoCo, side by side, as a Markdown table.

    python benchmarks/engines.py [CONTROLLER] [--runs N] [--duration S] [--config FILE]

The last column is the least friction of a list, found by bisection, at which no robot falls in
MuJoCo and the position's RMSE stays under twice that in Sigi's simulator.
"""

import argparse
import math
from bisect import bisect_left

from sigi_analysis.simulation import simulate
from sigi_control.laws import Law, load_law
from sigi_model.robot.config import load_robot
from sigi_model.robot.settings import Robot
from sigi_sim.metrics import Summary
from sigi_sim.task import TASKS

FRICTIONS = (0.005, 0.01, 0.02, 0.03, 0.04, 0.05, 0.07, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.6, 0.8)


def row(robot: Robot, law: Law, task: str, runs: int, duration: float) -> list[str]:
    """Return a task's cells, each with Sigi's figure and then MuJoCo's."""

    def measure(engine: str, friction: float = robot.simulator.friction) -> Summary:
        on_floor = robot.changed({"simulator.friction": friction})
        return simulate(on_floor, law, task, runs, duration=duration, physics=engine)

    def holds(friction: float) -> bool:
        found = measure("mujoco", friction)
        return not found.falls and found.rmse["position"] < 2 * pair[0].rmse["position"]

    pair = measure("sigi"), measure("mujoco")
    least = bisect_left(FRICTIONS, True, key=holds)
    return [
        task,
        "; ".join(str(each.falls) for each in pair),
        "; ".join(f"{each.rmse['position'] * 1000:.1f}" for each in pair),
        "; ".join(f"{math.degrees(each.rmse['pitch']):.2f}" for each in pair),
        "; ".join(f"{math.degrees(each.rmse['pitch_rate']):.1f}" for each in pair),
        f"{FRICTIONS[least]:g}" if least < len(FRICTIONS) else "none",
    ]


def main() -> None:
    """Print a row for each task."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("controller", nargs="?", default="default")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--duration", type=float, default=40.0)
    parser.add_argument("--config")
    arguments = parser.parse_args()
    robot = load_robot(arguments.config)
    law = load_law(arguments.controller, robot, require=None)
    print(
        "| task | falls | position RMSE (mm) | pitch RMSE (deg) | pitch rate RMSE (deg/s) ", end=""
    )
    print("| least friction |\n" + "|---" * 6 + "|")
    for task in TASKS:
        cells = row(robot, law, task, arguments.runs, arguments.duration)
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
