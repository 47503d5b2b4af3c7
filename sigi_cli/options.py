"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ControllerArgument = Annotated[
    str,
    typer.Argument(
        metavar="CONTROLLER", help="lqr, mpc, default, paper, a controller folder or a loop file."
    ),
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", help="A robot.yaml; by default the shipped one.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, max=2**32 - 1, help="Random seed.")]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="A Dask scheduler; by default this machine."
    ),
]
