"""The stages that the robot's demo and a plant's have in common."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sigi_cli.output import progress_bars
from sigi_common.errors import InputError
from sigi_common.progress import Progress
from sigi_model.controller_folder import Controller
from sigi_model.plant import Plant
from sigi_model.robot.settings import Robot

Say = Callable[[str], None]

_LEAST_PROOF_WORK = 2.0


@dataclass(frozen=True)
class Demo:
    """Where a demo writes, the user's file if there is one, and where its results are said."""

    folder: Path
    source: Path | None
    seed: int
    effort: float
    say: Say

    def work(self, usual: float) -> float:
        """Return the counted work for a proof that gets ``usual`` at an effort of 1."""
        return max(usual * self.effort, _LEAST_PROOF_WORK)


@contextmanager
def one_bar(title: str) -> Iterator[Progress]:
    """Show all the steps of a stage as one bar, which is full once the stage has ended."""
    with progress_bars() as progress:
        progress(title, 0.0)
        yield lambda _, share: progress(title, min(share, 0.99))
        progress(title, 1.0)


def design(demo: Demo, plant: Plant) -> dict[str, Any]:
    """Design the LQR and the tube MPC, and return their gains."""
    with one_bar("Designing the LQR and the tube MPC"):
        from sigi_control.design_file import path_in_cache, save_design
        from sigi_synthesis.design import compute_design

        found = compute_design(plant)
        with suppress(InputError):  # a read-only cache only costs time
            save_design(found, path_in_cache(plant))
    for name, gain in (("LQR", found.K_lqr), ("Tube", found.K_tube)):
        rows = (", ".join(f"{entry:.5g}" for entry in row) for row in gain)
        demo.say(f"  {name} gain: {'; '.join(rows)}")
    demo.say(f"  The MPC looks {found.horizon} samples ahead")
    return {"K_lqr": found.K_lqr.tolist(), "K_tube": found.K_tube.tolist()}


def train(demo: Demo, subject: Robot | Plant, widths: tuple[int, ...] | None = None) -> Controller:
    """Train a network by the default recipe, without a proof."""
    from sigi_synthesis.training.recipes import train_controller
    from sigi_synthesis.training.settings import USUAL_WIDTHS
    from sigi_synthesis.training.summary import summary_lines

    with progress_bars() as progress:
        controller = train_controller(
            subject,
            "default",
            demo.folder / "controller",
            seed=demo.seed,
            widths=widths or USUAL_WIDTHS,
            effort=demo.effort,
            budget=None,
            config=demo.source,
            progress=progress,
        )
    for line in summary_lines(controller):
        demo.say(f"  {line}")
    return controller


def report(demo: Demo, bags: list[Path], controller: Controller) -> str:
    """Write the report, and return its path."""
    path = demo.folder / "report.html"
    with one_bar("Writing the report") as progress:
        from sigi_analysis.report import write_report

        warnings = write_report(path, bags, controller.path, progress=progress)
    for warning in warnings:
        demo.say(f"  {warning}")
    return str(path)
