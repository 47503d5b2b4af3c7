"""The configuration of a command that reads a log."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from sigi_model.robot import Robot

LogConfigOption = Annotated[
    Path | None,
    typer.Option("--config", help="A robot.yaml; by default a bag's own, else the shipped one."),
]


def robot_of(log: Path | None, config: Path | None) -> "Robot":
    """Return the robot of ``config``, else the one recorded in the bag, else the shipped one."""
    from sigi_logs.bag_reader import is_bag, open_bag
    from sigi_model.config import load_robot

    if config is None and log is not None and is_bag(log):
        with open_bag(log) as bag:
            return bag.robot or load_robot()
    return load_robot(config)
