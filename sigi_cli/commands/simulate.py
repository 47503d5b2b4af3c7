"""``sigi simulate``: a controller on the simulated robot, without ROS."""

import time
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from sigi_cli.options import (
    ConfigOption,
    ControllerArgument,
    ImpulseOption,
    JsonOption,
    SeedOption,
    TaskName,
)
from sigi_cli.output import notice, print_json, progress_bars
from sigi_common.errors import InputError

if TYPE_CHECKING:
    from sigi_model.robot.settings import Robot

_LONGEST = 3600.0  # s
_UNITS = ("m", "m/s", "rad", "rad/s", "m", "m/s")


def command(
    controller: ControllerArgument,
    task: Annotated[
        TaskName, typer.Option(help="Stand, run the manoeuvre, take a shove, or drive in a circle.")
    ] = "regulation",
    impulse: ImpulseOption = None,
    runs: Annotated[int, typer.Option(min=1, max=100_000, help="Each draws a new robot.")] = 5,
    seed: SeedOption = 0,
    duration: Annotated[float, typer.Option(help="Seconds of each run.")] = 40.0,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a controller on the simulated robot, faster than real time, and measure its errors."""
    from sigi_analysis.simulation import simulate
    from sigi_control.laws import load_law
    from sigi_model.robot.config import load_robot
    from sigi_sim.task import IMPULSE

    if not 0 < duration <= _LONGEST:
        raise InputError("--duration", "", f"is {duration:g}", f"give 0 to {_LONGEST:g} seconds")
    robot = load_robot(config)
    if controller == "mpc":
        from sigi_synthesis.design import ensure_design

        ensure_design(robot, config)
    law = load_law(controller, robot, require=None, config=config)
    if law.kind == "network":
        _mention_certificate(controller, robot)
    start = time.perf_counter()
    with progress_bars() as progress:
        summary = simulate(robot, law, task, runs, seed, duration, progress, impulse=impulse)
    seconds = time.perf_counter() - start
    impulse = IMPULSE if impulse is None else impulse
    if as_json:
        facts = {"controller": controller, "task": task, "seed": seed, "duration": duration}
        facts |= {"impulse": impulse} if task == "push" else {}
        print_json({**facts, **asdict(summary)})
        return
    title = f"push of {impulse:g} N s" if task == "push" else task
    print(f"{controller}, {title}: {runs} simulated runs of {duration:g} s, in {seconds:.1f} s")
    print(f"falls: {summary.falls}")
    print(f"samples beyond a limit: {summary.limit_violations}", end=" ")
    print(f"(in {summary.runs_with_violations} runs)\n")
    print(f"{'error':<14}{'RMSE':>9}{'max':>9}{'limit':>9}")
    for (name, rmse), unit in zip(summary.rmse.items(), _UNITS, strict=True):
        limit = getattr(robot.limits, name)
        print(f"{name:<14}{rmse:9.4f}{summary.max[name]:9.4f}{limit:9.4f}  {unit}")


def _mention_certificate(name: str, robot: "Robot") -> None:
    from sigi_model.controller_folder import load_controller

    stored = load_controller(name)
    if not stored.certificate_path().exists():
        notice(f"{name} has no certificate; it is simulated, but the robot would refuse it")
    elif stored.physics not in (None, robot.physics):
        notice(f"{name} was made for another robot; it is simulated, but this one would refuse it")
