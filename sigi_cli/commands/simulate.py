"""``sigi simulate``: a controller on the simulated robot or on any plant, without ROS."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigi_cli.options import (
    ConfigOption,
    ControllerArgument,
    ImpulseOption,
    JsonOption,
    PhysicsOption,
    PlantOption,
    SeedOption,
    TaskName,
    check_physics,
)
from sigi_cli.output import notice, print_json, progress_bars
from sigi_cli.plants import chosen_plant
from sigi_common.errors import InputError

if TYPE_CHECKING:
    from sigi_model.plant import Plant
    from sigi_model.robot.settings import Robot

_LONGEST = 3600.0  # s
_UNITS = ("m", "m/s", "rad", "rad/s", "m", "m/s")


def command(
    controller: ControllerArgument,
    task: Annotated[
        TaskName, typer.Option(help="Stand, run the manoeuvre, take a shove, or drive in a circle.")
    ] = "regulation",
    impulse: ImpulseOption = None,
    physics: PhysicsOption = None,
    runs: Annotated[
        int | None,
        typer.Option(min=1, max=100_000, help="Each draws a robot (5), or a plant's start (100)."),
    ] = None,
    seed: SeedOption = 0,
    duration: Annotated[
        float | None, typer.Option(help="Seconds of each run: 40, or as long as a plant needs.")
    ] = None,
    config: ConfigOption = None,
    plant: PlantOption = None,
    spread: Annotated[
        float | None, typer.Option(help="The share of a plant's limits to start within (0.5).")
    ] = None,
    states: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV file of a plant's initial states.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run a controller on the simulated robot, or on a plant, and measure its errors.

    A controller that was trained or imported for a plant brings that plant with it.
    """
    from sigi_analysis.plant_simulation import RUNS, SPREAD, PlantSummary, summary_lines
    from sigi_analysis.simulation import simulate
    from sigi_control.laws import load_law
    from sigi_logs.states import read_states
    from sigi_model.robot.config import load_robot
    from sigi_sim.task import DURATION, IMPULSE

    model = _plant(controller, plant, config)
    check_physics(physics, simulated=model is None)
    if model:
        if states and (runs or spread is not None):
            raise InputError("--states", "", "replaces --runs and --spread", "leave them out")
        spread = SPREAD if spread is None else spread
        starts = read_states(states, model) if states else None
        with progress_bars() as progress:
            series = (controller, task, runs or RUNS, seed, duration, progress)
            summary = simulate(model, *series, impulse=impulse, spread=spread, starts=starts)
        assert isinstance(summary, PlantSummary)
        if as_json:
            given = {"controller": controller, "task": task, "seed": seed}
            print_json({**given, "spread": None if states else spread, **asdict(summary)})
            return
        origin = f"the states of {states}" if states else f"within {spread:.0%} of the limits"
        print(
            f"{controller}: {summary.runs} simulated runs of {summary.duration:g} s, from {origin}"
        )
        print(*summary_lines(model, summary), sep="\n")
        return
    if states or spread is not None:
        flag = "--states" if states else "--spread"
        raise InputError(flag, "", "is for a plant, not the robot", "leave it out, or give --plant")
    runs, duration = runs or 5, DURATION if duration is None else duration
    if not 0 < duration <= _LONGEST:
        raise InputError("--duration", "", f"is {duration:g}", f"give 0 to {_LONGEST:g} seconds")
    robot = load_robot(config).with_physics(physics)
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
        facts["physics"] = robot.simulator.physics
        facts |= {"impulse": impulse} if task == "push" else {}
        print_json({**facts, **asdict(summary)})
        return
    title = f"push of {impulse:g} N s" if task == "push" else task
    title += ", in MuJoCo" if robot.simulator.physics == "mujoco" else ""
    print(f"{controller}, {title}: {runs} simulated runs of {duration:g} s, in {seconds:.1f} s")
    print(f"falls: {summary.falls}")
    print(f"samples beyond a limit: {summary.limit_violations}", end=" ")
    print(f"(in {summary.runs_with_violations} runs)\n")
    print(f"{'error':<14}{'RMSE':>9}{'max':>9}{'limit':>9}")
    for (name, rmse), unit in zip(summary.rmse.items(), _UNITS, strict=True):
        limit = getattr(robot.limits, name)
        print(f"{name:<14}{rmse:9.4f}{summary.max[name]:9.4f}{limit:9.4f}  {unit}")


def _plant(name: str, plant: Path | None, config: Path | None) -> "Plant | None":
    """Return the plant of --plant, or else the controller's own, or None for the robot."""
    from sigi_model.controller_folder import load_controller
    from sigi_model.plant import Plant

    if plant is not None:
        return chosen_plant(plant, config)
    if config is not None or name in ("lqr", "mpc"):
        return None
    loop = load_controller(name).loop
    if loop.is_linear and loop.network.ends != (4, 1):
        problem = "maps {} states to {} inputs".format(*loop.network.ends)
        remedy = "give --plant with its equations: the robot needs 4 states and 1 input"
        raise InputError(name, "layers", problem, remedy)
    return loop.plant if isinstance(loop.plant, Plant) else None


def _mention_certificate(name: str, robot: "Robot") -> None:
    from sigi_model.controller_folder import load_controller

    stored = load_controller(name)
    if not stored.certificate_path().exists():
        notice(f"{name} has no certificate; it is simulated, but the robot would refuse it")
    elif stored.physics not in (None, robot.physics):
        notice(f"{name} was made for another robot; it is simulated, but this one would refuse it")
