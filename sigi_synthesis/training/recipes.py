"""From a plant or a robot to a certified controller folder."""

import math
import shlex
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from sigi_common.cluster import parallel_map, usable_cores
from sigi_common.errors import InputError, RefusalError, quoted
from sigi_common.progress import Progress, silent
from sigi_common.schema import validated
from sigi_control.design import Design
from sigi_model.controller_folder import Controller, load_controller, save_controller
from sigi_model.plant import Plant
from sigi_model.robot.settings import Robot
from sigi_synthesis.datasets import build_dataset
from sigi_synthesis.design import ensure_design
from sigi_synthesis.training.publishing import published, require_room
from sigi_synthesis.training.quality import misfit
from sigi_synthesis.training.robot import robot_subject
from sigi_synthesis.training.run import Trained, checkpoint_of, paper_sampling, train_seed
from sigi_synthesis.training.settings import (
    BUDGET,
    MAX_BUDGET,
    MAX_SEEDS,
    PAPER_WIDTHS,
    USUAL_WIDTHS,
    Settings,
    UsualWidths,
    widths_for,
)
from sigi_synthesis.training.subject import Subject, plant_subject
from sigi_verification.certificate import save_certificate
from sigi_verification.verify import verify

_SHARED_FROM = 3.0  # the effort from which further cores repay the start of their workers
_MOST_WORKERS = 6  # the later rounds have few networks, and each worker loads torch


class UncertifiedError(RefusalError):
    """A network was trained and published as ``controller``, but no proof was found for it."""

    def __init__(self, message: str, controller: Controller | None = None) -> None:
        super().__init__(message)
        self.controller = controller


def train_controller(
    robot: Robot | Plant,
    recipe: str,
    folder: str | Path,
    *,
    seed: int = 0,
    seeds: int = 1,
    widths: Sequence[int] = USUAL_WIDTHS,
    activation: str = "relu",
    effort: float = 1.0,
    budget: float | None = BUDGET,
    work: float | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    config: Path | None = None,
    progress: Progress = silent,
) -> Controller:
    """Train and certify a network for the robot or a ``Plant``, and return its ``Controller``.

    ``recipe`` is default or paper. ``widths`` are the hidden layers', and for a plant by default
    follow from its size. ``effort`` scales the samples and iterations. The best of ``seeds`` runs
    is written to ``folder``. ``budget`` (s) and ``work`` are as in ``verify``; with neither, the
    proof is left out. If the proof fails, the folder is still written, and a ``RefusalError`` says
    why. An interrupted call resumes when it is repeated. ``config`` is the file that ``robot`` came
    from.
    """
    is_plant = isinstance(robot, Plant)
    subject = plant_subject(robot) if isinstance(robot, Plant) else robot_subject(robot, config)
    sizes = len(subject.plant.states), len(subject.plant.inputs)
    usual = widths_for(*sizes) if is_plant and recipe != "paper" else PAPER_WIDTHS
    widths = usual if isinstance(widths, UsualWidths) else widths
    chosen = {"recipe": recipe, "seed": seed, "widths": widths, "activation": activation}
    first = validated(Settings, chosen | {"effort": effort}, "training")
    first.require_fitting(*sizes)
    if type(seeds) is not int or not 1 <= seeds <= MAX_SEEDS:
        raise InputError("training", "seeds", f"is {quoted(seeds)}", f"give 1 to {MAX_SEEDS}")
    for name, amount, unit in (("budget", budget, "seconds"), ("work", work, "units")):
        if amount is not None and not 0 < amount <= MAX_BUDGET:
            remedy = f"give more than 0 and up to {MAX_BUDGET:g} {unit}"
            raise InputError("training", name, f"is {quoted(amount)}", remedy)
    folder = Path(folder).expanduser()
    require_room(folder, overwrite)
    design = ensure_design(subject.plant, config)
    runs = [first.model_copy(update={"seed": first.seed + index}) for index in range(seeds)]
    results = train_seeds(subject, design, runs, scheduler, progress)
    best = max(results, key=_merit)

    source = f" --config {shlex.quote(config.name)}" if config else ""
    if is_plant:
        source = f" --plant {shlex.quote(Path(config or subject.plant.source).name)}"
    provenance = best.provenance | {
        "command": f"sigi train {best.settings.flags(usual)}{source} --out DIR"
    }
    if seeds > 1:
        keys = ("seed", "errors", "comparison", "linear_model", "origin")
        provenance["seeds"] = [
            {key: one.provenance[key] for key in keys if key in one.provenance} for one in results
        ]
    verdict = None
    if budget or work:
        verdict = verify(
            best.loop,
            subject.physics,
            budget=budget or BUDGET,
            work=work,
            progress=progress,
            scheduler=scheduler,
        )
        if verdict.interrupted:
            raise KeyboardInterrupt
    with published(folder, overwrite) as scratch:
        controller = save_controller(scratch, best.loop, subject.physics, provenance)
        if verdict and verdict.certificate:
            save_certificate(verdict.certificate, controller.certificate_path())
    for settings in runs:
        checkpoint_of(subject, design, settings).path.unlink(missing_ok=True)
    controller = load_controller(folder.absolute())
    if verdict and not verdict.certified:
        raise UncertifiedError(
            f"{folder} holds the network, but it is not certified: {verdict.reason}; "
            "try another --seed, or 'sigi verify' with a larger --budget",
            controller,
        )
    return controller


def train_seeds(
    subject: Subject,
    design: Design,
    runs: Sequence[Settings],
    scheduler: str | None = None,
    progress: Progress = silent,
) -> list[Trained]:
    """Train one run on this machine, or several on Dask workers, with the same results."""
    if runs[0].recipe == "paper":
        build_dataset(
            design, paper_sampling(subject, runs[0].effort), scheduler=scheduler, progress=progress
        )
    if len(runs) == 1 and scheduler is None:
        worth_sharing = runs[0].recipe == "default" and runs[0].effort >= _SHARED_FROM
        with parallel_map(
            workers=min(_MOST_WORKERS, usable_cores()) if worth_sharing else 1
        ) as share:
            return [train_seed(subject, design, runs[0], progress, share)]
    results = []
    stage = f"Training {len(runs)} seeds" if len(runs) > 1 else "Training"
    progress(stage, 0.0)
    with parallel_map(scheduler, min(len(runs), usable_cores())) as mapped:
        for result in mapped(partial(train_seed, subject, design), runs):
            results.append(result)
            progress(stage, len(results) / len(runs))
    return results


def _merit(trained: Trained) -> tuple[int, float]:
    """Rank by the delays that the origin tolerates, then by the sum of the sampled shares."""
    figures = trained.provenance
    errors, runs = figures["errors"], figures["comparison"]["network"]
    tolerated = sum(radius < 1 for radius in figures["origin"]["spectral_radius_by_delay"])
    shares = [runs["share_converging"], runs["share_keeping_limits"], -misfit(errors)]
    return tolerated, math.fsum(shares)
