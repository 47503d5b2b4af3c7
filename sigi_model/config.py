"""Reading robot.yaml."""

from pathlib import Path

import yaml

from sigi_model.errors import InputError
from sigi_model.files import MEGABYTE, read_text, require_version
from sigi_model.locations import shipped
from sigi_model.robot import Robot
from sigi_model.schema import validated


def load_robot(path: str | Path | None = None) -> Robot:
    """Read and validate a robot.yaml; without a path, the shipped one."""
    source = shipped("config", "robot.yaml") if path is None else Path(path)
    try:
        document = yaml.safe_load(read_text(source, MEGABYTE))
    except yaml.YAMLError:
        raise InputError(source, "", "is not YAML", "compare it with config/robot.yaml") from None
    if not isinstance(document, dict):
        raise InputError(source, "", "holds no parameters", "start from config/robot.yaml")
    require_version(source, document.get("version"), 1)
    return validated(Robot, document, source)
