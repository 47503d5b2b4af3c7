"""Many seeded runs of a task on the simulated robot."""

from collections.abc import Iterator
from functools import partial

from sigi_common.cluster import ParallelMap, parallel_map, usable_cores
from sigi_common.progress import Progress, silent
from sigi_control.laws import Law
from sigi_model.robot.settings import Robot
from sigi_sim.metrics import Run, Summary, summarise
from sigi_sim.task import DURATION, TASKS, check_task, run_task, simulate_run

__all__ = ["TASKS", "run_task", "simulate", "simulate_run"]

_WORKER_SECONDS = 300.0  # of simulated time, which repay the start of one worker


def simulate(
    robot: Robot,
    law: Law,
    task: str = "regulation",
    runs: int = 5,
    seed: int = 0,
    duration: float = DURATION,
    progress: Progress = silent,
    *,
    impulse: float | None = None,
) -> Summary:
    """Measure a law on the robots of seeds ``seed``, ``seed + 1``, and so on.

    ``task`` is regulation, tracking, push or circle; ``impulse`` (N s) is the size of the push.

    Long series are shared among the cores, with the same results, unless the law may have a
    memory: the MPC starts each solve from its last, and a user's own function can do anything.
    """
    check_task(task, duration, impulse)

    def each(share: ParallelMap) -> Iterator[Run]:
        one = partial(simulate_run, robot, law, task, duration=duration, impulse=impulse)
        for done, run in enumerate(share(one, range(seed, seed + runs)), start=1):
            progress("Simulating", done / runs)
            yield run

    memoryless = isinstance(law, Law) and law.kind != "mpc"
    worth = int(runs * duration / _WORKER_SECONDS) if memoryless else 1
    progress("Simulating", 0.0)
    with parallel_map(workers=max(1, min(worth, runs, usable_cores()))) as share:
        return summarise(robot, each(share))
