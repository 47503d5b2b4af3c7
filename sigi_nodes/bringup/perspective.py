"""The rqt perspective for one stack. rqt_plot takes only absolute names, and ignores remapping."""

import ast
import json
from typing import Any

from sigi_common.locations import shipped
from sigi_model.robot.settings import Robot


def rqt_perspective(namespace: str, robot: Robot) -> dict[str, Any]:
    """Return the shipped perspective with its topics in a ``namespace`` such as ``/lab``.

    The axes of position, pitch and voltage reach a little past the robot's limits.
    """
    perspective: dict[str, Any] = json.loads(shipped("config", "sigi.perspective").read_text())
    plots = perspective["groups"]["pluginmanager"]["groups"].values()
    limits = robot.limits.position, robot.limits.pitch, robot.limits.terminal_voltage
    for plot, limit in zip(plots, limits, strict=True):
        keys = plot["groups"]["plugin"]["keys"]
        topics = ast.literal_eval(keys["topics"]["repr"])
        keys["topics"]["repr"] = repr([namespace + topic for topic in topics])
        keys["y_limits"]["repr"] = repr([-1.1 * limit, 1.1 * limit])
    return perspective
