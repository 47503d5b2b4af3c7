"""Checks of the software and of the configuration, which need no robot."""

import importlib.metadata
import importlib.util
import os
from collections.abc import Iterator

from sigi_commissioning.doctor.finding import Finding
from sigi_common.errors import InputError, SigiError
from sigi_common.extras import absent_extras, missing_extra
from sigi_common.locations import cache_folder
from sigi_control.laws import load_law, require_full_voltage
from sigi_model.controller_folder import load_controller
from sigi_model.robot.physics import Physics
from sigi_model.robot.settings import Robot

_STOP_WITHIN = 0.1  # s


def check_installation(robot: Robot) -> Iterator[Finding]:
    """Check ROS, the extras, the cache, the configuration and the shipped controller."""
    yield _ros()
    yield _extras()
    yield _cache()
    yield _configuration(robot)
    yield _controller(robot.physics)


def _ros() -> Finding:
    for module in ("rclpy", "sensor_msgs", "nav_msgs", "diagnostic_msgs", "visualization_msgs"):
        if importlib.util.find_spec(module) is None:
            remedy = str(missing_extra(ModuleNotFoundError(name=module))).partition("; ")[2]
            return Finding("ROS 2", "warning", f"{module} is missing: no 'sigi up'", remedy)
    distribution = os.environ.get("ROS_DISTRO")
    if not any(importlib.metadata.distributions(name="ros-rclpy")):
        return Finding("ROS 2", "ok", distribution or "installed")
    if distribution and os.path.isdir(f"/opt/ros/{distribution}"):
        detail = f"the 'ros' extra is installed on top of ROS {distribution}"
        return Finding("ROS 2", "problem", detail, "make a new environment without that extra")
    return Finding("ROS 2", "ok", "from the 'ros' extra")


def _extras() -> Finding:
    absent = [extra for extra in absent_extras() if extra != "ros"]  # which has its own check
    detail = f"without {', '.join(absent)}, which a robot does not need"
    return Finding("extras", "ok", detail if absent else "all installed")


def _cache() -> Finding:
    folder = cache_folder().absolute()
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
    if nearest.is_dir() and os.access(nearest, os.W_OK):
        return Finding("cache", "ok", str(folder))
    detail = f"{folder} cannot be written, so certificates are checked at every start"
    return Finding("cache", "warning", detail, "set SIGI_CACHE to a folder of yours")


def _configuration(robot: Robot) -> Finding:
    try:
        load_law("lqr", robot)
        require_full_voltage(robot)
    except InputError as error:
        detail = f"{error.field} {error.problem}".strip()
        return Finding("configuration", "problem", detail, error.remedy)
    if robot.safety.timeout + 2 * robot.sample_time > _STOP_WITHIN:
        detail = f"the motors may run for over {_STOP_WITHIN * 1000:g} ms after a freeze"
        return Finding("configuration", "warning", detail, "lower safety.timeout")
    return Finding("configuration", "ok", "an LQR exists, and the board can give its voltage")


def _controller(physics: Physics) -> Finding:
    try:
        controller = load_controller("default")
    except SigiError as error:
        return Finding("controller", "warning", str(error), "reinstall Sigi")
    if not controller.certificate_path().is_file():
        return Finding("controller", "warning", "default has no certificate", "reinstall Sigi")
    if controller.physics != physics:
        remedy = "use lqr, or make a network for this robot with 'sigi train --config'"
        return Finding("controller", "warning", "default was made for another robot", remedy)
    return Finding("controller", "ok", "default was made for this robot ('sigi check' proves it)")
