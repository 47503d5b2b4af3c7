"""Measures the targets of the training recipes, and prints the tables of docs/how-to/training.md.

python benchmarks/training.py linear   # the fit, the linear model and the delays
python benchmarks/training.py seeds    # train and certify ten seeds

The targets on the simulated robot are measured by benchmarks/simulation.py.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sigi_control.laws import lqr_loop
from sigi_model.controller_folder import load_controller
from sigi_model.robot.config import load_robot
from sigi_model.robot.settings import Robot
from sigi_synthesis.design import ensure_design
from sigi_synthesis.scaled_plant import ScaledPlant
from sigi_synthesis.training.quality import measure
from sigi_synthesis.training.recipes import train_controller
from sigi_synthesis.training.robot import robot_deployment
from sigi_verification.verify import verify

FIGURES = ["within the bound", "converges", "keeps limits", "radius at 0, 1, 2 samples late"]


def figures(measured: dict[str, Any]) -> list[str]:
    """Return the cells under ``FIGURES``."""
    runs, radii = measured["linear_model"], measured["origin"]["spectral_radius_by_delay"]
    within = 1 - measured["errors"]["feasible_set"]["share_beyond_disturbance"]
    shares = (within, runs["share_converging"], runs["share_keeping_limits"])
    return [*(f"{100 * share:.1f} %" for share in shares), ", ".join(f"{r:.3f}" for r in radii)]


def linear(robot: Robot, options: argparse.Namespace) -> Iterator[list[str]]:
    """Compare the controllers on the same uniform states."""
    scaled = ScaledPlant(robot.plant, ensure_design(robot))
    lqr = lqr_loop(robot)
    yield ["controller", *FIGURES, "gain at the origin"]
    for name in options.controllers:
        loop = lqr if name == "lqr" else load_controller(name).loop
        measured = measure(loop.network, scaled, options.states, robot_deployment(robot))
        yield [name, *figures(measured), ", ".join(f"{k:.3g}" for k in measured["origin"]["gain"])]


def seeds(robot: Robot, options: argparse.Namespace) -> Iterator[list[str]]:
    """Train each seed of the default recipe, and prove it within the budget."""
    yield ["seed", "seconds", *FIGURES, "certified share"]
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(options.first, options.first + options.seeds):
            start, folder = time.perf_counter(), (options.keep or Path(scratch)) / str(seed)
            trained = train_controller(
                robot, "default", folder, seed=seed, effort=options.effort, budget=None
            )
            seconds = time.perf_counter() - start
            verdict = verify(trained.loop, robot.physics, budget=options.budget)
            proof = f"{100 * verdict.box_share:.1f} %" if verdict.certified else verdict.reason
            yield [str(seed), f"{seconds:.0f}", *figures(trained.provenance), proof]


if __name__ == "__main__":
    tables = {"linear": linear, "seeds": seeds}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", choices=tables)
    parser.add_argument("--controllers", nargs="+", default=["lqr", "default", "paper"])
    parser.add_argument("--states", type=int, default=200_000)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--budget", type=float, default=120.0, help="seconds for each proof")
    parser.add_argument("--keep", type=Path, help="a folder for the trained controllers")
    arguments = parser.parse_args()
    for index, row in enumerate(tables[arguments.table](load_robot(), arguments)):
        print("|", " | ".join(row), "|", flush=True)
        if not index:
            print("|---" * len(row) + "|")
