"""Falls, errors and speed of controllers on the simulated robot, as a Markdown table.

    python benchmarks/simulation.py [CONTROLLER ...] [--runs N] [--sweep]

With --sweep, backlash, deadband, delay and supply are varied one at a time. Speed is by the wall
clock, so run it under taskset for the figure of one core.
"""

import argparse
import math
import time

from sigi_analysis.simulation import simulate
from sigi_control.laws import load_law
from sigi_model.robot.config import load_robot
from sigi_sim.task import PAPER_TASKS, TASKS

CELLS = {
    "hardware.board.supply_voltage": 8.4,
    "simulator.supply_drain": 0.05,
    "simulator.supply_resistance": 0.5,
}
SWEEPS = {
    "defaults": {},
    **{f"backlash {d:g} deg": {"simulator.backlash": math.radians(d)} for d in (0, 4)},
    "deadband +-0.1 V": {"simulator.deadband_spread": 0.1},
    **{f"delay {ms} ms": {"simulator.delay": ms / 1000} for ms in (0, 10, 20)},
    "Pololu's sketch": {"simulator.board_latency": (0.0016, 0.0033), "simulator.count_age": 0.0017},
    "8.4 to 6.3 V": CELLS,
    "8.4 to 6.3 V, compensated": CELLS | {"hardware.board.battery.compensate": True},
}


def main() -> None:
    """Print a row for each setting, task and controller."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("controllers", nargs="*", default=["lqr", "default"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--duration", type=float, default=40.0)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=PAPER_TASKS)
    parser.add_argument("--sweep", action="store_true")
    arguments = parser.parse_args()
    nominal = load_robot()
    laws = [load_law(name, nominal, require=None) for name in arguments.controllers]
    simulate(nominal, laws[0], runs=1, duration=0.1)  # compiles the physics
    print(
        "| setting | task | controller | falls | runs beyond a limit | position RMSE (mm) ", end=""
    )
    print("| CoG RMSE (mm) | pitch RMSE (deg) | times real time |\n" + "|---" * 9 + "|")
    for setting, changes in (SWEEPS if arguments.sweep else {"defaults": {}}).items():
        robot = nominal.changed(changes)
        for task in arguments.tasks:
            for law in laws:
                start = time.perf_counter()
                result = simulate(robot, law, task, arguments.runs, duration=arguments.duration)
                speed = arguments.runs * arguments.duration / (time.perf_counter() - start)
                cells = (
                    *(setting, task, law.name, result.falls, result.runs_with_violations),
                    *(f"{result.rmse[name] * 1000:.1f}" for name in ("position", "cog_position")),
                    f"{math.degrees(result.rmse['pitch']):.2f}",
                    "" if result.falls else f"{speed:.0f}",  # a fall ends its run early
                )
                print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
