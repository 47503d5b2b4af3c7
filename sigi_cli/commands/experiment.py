"""``sigi experiment``: the paper's comparison of controllers."""

from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from sigi_cli.options import (
    ConfigOption,
    ImpulseOption,
    JsonOption,
    PhysicsOption,
    SeedOption,
    TaskName,
    check_physics,
)
from sigi_cli.output import notice, print_json, progress_bars
from sigi_common.errors import InputError
from sigi_common.progress import silent

_LONGEST = 3600.0  # s


def command(
    controllers: Annotated[
        list[str] | None,
        typer.Argument(metavar="[CONTROLLER]...", help="By default lqr and default."),
    ] = None,
    out: Annotated[Path, typer.Option(help="A new folder for the bags and tables.")] = Path(
        "experiment"
    ),
    task: Annotated[
        TaskName | None, typer.Option(help="By default regulation and tracking.")
    ] = None,
    impulse: ImpulseOption = None,
    physics: PhysicsOption = None,
    runs: Annotated[int, typer.Option(min=1, max=1000, help="Per controller and task.")] = 5,
    duration: Annotated[float, typer.Option(help="Seconds of each run.")] = 40.0,
    stack: Annotated[
        Literal["sim", "robot"] | None,
        typer.Option(help="Run as sigi up does, in real time. By default: simulated, without ROS."),
    ] = None,
    seed: SeedOption = 0,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Record several runs of each controller on each task, and tabulate their errors."""
    from sigi_analysis import experiment, tables
    from sigi_control.laws import load_law
    from sigi_model.robot.config import load_robot
    from sigi_sim.task import PAPER_TASKS, check_task

    if not 0.1 <= duration <= _LONGEST:
        raise InputError("--duration", "", f"is {duration:g}", f"give 0.1 to {_LONGEST:g} seconds")
    check_task(task or "regulation", duration, impulse, simulated=stack != "robot")
    check_physics(physics, simulated=stack != "robot")
    robot, names = load_robot(config).with_physics(physics), controllers or ["lqr", "default"]
    perform: experiment.Performer = experiment.simulate_trial
    if stack:
        from sigi_cli.stack_trials import stack_trial

        perform = partial(stack_trial, stack, config)
        for name in names:
            if name != "mpc":
                load_law(name, robot)  # the stack would refuse it only when its turn came
    # The stack and its prompts write to the terminal, which bars would draw over.
    with nullcontext(silent) if stack else progress_bars() as progress:
        comparisons = experiment.run_experiment(
            robot,
            names,
            out,
            tasks=[task] if task else PAPER_TASKS,
            impulse=impulse,
            runs=runs,
            duration=duration,
            seed=seed,
            config=config,
            perform=perform,
            progress=progress,
        )
    results = [result for part in comparisons for result in part.results]
    for result in comparisons[0].results:
        if (network := result.runs[0].network) and network.refusal:
            notice(f"{result.label} has no certified region: {network.refusal}")
    if as_json:
        print_json({"results": [result.figures() for result in results]})
    else:
        print(tables.as_text(comparisons), end="")
    notice(f"The bags, results.csv and results.tex are in {out}; sigi report plots them.")
