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
from sigi_model.network import Network
from sigi_synthesis.datasets import GridSampling, RandomSampling, build_dataset
from sigi_synthesis.sampling import Sampling
from sigi_synthesis.scaled_plant import ScaledPlant
from sigi_synthesis.training.checkpoint import Checkpoint
from sigi_synthesis.training.default import fit_default
from sigi_synthesis.training.loss_terms import training_problem
from sigi_synthesis.training.offset import remove_offset
from sigi_synthesis.training.paper import BATCH, EPOCHS, fit_paper
from sigi_synthesis.training.perceptron import Perceptron
from sigi_synthesis.training.quality import measure
from sigi_synthesis.training.settings import Settings
from sigi_synthesis.training.subject import Subject
from sigi_synthesis.training.threads import one_quick_thread

REVISION = 4  # of the recipes; a checkpoint of another one is not resumed


@dataclass(frozen=True, eq=False)
class Trained:
    """A loop, and what its manifest says about it."""

    settings: Settings
    loop: Loop
    provenance: dict[str, Any]


def checkpoint_of(subject: Subject, design: Design, settings: Settings) -> Checkpoint:
    """Return the checkpoint of a run, named after everything that decides its weights."""
    systems = subject.deployment.expected if subject.deployment else ()
    matrices = [matrix.tolist() for system in systems for matrix in system]
    key = digest([REVISION, design.key, subject.parameters, matrices, settings.model_dump()])
    return Checkpoint(cache_folder("training", f"{key[:16]}.npz"))


def paper_sampling(subject: Subject, effort: float) -> Sampling:
    """Return the paper's grid for the robot, and as many uniform states for another plant.

    Effort goes in equal parts to the states and to the epochs.
    """
    grid = GridSampling(points=round(GridSampling().points * effort**0.125) | 1)
    return grid if subject.physics else RandomSampling(grid.count)


def train_seed(
    subject: Subject,
    design: Design,
    settings: Settings,
    progress: Progress = silent,
    share: ParallelMap = map,
) -> Trained:
    """Train, going on from the run's checkpoint if there is one.

    The default recipe's several starts are trained through ``share``, with the same results.
    """
    scaled, checkpoint = (
        ScaledPlant(subject.plant, design, subject.envelope),
        checkpoint_of(subject, design, settings),
    )
    shape = Perceptron(
        (design.state_count, *settings.widths, design.input_count), settings.activation
    )
    held_out = None
    if settings.recipe == "paper":
        network, details = _by_the_paper(subject, scaled, shape, settings, checkpoint, progress)
    else:
        with one_quick_thread():
            problem = training_problem(scaled, subject.deployment, settings.effort, progress)
        network = scaled.network(
            fit_default(
                shape,
                problem,
                effort=settings.effort,
                seed=settings.seed,
                checkpoint=checkpoint,
                progress=progress,
                share=share,
            ),
            scaled.is_odd,
        )
        teacher, to_ball = problem.teacher, problem.conditions[0].to_ball / scaled.state_scale
        details = {"teacher": teacher.kind, "odd": scaled.is_odd, "samples": len(teacher.labels)}
        details["lyapunov"], held_out = (to_ball.T @ to_ball).tolist(), teacher.held_out
    progress("Measuring the network", 0.0)
    count = round(20_000 * min(max(settings.effort, 0.05), 4))
    figures = measure(network, scaled, count, subject.deployment, held_out)
    progress("Measuring the network", 1.0)
    provenance = settings.model_dump(mode="json") | details | figures
    return Trained(
        settings, subject.close(network), provenance | {"parameters": subject.parameters}
    )


def _by_the_paper(
    subject: Subject,
    scaled: ScaledPlant,
    shape: Perceptron,
    settings: Settings,
    checkpoint: Checkpoint,
    progress: Progress,
) -> tuple[Network, dict[str, Any]]:
    """Fit by Adam and remove the offset. The robot's inputs stay in volts, as in the paper."""
    design, sampling = scaled.design, paper_sampling(subject, settings.effort)
    states, inputs = build_dataset(design, sampling, workers=1, progress=progress).load()
    unit = np.ones(1) if subject.physics else scaled.input_scale
    states, inputs = (
        (states - design.setpoint) / scaled.state_scale,
        inputs.reshape(len(states), -1),
    )
    samples = np.column_stack([states, (inputs - design.holding_input) / unit]).astype(np.float32)
    del states, inputs
    epochs = max(1, round(EPOCHS * settings.effort**0.5))
    with one_quick_thread():
        weights = fit_paper(
            shape,
            torch.from_numpy(samples),
            epochs=epochs,
            seed=settings.seed,
            checkpoint=checkpoint,
            progress=progress,
        )
    if subject.physics:
        network = remove_offset(scaled.of_plant_state(shape.network(weights)), design.input_limit)
    else:
        network = scaled.network(shape.network(weights), odd=False)
    return network, {"teacher": "tube", "samples": len(samples), "epochs": epochs, "batch": BATCH}
