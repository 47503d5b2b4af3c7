"""From a robot to a certified controller folder."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from sigi_common.cluster import parallel_map, usable_cores
from sigi_common.errors import InputError, RefusalError, quoted
from sigi_common.progress import Progress, silent
from sigi_common.schema import validated
from sigi_control.design import Design
from sigi_model.controller_folder import Controller, load_controller, save_controller
from sigi_model.robot.settings import Robot
from sigi_synthesis.datasets import build_dataset
from sigi_synthesis.design import ensure_design
from sigi_synthesis.training.publishing import published, require_room
from sigi_synthesis.training.quality import misfit
from sigi_synthesis.training.run import Trained, checkpoint_of, paper_grid, train_seed
from sigi_synthesis.training.settings import BUDGET, MAX_BUDGET, MAX_SEEDS, PAPER_WIDTHS, Settings
from sigi_verification.certificate import save_certificate
from sigi_verification.verify import verify

_SHARED_FROM = 0.3  # the effort from which further cores repay the start of their workers
_MOST_WORKERS = 6  # the later rounds have few networks, and each worker loads torch


def train_controller(
    robot: Robot,
    recipe: str,
    folder: str | Path,
    *,
    seed: int = 0,
    seeds: int = 1,
    widths: Sequence[int] = PAPER_WIDTHS,
    activation: str = "relu",
    effort: float = 1.0,
    budget: float | None = BUDGET,
    work: float | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    config: Path | None = None,
    progress: Progress = silent,
) -> Controller:
    """Train a network by a recipe, certify it, and publish ``folder`` whole.

    Of ``seeds`` runs from ``seed`` on, the best is kept. ``budget`` is the proof's time in
    seconds, and ``work`` replaces it as in ``verify``; with neither, the proof is left out. If the
    proof fails, the folder is published without a certificate and ``RefusalError`` says why. An
    interrupted call resumes when it is repeated.
    ``config`` is the file that ``robot`` came from, for the command in the manifest.
    """
    chosen = {"recipe": recipe, "seed": seed, "widths": widths, "activation": activation}
    first = validated(Settings, chosen | {"effort": effort}, "training")
    if type(seeds) is not int or not 1 <= seeds <= MAX_SEEDS:
        raise InputError("training", "seeds", f"is {quoted(seeds)}", f"give 1 to {MAX_SEEDS}")
    for name, amount, unit in (("budget", budget, "seconds"), ("work", work, "units")):
        if amount is not None and not 0 < amount <= MAX_BUDGET:
            remedy = f"give more than 0 and up to {MAX_BUDGET:g} {unit}"
            raise InputError("training", name, f"is {quoted(amount)}", remedy)
    folder = Path(folder).expanduser()
    require_room(folder, overwrite)
    design = ensure_design(robot, config)
    runs = [first.model_copy(update={"seed": first.seed + index}) for index in range(seeds)]
    results = train_seeds(robot, design, runs, scheduler, progress)
    best = max(results, key=_merit)

    source = f" --config {config.name}" if config else ""
    provenance = best.provenance | {
        "command": f"sigi train {best.settings.flags}{source} --out DIR"
    }
    if seeds > 1:
        provenance["seeds"] = [
            {key: one.provenance[key] for key in ("seed", "errors", "linear_model", "origin")}
            for one in results
        ]
    verdict = None
    if budget or work:
        verdict = verify(
            best.loop,
            robot.physics,
            budget=budget or BUDGET,
            work=work,
            progress=progress,
            scheduler=scheduler,
        )
        if verdict.interrupted:
            raise KeyboardInterrupt
    with published(folder, overwrite) as scratch:
        controller = save_controller(scratch, best.loop, robot.physics, provenance)
        if verdict and verdict.certificate:
            save_certificate(verdict.certificate, controller.certificate_path("linear"))
    for settings in runs:
        checkpoint_of(robot, design, settings).path.unlink(missing_ok=True)
    if verdict and not verdict.certified:
        raise RefusalError(
            f"{folder} holds the network, but it is not certified: {verdict.reason}; "
            "try another --seed, or 'sigi verify' with a larger --budget"
        )
    return load_controller(folder.absolute())


def train_seeds(
    robot: Robot,
    design: Design,
    runs: Sequence[Settings],
    scheduler: str | None = None,
    progress: Progress = silent,
) -> list[Trained]:
    """Train one run on this machine, or several on Dask workers, with the same results."""
    if runs[0].recipe == "paper":
        build_dataset(design, paper_grid(runs[0].effort), scheduler=scheduler, progress=progress)
    if len(runs) == 1 and scheduler is None:
        worth_sharing = runs[0].recipe == "default" and runs[0].effort >= _SHARED_FROM
        with parallel_map(
            workers=min(_MOST_WORKERS, usable_cores()) if worth_sharing else 1
        ) as share:
            return [train_seed(robot, design, runs[0], progress, share)]
    results = []
    stage = f"Training {len(runs)} seeds" if len(runs) > 1 else "Training"
    progress(stage, 0.0)
    with parallel_map(scheduler, min(len(runs), usable_cores())) as mapped:
        for result in mapped(partial(train_seed, robot, design), runs):
            results.append(result)
            progress(stage, len(results) / len(runs))
    return results


def _merit(trained: Trained) -> tuple[int, float]:
    """Rank by the delays that the origin tolerates, then by the sum of the sampled shares."""
    figures = trained.provenance
    errors, runs = figures["errors"], figures["linear_model"]
    tolerated = sum(radius < 1 for radius in figures["origin"]["spectral_radius_by_delay"])
    shares = [runs["share_converging"], runs["share_keeping_limits"], -misfit(errors)]
    return tolerated, math.fsum(shares)
