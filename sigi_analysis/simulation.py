"""Many seeded runs of a task on the simulated robot."""

from collections.abc import Iterator

from sigi_control.laws import Law
from sigi_model.progress import Progress, silent
from sigi_model.robot import Robot
from sigi_sim.metrics import Run, Summary, summarise
from sigi_sim.task import DURATION, TASKS, run_task, simulate_run

__all__ = ["TASKS", "run_task", "simulate", "simulate_run"]


def simulate(
    robot: Robot,
    law: Law,
    task: str = "regulation",
    runs: int = 5,
    seed: int = 0,
    duration: float = DURATION,
    progress: Progress = silent,
) -> Summary:
    """Measure a law on the robots of seeds ``seed``, ``seed + 1``, and so on."""

    def each() -> Iterator[Run]:
        for index in range(runs):
            progress("simulating", index / runs)
            yield simulate_run(robot, law, task, seed + index, duration)
        progress("simulating", 1.0)

    return summarise(robot, each())
