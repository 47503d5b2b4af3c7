"""The slow work that nodes hand to a child process. Nothing here runs beside the loop."""

import io
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import RefusalError, SigiError
from sigi_common.progress import Progress
from sigi_control.laws import Law, load_law, strongest_region
from sigi_model.controller_folder import Model, load_controller
from sigi_model.robot.settings import Robot

VOXELS = 21  # along each axis of the picture of a region


@dataclass(frozen=True, eq=False)
class Selection:
    """A law that may be run."""

    law: Law
    overridden: str = ""  # why its certificate was refused, if it runs in spite of that
    # Centres of the cubes that draw its region: position, velocity, pitch.
    voxels: Array = field(default_factory=lambda: np.empty((0, 3)))
    unchecked: bool = False  # whether it has a file of a stronger certificate than it holds

    @property
    def certificate(self) -> str:
        """Which certificate is held."""
        if self.law.region is not None:
            return str(self.law.region.model)
        return "overridden" if self.overridden else "none"


def select(
    name: str, robot: Robot, require: Model, override: bool, progress: Progress
) -> Selection:
    """Load the LQR, or a network with its certificate."""
    try:
        law, refusal = load_law(name, robot, require=require), ""
    except SigiError as error:
        if not override:
            raise
        law, refusal = load_law(name, robot, require=None), str(error)
    other: Model = "robust" if require == "linear" else "linear"
    unchecked = law.kind == "network" and (other == "robust" or law.region is None)
    unchecked = unchecked and load_controller(name).certificate_path(other).exists()
    return Selection(law, refusal, _surface(law.region), unchecked)


def strongest(name: str, digest: str, robot: Robot, progress: Progress) -> str:
    """Name a network's strongest certificate for this robot; empty if none, or it has changed."""
    controller = load_controller(name)
    with redirect_stderr(io.StringIO()):  # nobody is waiting, so nobody is asked for patience
        region = strongest_region(controller, robot) if controller.digest == digest else None
    return str(region.model) if region else ""


def _surface(region: Any) -> Array:
    """Return the outermost points of a grid that lie in the region, at zero pitch rate."""
    if region is None:
        return np.empty((0, 3))
    axes = [np.linspace(-extent, extent, VOXELS) for extent in region.extent[:3]]
    grid = np.stack(np.meshgrid(*axes, [0.0], indexing="ij"), axis=-1).reshape(-1, 4)
    inside = np.pad(np.reshape(region.contains(grid), (VOXELS,) * 3), 1)
    buried = np.all([np.roll(inside, step, axis) for axis in range(3) for step in (-1, 1)], axis=0)
    return grid[(inside & ~buried)[1:-1, 1:-1, 1:-1].ravel(), :3]


def _proof_budget(settings: dict[str, Any]) -> dict[str, Any]:
    return {"budget": settings["budget"], "work": settings.get("work") or None}


def retrain(robot: Robot, folder: Path, settings: dict[str, Any], progress: Progress) -> str:
    """Train and certify a network in ``folder``."""
    from sigi_synthesis.training.recipes import train_controller
    from sigi_verification.trust import certified_region

    options = {name: settings[name] for name in ("seed", "effort")} | _proof_budget(settings)
    controller = train_controller(robot, settings["recipe"], folder, progress=progress, **options)
    certified_region(controller, robot)
    return "trained and certified"


def reverify(robot: Robot, folder: Path, settings: dict[str, Any], progress: Progress) -> str:
    """Prove a network afresh for this robot, and copy it to ``folder`` with its larger proof."""
    from sigi_verification.recertify import larger_stored_region, loop_for, save_copy
    from sigi_verification.trust import certified_region
    from sigi_verification.verify import verify, verify_robust

    original = load_controller(settings["target"])
    model, options = cast(Model, settings["model"]), _proof_budget(settings)
    loop = loop_for(original, robot)
    if model == "robust":
        verdict = verify_robust(loop, robot, progress=progress, **options)
    else:
        verdict = verify(
            loop, robot.physics, method=settings["method"], progress=progress, **options
        )
    if verdict.region is None:
        raise RefusalError(f"not certified: {verdict.reason}")
    kept = larger_stored_region(original, verdict.region, robot)
    copy = save_copy(original, robot, None if kept else verdict.certificate, folder)
    certified_region(copy, robot, model)
    if kept:
        return "certified by the earlier proof, which is larger than the new one"
    share = verdict.box_share
    return "certified" if share is None else f"certified on {100 * share:.3g} % of the state box"
