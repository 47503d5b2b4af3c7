"""``sigi train``."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from sigi_cli.options import (
    ConfigOption,
    JsonOption,
    SchedulerOption,
    SeedOption,
    WorkOption,
    proof_seconds,
)
from sigi_cli.output import print_json, progress_bars
from sigi_common.errors import InputError, quoted


def command(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to create.")],
    recipe: Annotated[
        Literal["default", "paper"],
        typer.Option("--recipe", help="default trains for the proof and the robot too."),
    ] = "default",
    config: ConfigOption = None,
    seed: SeedOption = 0,
    seeds: Annotated[
        int, typer.Option("--seeds", help="Train this many seeds on Dask, and keep the best.")
    ] = 1,
    widths: Annotated[str, typer.Option("--widths", help="Of the hidden layers.")] = "18,12,6",
    activation: Annotated[Literal["relu", "tanh"], typer.Option("--activation")] = "relu",
    effort: Annotated[
        float, typer.Option("--effort", help="Scales samples and iterations; 0.05 is a quick try.")
    ] = 1.0,
    budget: Annotated[
        float | None,
        typer.Option("--budget", metavar="SECONDS", help="Time for the proof; 120 by default."),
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

    sizes = re.findall(r"[^\s,]+", widths)
    if not sizes or not all(re.fullmatch(r"[0-9]{1,6}", size) for size in sizes):
        raise InputError("--widths", "", f"is {quoted(widths)}", "give numbers, as in 18,12,6")
    budget = proof_seconds(budget, work, 120.0)
    robot = load_robot(config)

    from sigi_synthesis.training.recipes import train_controller

    with progress_bars() as progress:
        controller = train_controller(
            robot,
            recipe,
            out,
            seed=seed,
            seeds=seeds,
            widths=[int(size) for size in sizes],
            activation=activation,
            effort=effort,
            budget=None if no_verify else budget,
            work=None if no_verify else work,
            scheduler=scheduler,
            overwrite=force,
            config=config,
            progress=progress,
        )
    result = {"folder": str(out), "certified": not no_verify, **controller.provenance}
    if as_json:
        print_json(result)
    else:
        print(_summary(result))


def _summary(result: dict[str, Any]) -> str:
    from sigi_synthesis.training.quality import misfit

    errors, runs = result["errors"], result["linear_model"]
    place = "MPC's feasible set" if errors["feasible_set"] else "box"
    within = 1 - misfit(errors)
    radii = result["origin"]["spectral_radius_by_delay"]
    delays = ", ".join(str(delay) for delay, radius in enumerate(radii) if radius < 1)
    proof = "certified; 'sigi check' states what is proved"
    return "\n".join(
        [
            f"{result['folder']}: recipe {result['recipe']}, seed {result['seed']}, "
            + (proof if result["certified"] else "not certified; run 'sigi verify' on it"),
            f"Within {errors['disturbance']:g} V of the MPC: {within:.1%} of the {place}",
            f"Simulated on the linear model: {runs['share_converging']:.1%} of the box converges, "
            f"{runs['share_keeping_limits']:.1%} keeps the limits",
            f"Samples of delay that the origin tolerates with the velocity filter: "
            f"{delays or 'none, not even 0'}",
        ]
    )
