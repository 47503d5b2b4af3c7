"""Certifies a stored network again, perhaps for a changed robot, and never loses a larger proof."""

import shutil
from dataclasses import replace
from pathlib import Path
from typing import get_args

from sigi_common.errors import InputError, SigiError
from sigi_model.controller_folder import Controller, Model, save_controller
from sigi_model.loop import Loop
from sigi_model.loop_file import loop_document
from sigi_model.robot.loop import robot_loop
from sigi_model.robot.physics import Physics
from sigi_model.robot.settings import Robot
from sigi_verification.certificate import Certificate, save_certificate
from sigi_verification.checker.plant import is_model_of
from sigi_verification.region import Region
from sigi_verification.trust import certified_region
from sigi_verification.verdict import size_in_box


def has_plant_of(controller: Controller, physics: Physics) -> bool:
    """Whether the controller's physical parameters and its A and B are this robot's."""
    same = controller.physics in (None, physics)
    return same and is_model_of(controller.loop, physics)


def is_made_for(controller: Controller, robot: Robot) -> bool:
    """Whether a proof about the controller's own loop would let it run on this robot."""
    if not has_plant_of(controller, robot.physics):
        return False
    return bool(loop_document(controller.loop)["input_limit"] == robot.input_limit)


def loop_for(controller: Controller, robot: Robot) -> Loop:
    """Return the loop that the controller's network closes with this robot.

    Raises InputError unless the network maps the robot's four states to one voltage.
    """
    if is_made_for(controller, robot):
        return controller.loop
    inputs, *_, outputs = controller.loop.network.widths
    if (inputs, outputs) != (4, 1):
        problem = f"maps {inputs} states to {outputs} inputs"
        raise InputError(controller.path, "layers", problem, "the robot needs 4 states and 1 input")
    return robot_loop(robot, controller.loop.network)


def larger_stored_region(
    controller: Controller, region: Region, robot: Robot | None = None
) -> Region | None:
    """Return the region of the controller's own certificate, if it has more of the box.

    A certificate that is invalid, or is not for ``robot``, does not count.
    """
    if robot is not None:  # in a folder for this robot, a certificate must name its parameters
        controller = replace(controller, physics=robot.physics)
    try:
        stored = certified_region(controller, robot, region.model)
    except SigiError:
        return None
    old, new = (size_in_box(each.shape, controller.loop) for each in (stored, region))
    return stored if old > new else None


def save_copy(
    original: Controller, robot: Robot, certificate: Certificate | None, folder: Path
) -> Controller:
    """Write the network to ``folder`` as a controller for ``robot``.

    The original's certificates come along if they are about the same loop. ``certificate``,
    which is about ``loop_for(original, robot)``, replaces that of its model.
    """
    provenance = original.provenance
    if original.physics is not None and original.physics != robot.physics:
        provenance = {"trained_for": original.physics.model_dump()} | provenance
    copy = save_controller(folder, loop_for(original, robot), robot.physics, provenance)
    for model in get_args(Model):
        if certificate and certificate.model == model:
            save_certificate(certificate, copy.certificate_path(model))
        elif is_made_for(original, robot) and original.certificate_path(model).is_file():
            shutil.copyfile(original.certificate_path(model), copy.certificate_path(model))
    return copy
