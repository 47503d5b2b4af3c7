"""The time of one MPC solve in closed loop, beside CVXPY with Clarabel at the same states."""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from mpc_peers import cvxpy_clarabel

from sigi_common.arrays import Array
from sigi_control.design_file import Design, load_design
from sigi_control.laws import Law
from sigi_control.mpc import MpcController
from sigi_model.robot.config import load_robot
from sigi_model.robot.settings import Robot
from sigi_sim.task import PAPER_TASKS, simulate_run


@dataclass
class Timed:
    """A law that keeps each call's state, and its CPU and wall time in microseconds."""

    law: Callable[[Array], float]
    states: list[Array] = field(default_factory=list)
    times: list[tuple[float, float]] = field(default_factory=list)

    def __call__(self, state: Array) -> float:
        """Time one call."""
        cpu, wall = time.thread_time_ns(), time.perf_counter_ns()
        voltage = self.law(state)
        wall, cpu = time.perf_counter_ns() - wall, time.thread_time_ns() - cpu
        self.times.append((cpu / 1e3, wall / 1e3))
        self.states.append(np.array(state))
        return voltage


def on_the_simulator(robot: Robot, design: Design, law: Timed, runs: int) -> None:
    """Run both tasks on the simulated robot, with all its imperfections."""
    for seed in range(runs):
        for task in PAPER_TASKS:
            simulate_run(robot, Law("mpc", "mpc", "", law, design.input_limit), task, seed)


def from_the_whole_box(robot: Robot, design: Design, law: Timed, runs: int) -> None:
    """Throw the linear model to a random state of the box once a second: the worst case."""
    random = np.random.default_rng(0)
    for state in random.uniform(-1, 1, (100 * runs, 4)) * design.state_limits:
        for _ in range(100):
            voltage = law(state) + random.uniform(-1, 1) * robot.mpc.disturbance
            state = design.A @ state + design.B[:, 0] * voltage


def main() -> None:
    """Print percentiles for both kinds of loop."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    robot = load_robot()
    design = load_design(robot.plant)
    for loop in (on_the_simulator, from_the_whole_box):
        controller = MpcController(design)
        ours, usual = Timed(controller), Timed(cvxpy_clarabel(design))
        loop(robot, design, ours, options.runs)
        for state in ours.states[:: len(ours.states) // 200 | 1]:
            usual(state)
        print(f"{loop.__name__}: {len(ours.states)} ticks, {controller.fallbacks} fallbacks")
        for column, clock in enumerate(("CPU", "wall")):
            median, tail, worst = np.percentile(np.array(ours.times)[:, column], [50, 99.9, 100])
            baseline = np.median(np.array(usual.times)[:, column])
            print(
                f"  {clock:4} median {median:.0f} us, 99.9 % {tail:.0f} us, worst {worst:.0f} us; "
                f"CVXPY's median {baseline:.0f} us = {baseline / tail:.0f} x that percentile"
            )


if __name__ == "__main__":
    main()
