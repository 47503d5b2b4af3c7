"""Training for plant files, as Markdown tables. Times are processor time.

python benchmarks/training_plants.py plants [PLANT.yaml ...]   # the network beside the LQR
python benchmarks/training_plants.py kernels                   # beside CasADi's map, and IPOPT
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from sigi_model.plant_file import load_plant
from sigi_model.symbolic import step_function, with_jacobians
from sigi_synthesis.design import ensure_design
from sigi_synthesis.nonlinear_mpc import NonlinearMpc
from sigi_synthesis.nonlinear_mpc_reference import solve_with_ipopt
from sigi_synthesis.scaled_plant import ScaledPlant
from sigi_synthesis.training.quality import misfit
from sigi_synthesis.training.recipes import train_controller

EXAMPLES = Path(__file__).parents[1] / "examples" / "plants"


def seconds(work: Callable[[], object]) -> float:
    """Return the processor time of a call."""
    start = time.process_time()
    work()
    return time.process_time() - start


def plants(paths: list[Path]) -> Iterator[list[str]]:
    """Train for each plant, with nothing tuned."""
    yield ["plant", "teacher", "fit", "converges (LQR)", "keeps the limits (LQR)", "time"]
    for path in paths or sorted(EXAMPLES.glob("*.yaml")):
        with tempfile.TemporaryDirectory() as scratch:
            start = time.process_time()
            made = train_controller(load_plant(path), "default", scratch, budget=None).provenance
        ours, lqr = (made["comparison"][name] for name in ("network", "lqr"))
        shares = [f"{100 * ours[key]:.1f} % ({100 * lqr[key]:.1f} %)" for key in ours]
        fit, spent = 100 * (1 - misfit(made["errors"])), time.process_time() - start
        yield [f"`{path.stem}`", made["teacher"], f"{fit:.0f} %", *shares, f"{spent:.0f} s"]


def kernels(paths: list[Path]) -> Iterator[list[str]]:
    """Time the derivatives and the nonlinear MPC against the libraries' own ways."""
    yield ["plant", "derivatives, times CasADi's map", "nonlinear MPC, times IPOPT"]
    for path in paths or [EXAMPLES / "cart_pole.yaml"]:
        yield [path.stem, *(f"{ratio:.0f}" for ratio in _speeds(path))]


def _speeds(path: Path) -> tuple[float, float]:
    plant, random = load_plant(path), np.random.default_rng(0)
    scaled = ScaledPlant(plant, ensure_design(plant))
    z, v = scaled.state_box.sample(random, 10_000), scaled.input_box.sample(random, 10_000)
    dynamics, mapped = scaled.held(1, 1), with_jacobians(step_function(plant, 1)).map(len(z))
    slopes = seconds(lambda: mapped(z.T, v.T)) / seconds(lambda: dynamics.linearised(z, v))
    planner = NonlinearMpc(scaled, scaled.held(1, plant.substeps), 1, 30)
    ours = seconds(lambda: planner.solve(z[:500], [scaled.lqr])) / 500
    return slopes, seconds(lambda: solve_with_ipopt(scaled, 30, z[:10])) / 10 / ours


if __name__ == "__main__":
    tables = {"plants": plants, "kernels": kernels}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("table", choices=tables)
    parser.add_argument("paths", nargs="*", type=Path)
    arguments = parser.parse_args()
    for index, row in enumerate(tables[arguments.table](arguments.paths)):
        print("|", " | ".join(row), "|", flush=True)
        if not index:
            print("|---" * len(row) + "|")
