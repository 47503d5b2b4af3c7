"""One seed of one recipe, from the design to a measured loop. It runs here or on a Dask worker."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from sigi_common.cluster import ParallelMap
from sigi_common.files import digest
from sigi_common.locations import cache_folder
from sigi_common.progress import Progress, silent
from sigi_control.design import Design
from sigi_model.loop import Loop
from sigi_model.robot.loop import robot_loop
from sigi_model.robot.settings import Robot
from sigi_synthesis.datasets import GridSampling, build_dataset
from sigi_synthesis.training.checkpoint import Checkpoint
from sigi_synthesis.training.default import fit_default
from sigi_synthesis.training.lessons import plan_course
from sigi_synthesis.training.offset import remove_offset
from sigi_synthesis.training.paper import BATCH, EPOCHS, fit_paper
from sigi_synthesis.training.perceptron import Perceptron
from sigi_synthesis.training.quality import measure
from sigi_synthesis.training.settings import Settings
from sigi_synthesis.training.threads import one_quick_thread

REVISION = 1  # of the recipes; a checkpoint of another one is not resumed


@dataclass(frozen=True, eq=False)
class Trained:
    """A loop, and what its manifest says about it."""

    settings: Settings
    loop: Loop
    provenance: dict[str, Any]


def checkpoint_of(robot: Robot, design: Design, settings: Settings) -> Checkpoint:
    """Return the checkpoint of a run, named after everything that decides its weights."""
    sensing = [robot.estimator.velocity_cutoff, robot.uncertainty.model_dump()]
    key = digest([REVISION, design.key, sensing, settings.model_dump()])
    return Checkpoint(cache_folder("training", f"{key[:16]}.npz"))


def paper_grid(effort: float) -> GridSampling:
    """Return the paper's grid; effort goes in equal parts to its states and to the epochs."""
    grid = GridSampling()
    return GridSampling(points=round(grid.points * effort**0.125) | 1, inner_share=grid.inner_share)


def train_seed(
    robot: Robot,
    design: Design,
    settings: Settings,
    progress: Progress = silent,
    share: ParallelMap = map,
) -> Trained:
    """Train, going on from the run's checkpoint if there is one.

    The default recipe's rival networks are trained through ``share``, with the same results.
    """
    shape = Perceptron((4, *settings.widths, 1), settings.activation)
    checkpoint, scale = checkpoint_of(robot, design, settings), design.state_limits
    effort, seed = settings.effort, settings.seed
    details: dict[str, Any]
    if settings.recipe == "paper":
        dataset = build_dataset(design, paper_grid(effort), workers=1, progress=progress)
        states, voltages = dataset.load()
        samples = torch.from_numpy(np.column_stack([states / scale, voltages]).astype(np.float32))
        del states, voltages
        epochs = max(1, round(EPOCHS * effort**0.5))
        with one_quick_thread():
            weights = fit_paper(
                shape, samples, epochs=epochs, seed=seed, checkpoint=checkpoint, progress=progress
            )
        details = {"samples": len(samples), "epochs": epochs, "batch": BATCH}
    else:
        with one_quick_thread():
            course = plan_course(robot, design, _scaled(300_000, effort), progress)
        weights = fit_default(
            shape,
            course,
            effort=effort,
            seed=seed,
            checkpoint=checkpoint,
            progress=progress,
            share=share,
        )
        to_ball = np.linalg.inv(scale[:, None] * course.axes)
        details = {"samples": len(course.states), "lyapunov": (to_ball.T @ to_ball).tolist()}
    loop = robot_loop(robot, remove_offset(shape.network(weights, scale), robot.input_limit))
    progress("Measuring the network", 0.0)
    figures = measure(loop, robot, design, _scaled(50_000, effort))
    progress("Measuring the network", 1.0)
    parameters = robot.model_dump(mode="json", include={"limits", "cost", "mpc", "uncertainty"})
    parameters["velocity_cutoff"] = robot.estimator.velocity_cutoff
    provenance = settings.model_dump(mode="json") | details | figures
    provenance |= {"parameters": parameters}
    return Trained(settings, loop, provenance)


def _scaled(count: int, effort: float) -> int:
    return round(count * min(max(effort, 0.04), 4))
