"""The paper's protocol: several recorded runs of each controller on each task."""

import re
import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from sigi_analysis import tables
from sigi_analysis.comparison import Comparison, compare
from sigi_analysis.networks import short_name
from sigi_analysis.runs import measure_bags
from sigi_common.errors import InputError, RefusalError
from sigi_common.files import is_empty_folder, write_file
from sigi_common.progress import Progress, silent
from sigi_control.laws import load_law
from sigi_logs.recording import recording
from sigi_model.robot.settings import Robot
from sigi_sim.rig import SimulatedRig
from sigi_sim.task import DURATION, IMPULSE, PAPER_TASKS, check_task, run_task
from sigi_synthesis.design import ensure_design


@dataclass(frozen=True)
class Trial:
    """One run to make. In simulation, equal seeds give every controller the same robot."""

    controller: str
    task: str
    seed: int
    duration: float
    bag: Path
    impulse: float | None = None  # N s, of the push task


Performer = Callable[[Robot, Trial], None]
"""Makes a run, and leaves its recording at the trial's ``bag``."""


def simulate_trial(robot: Robot, trial: Trial) -> None:
    """Record a run on the simulator, without ROS and as fast as it computes."""
    rig = SimulatedRig(robot, load_law(trial.controller, robot, require=None), trial.seed)
    about = {"task": trial.task, "seed": trial.seed}
    if trial.task == "push":
        about["impulse"] = IMPULSE if trial.impulse is None else trial.impulse
    if trial.bag.exists():
        raise InputError(trial.bag, "", "exists already", "record to a new path")
    try:
        with recording(trial.bag, rig, about, live=False) as on_record:
            run_task(rig, trial.task, trial.duration, on_record, trial.impulse)
    except BaseException:
        shutil.rmtree(trial.bag, ignore_errors=True)  # a shortened run would skew a later report
        raise


def run_experiment(
    robot: Robot,
    controllers: Sequence[str],
    folder: Path,
    *,
    tasks: Sequence[str] = PAPER_TASKS,
    impulse: float | None = None,
    runs: int = 5,
    duration: float = DURATION,
    seed: int = 0,
    config: Path | None = None,
    perform: Performer = simulate_trial,
    progress: Progress = silent,
) -> list[Comparison]:
    """Record every run in a new folder, and write results.csv and results.tex beside the bags.

    Controllers take turns, so that a draining battery or a warming motor affects them alike.
    The MPC's design is also looked for beside the file ``config``.
    """
    for task in tasks:
        check_task(task, duration, impulse)
    if folder.exists() and not is_empty_folder(folder):
        raise InputError(folder, "", "exists already", "choose a new folder")
    if set(controllers) != {"lqr"}:  # networks are compared with the MPC once the runs are made
        ensure_design(robot, config)
    names: dict[str, str] = {}
    for controller in dict.fromkeys(controllers):
        load_law(controller, robot, require=None)  # refuse a wrong name before the first run
        name = re.sub(r"[^\w.-]", "_", short_name(controller))
        names[controller] = f"{name}_{len(names) + 1}" if name in names.values() else name
    trials = [
        Trial(controller, task, seed + run, duration, folder / f"{task}-{name}-{run + 1}", impulse)
        for task in dict.fromkeys(tasks)
        for run in range(runs)
        for controller, name in names.items()
    ]
    for done, trial in enumerate(trials):
        progress("running", done / len(trials))
        perform(robot, trial)
    progress("running", 1.0)
    measured = []
    bags = [trial.bag for trial in trials]
    for done, found in enumerate(measure_bags(bags, robot), 1):
        measured += found
        progress("measuring", done / len(trials))
    if not measured:
        raise RefusalError(f"{folder}: the robot balanced in none of the runs")
    comparisons = compare(measured)
    write_file(folder / "results.csv", tables.as_csv(comparisons))
    write_file(folder / "results.tex", tables.as_latex(comparisons))
    return comparisons
