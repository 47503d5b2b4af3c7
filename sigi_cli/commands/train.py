"""``sigi train``."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sigi_cli.options import (
    ConfigOption,
    JsonOption,
    PlantOption,
    SchedulerOption,
    SeedOption,
    WorkOption,
    proof_seconds,
)
from sigi_cli.output import notice, print_json, progress_bars
from sigi_cli.plants import chosen_plant
from sigi_common.errors import InputError, quoted

if TYPE_CHECKING:
    from sigi_model.controller_folder import Controller


def command(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to create.")],
    recipe: Annotated[
        Literal["default", "paper"],
        typer.Option("--recipe", help="default trains for the proof and the closed loop too."),
    ] = "default",
    config: ConfigOption = None,
    plant: PlantOption = None,
    seed: SeedOption = 0,
    seeds: Annotated[
        int, typer.Option("--seeds", help="Train this many seeds on Dask, and keep the best.")
    ] = 1,
    widths: Annotated[
        str | None,
        typer.Option("--widths", help="Of the hidden layers; 18,12,6 for the robot."),
    ] = None,
    activation: Annotated[Literal["relu", "tanh"], typer.Option("--activation")] = "relu",
    effort: Annotated[
        float, typer.Option("--effort", help="Scales samples and iterations; 0.05 is a quick try.")
    ] = 1.0,
    budget: Annotated[
        float | None,
        typer.Option(
            "--budget",
            metavar="SECONDS",
            help="Time for the proof; 120 for the robot, 60 for a plant.",
        ),
    ] = None,
    work: WorkOption = None,
    no_verify: Annotated[bool, typer.Option("--no-verify", help="Leave the proof out.")] = False,
    scheduler: SchedulerOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a controller in DIR.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Train a network to imitate the MPC, certify it, and write a controller folder.

    After an interruption, the same command resumes.
    """
    from sigi_model.robot.config import load_robot

    sizes = re.findall(r"[^\s,]+", widths or "")
    if widths is not None and not (sizes and all(re.fullmatch(r"[0-9]{1,6}", s) for s in sizes)):
        raise InputError("--widths", "", f"is {quoted(widths)}", "give numbers, as in 18,12,6")
    budget = proof_seconds(budget, work, 120.0 if plant is None else 60.0)
    subject = load_robot(config) if plant is None else chosen_plant(plant, config)

    from sigi_synthesis.training.recipes import UncertifiedError, train_controller
    from sigi_synthesis.training.settings import USUAL_WIDTHS

    try:
        with progress_bars() as progress:
            controller = train_controller(
                subject,
                recipe,
                out,
                seed=seed,
                seeds=seeds,
                widths=[int(size) for size in sizes] or USUAL_WIDTHS,
                activation=activation,
                effort=effort,
                budget=None if no_verify else budget,
                work=None if no_verify else work,
                scheduler=scheduler,
                overwrite=force,
                config=plant or config,
                progress=progress,
            )
    except UncertifiedError as error:
        if error.controller:  # the figures help to decide what to try next
            (notice if as_json else print)(_summary(error.controller, out, certified=False))
        raise
    if as_json:
        for warning in controller.provenance["warnings"]:
            notice(f"Warning: {warning}")
        print_json({"folder": str(out), "certified": not no_verify, **controller.provenance})
    else:
        print(_summary(controller, out, certified=not no_verify))


def _summary(controller: "Controller", out: Path, certified: bool) -> str:
    from sigi_synthesis.training.summary import summary_lines

    made = controller.provenance
    proof = "certified; 'sigi check' states what is proved"
    heading = f"{out}: recipe {made['recipe']}, seed {made['seed']}, "
    heading += proof if certified else "not certified; run 'sigi verify' on it"
    return "\n".join([heading, *summary_lines(controller)])
