"""A new robot.yaml from an identification."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sigi_commissioning.identification.result import Identification
from sigi_model.robot.config import load_robot, save_robot
from sigi_model.robot.settings import Robot

_DIGITS = 5


def _fields(document: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in document.items():
        if isinstance(value, dict) and not prefix:
            yield from _fields(value, f"{name}.")
        else:
            yield prefix + name, value


def save_identified(
    path: Path,
    found: Identification,
    robot: Robot,
    base: Path | None = None,
    origin: str = "log",
    overwrite: bool = False,
) -> Robot:
    """Write ``robot`` with the results in it, in the layout of the file ``base``."""
    written = dict(_fields(load_robot(base).model_dump(mode="json")))
    changes = {  # a robot that came from a bag may differ from the file
        name: value
        for name, value in _fields(robot.model_dump(mode="json"))
        if value != written[name]
    }
    for name, value in found.changes.items():
        if name.startswith("uncertainty."):
            changes[name] = math.ceil(value * 1000) / 1000
        else:
            changes[name] = float(f"{value:.{_DIGITS}g}")
    remark = (
        f"sigi identify {found.experiment} (source {origin}, method {found.method.value}, held-out "
        f"fit {found.fit:.0f} %) has changed\n  {', '.join(found.changes)}."
    )
    return save_robot(path, changes, base, overwrite, remark)
