"""``sigi demo``: the main job, from robot.yaml to a report."""

from pathlib import Path
from typing import Annotated

import typer

from sigi_cli.options import ConfigOption, JsonOption, SeedOption
from sigi_cli.output import notice, print_json


def command(
    config: ConfigOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="A new folder; by default sigi-demo, or the next free one."
        ),
    ] = None,
    seed: SeedOption = 0,
    effort: Annotated[
        float, typer.Option(help="Scales the training, the proofs' time and the run.")
    ] = 1.0,
    json: JsonOption = False,
) -> None:
    """Design, train, prove, balance the simulated robot over ROS 2, and write a report."""
    from sigi_cli.demo import run_demo

    result = run_demo(config, out, seed, effort, notice if json else print)
    if json:
        print_json(result)
