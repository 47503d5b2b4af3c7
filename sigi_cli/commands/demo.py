"""``sigi demo``: the main job, from robot.yaml or a plant file to a report."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from sigi_cli.options import ConfigOption, JsonOption, PlantOption, SeedOption
from sigi_cli.output import notice, print_json


def command(
    config: ConfigOption = None,
    plant: PlantOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="A new folder; by default sigi-demo, or the next free one."
        ),
    ] = None,
    seed: SeedOption = 0,
    effort: Annotated[
        float, typer.Option(help="Scales the training, the proofs' work and the run.")
    ] = 1.0,
    json: JsonOption = False,
) -> None:
    """Go the whole way, from robot.yaml or a plant file to a report.

    Design, train, prove, and balance the simulated robot over ROS 2, in about nine minutes.
    With --plant, the run over ROS 2 gives way to a simulation and C code.
    """
    from sigi_cli.demo import run_demo

    result = run_demo(
        config, plant, out, seed, effort, notice if json else partial(print, flush=True)
    )
    if json:
        print_json(result)
