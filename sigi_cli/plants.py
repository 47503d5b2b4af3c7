"""The plant that a command works on: that of ``--plant``, or else the robot."""

from pathlib import Path
from typing import TYPE_CHECKING

from sigi_cli.output import notice
from sigi_common.errors import InputError

if TYPE_CHECKING:
    from sigi_model.plant import Plant


def chosen_plant(plant: Path | None, config: Path | None) -> "Plant":
    """Load the plant file or the robot, and say so if the set point had to be moved."""
    from sigi_model.operating_point import operating_point
    from sigi_model.plant_file import load_plant
    from sigi_model.robot.config import load_robot
    from sigi_model.robot.plant import robot_plant

    if plant is None:
        return robot_plant(load_robot(config), config)
    if config is not None:
        raise InputError("--plant", "", "replaces --config", "give only one of them")
    model = load_plant(plant)
    if remark := operating_point(model).remark:
        notice(f"{plant}: {remark}")
    return model
