"""Many seeded runs of a task on the simulated robot, or on any plant."""

from collections.abc import Iterator
from functools import partial
from typing import cast

from sigi_analysis.plant_simulation import SPREAD, PlantLaw, simulate_plant
from sigi_common.arrays import Array
from sigi_common.cluster import ParallelMap, parallel_map, usable_cores
from sigi_common.errors import InputError
from sigi_common.progress import Progress, silent
from sigi_control.laws import Law
from sigi_model.plant import Plant
from sigi_model.robot.settings import Robot
from sigi_sim.metrics import Run, Summary, summarise
from sigi_sim.task import DURATION, TASKS, check_task, run_task, simulate_run

__all__ = ["TASKS", "run_task", "simulate", "simulate_run"]

_WORKER_SECONDS = 300.0  # of simulated time, which repay the start of one worker


def simulate(
    robot: Robot | Plant,
    law: Law | PlantLaw,
    task: str = "regulation",
    runs: int = 5,
    seed: int = 0,
    duration: float | None = DURATION,
    progress: Progress = silent,
    *,
    impulse: float | None = None,
    physics: str | None = None,
    spread: float = SPREAD,
    starts: Array | None = None,
) -> Summary:
    """Run a law for ``duration`` seconds, ``runs`` times, and return a ``Summary``.

    For the robot, ``law`` comes from ``load_law``, and run i draws the robot of ``seed + i``.
    ``task`` is regulation, tracking, push (by ``impulse``, in N s) or circle. ``physics`` is sigi
    or mujoco. Long series use all cores, unless the law may have a memory, like the MPC.

    For a ``Plant``, ``law`` is ``lqr``, ``mpc``, a controller or its path, a loop, or a function of
    one state. The runs start at the rows of ``starts``, or at random within the share ``spread`` of
    the limits, and by default last long enough to settle.
    """
    if isinstance(robot, Plant):
        if physics:
            raise InputError("physics", "", "is for the simulated robot", "leave it out")
        if task != "regulation" or impulse is not None:
            problem = "is the robot's" if task == "regulation" else f"{task} is the robot's"
            flag = "--impulse" if task == "regulation" else "--task"
            raise InputError(flag, "", problem, "leave it out: a plant is regulated")
        duration = None if duration is DURATION else duration  # the default, not any 40.0
        return simulate_plant(
            robot, law, runs, seed, duration, progress, spread=spread, starts=starts
        )
    if not callable(law) or starts is not None:
        remedy = "give the result of sigi.load_law, and no starts"
        raise InputError("simulate", "", "got a plant's arguments for the robot", remedy)
    duration = DURATION if duration is None else duration
    law = cast(Law, law)  # or a function that acts like one
    check_task(task, duration, impulse)
    robot = robot.with_physics(physics)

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
