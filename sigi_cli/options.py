"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from sigi_common.errors import InputError
from sigi_common.extras import require_extras

ControllerArgument = Annotated[
    str,
    typer.Argument(
        metavar="CONTROLLER", help="lqr, mpc, default, paper, a controller folder or a loop file."
    ),
]
ConfigOption = Annotated[
    Path | None, typer.Option("--config", help="A robot.yaml; by default the shipped one.")
]
PlantOption = Annotated[
    Path | None, typer.Option("--plant", help="A plant file, in place of the robot.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object on stdout.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, max=2**32 - 1, help="Random seed.")]
TaskName = Literal["regulation", "tracking", "push", "circle"]
PhysicsOption = Annotated[
    Literal["sigi", "mujoco"] | None,
    typer.Option("--physics", help="Of the simulated robot; by default simulator.physics, sigi."),
]
ImpulseOption = Annotated[
    float | None,
    typer.Option(
        "--impulse", metavar="J", help="Of --task push, in N s, positive forward; by default 0.1."
    ),
]
WorkOption = Annotated[
    float | None,
    typer.Option(
        "--work",
        metavar="N",
        help="Counted work for the proof, in place of --budget, so that the result repeats. "
        "A unit is about a second of one core.",
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler", metavar="ADDRESS", help="A Dask scheduler; by default this machine."
    ),
]


def check_physics(physics: str | None, simulated: bool) -> None:
    """Refuse ``--physics`` where no robot is simulated, or its engine is not installed."""
    if physics and not simulated:
        raise InputError("--physics", "", "is for the simulated robot", "leave it out")
    if physics == "mujoco":
        require_extras("mujoco")


def proof_seconds(budget: float | None, work: float | None, default: float) -> float:
    """Return the seconds of ``--budget``, which cannot be combined with ``--work``."""
    if budget is not None and work is not None:
        raise InputError("--work", "", "replaces --budget", "give only one of them")
    return default if budget is None else budget
