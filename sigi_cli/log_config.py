"""The configuration of a command that reads a log."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigi_cli.output import notice

if TYPE_CHECKING:
    from sigi_model.robot.settings import Robot

LogConfigOption = Annotated[
    Path | None,
    typer.Option("--config", help="A robot.yaml; by default a bag's own, else the shipped one."),
]
GyroUnitOption = Annotated[
    str | None, typer.Option(metavar="UNIT", help="Of a log's gyro, such as deg/s; else rad/s.")
]
AccelUnitOption = Annotated[
    str | None, typer.Option(metavar="UNIT", help="Of its accelerometer, such as g; else m/s^2.")
]


def robot_of(log: Path | None, config: Path | None) -> tuple["Robot", bool]:
    """Return the robot of ``config``, else the one recorded in the bag, else the shipped one.

    The second result tells whether the shipped robot stands in for that of a log.
    """
    from sigi_logs.bag_reader import Bag, is_bag
    from sigi_model.robot.config import load_robot

    if config is None and log is not None and is_bag(log) and (own := Bag(log).robot):
        return own, False
    return load_robot(config), config is None and log is not None


def notice_stand_in(log: Path, values: str) -> None:
    """Say which of the shipped robot's values have entered the result for a log."""
    notice(
        f"Warning: {log} does not say which robot it is from, so the shipped Balboa's {values} "
        "are used; for another robot, give its robot.yaml with --config."
    )
