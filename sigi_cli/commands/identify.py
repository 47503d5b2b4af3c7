"""``sigi identify``: a robot's parameters, from an experiment or from its log."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigi_cli.log_config import (
    GyroUnitOption,
    LogConfigOption,
    notice_stand_in,
    robot_of,
)
from sigi_cli.options import JsonOption, PhysicsOption, SeedOption, check_physics
from sigi_cli.output import notice, print_json, progress_bars
from sigi_common.errors import InputError, RefusalError

if TYPE_CHECKING:
    from sigi_commissioning.identification.bench import Bench
    from sigi_commissioning.identification.result import Identification
    from sigi_model.robot.settings import Robot

app = typer.Typer(
    help="Measure the robot: first its motors, then its body.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

Method = StrEnum("Method", {"OUTPUT_ERROR": "output-error", "PAPER": "paper"})
Timing = StrEnum("Timing", ["auto", "held", "centred"])

LogArgument = Annotated[
    Path | None,
    typer.Argument(metavar="[LOG]", help="A bag or a CSV file; without one, run the experiment."),
]
OnRobot = Annotated[
    bool, typer.Option("--robot", help="Drive the real robot, not the simulated one.")
]
MethodOption = Annotated[Method, typer.Option(help="paper is least squares on an Euler step.")]
Out = Annotated[Path | None, typer.Option(help="Write a robot.yaml with the results.")]
Plot = Annotated[Path | None, typer.Option(help="Draw the fit: .html, .png or .svg.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Let --out and --plot replace files.")]
Record = Annotated[Path | None, typer.Option(metavar="BAG", help="Record the experiment.")]
Periods = Annotated[int, typer.Option(min=1, max=20, help="Periods of the 511-bit PRBS.")]


@app.command()
def motor(
    log: LogArgument = None,
    config: LogConfigOption = None,
    on_robot: OnRobot = False,
    method: MethodOption = Method.OUTPUT_ERROR,
    timing: Annotated[Timing, typer.Option(help="When a row's voltage acts.")] = Timing.auto,
    periods: Periods = 8,
    record: Record = None,
    out: Out = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    seed: SeedOption = 0,
    physics: PhysicsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find the deadband, the motor constant and the resistance, with the wheels in the air."""
    from sigi_commissioning.identification import motor_fit, recordings, result
    from sigi_commissioning.identification.motor import identify_motor

    check_physics(physics, simulated=not (log or on_robot))
    robot, stand_in = _prepare(log, config, on_robot, record, out, plot, overwrite)
    if log:
        runs = recordings.read_motor_runs(log, robot.motor)
    else:
        from sigi_commissioning.identification.experiments import motor_experiment

        with _bench("motor", robot.with_physics(physics), on_robot, seed, record) as bench:
            runs = motor_experiment(bench, periods)
    found = identify_motor(runs, robot, result.Method(method), motor_fit.Timing(timing))
    if log and stand_in and found.changes:
        notice_stand_in(log, f"gear ratio ({robot.motor.gear_ratio:g}) and wheel inertia")
    _deliver(
        found,
        _origin(log, on_robot, robot.hardware.is_real),
        robot,
        config,
        out,
        plot,
        overwrite,
        as_json,
    )


@app.command()
def body(
    log: LogArgument = None,
    config: LogConfigOption = None,
    on_robot: OnRobot = False,
    method: MethodOption = Method.OUTPUT_ERROR,
    amplitude: Annotated[
        float, typer.Option(help="Peak of the swing, 0.01 to 0.25 rad; the paper's is 0.0436.")
    ] = 0.1,
    periods: Periods = 3,
    record: Record = None,
    out: Out = None,
    plot: Plot = None,
    overwrite: Overwrite = False,
    seed: SeedOption = 0,
    physics: PhysicsOption = None,
    as_json: JsonOption = False,
    gyro_unit: GyroUnitOption = None,
) -> None:
    """Find the inertia, the CoG's height and the balance point, with the wheels clamped."""
    from sigi_commissioning.identification import recordings, result
    from sigi_commissioning.identification.body import identify_body

    if not 0.01 <= amplitude <= 0.25:
        raise InputError("--amplitude", "", f"is {amplitude}", "give 0.01 to 0.25, in radians")
    check_physics(physics, simulated=not (log or on_robot))
    robot, stand_in = _prepare(log, config, on_robot, record, out, plot, overwrite)
    if log:
        run = recordings.read_body_run(log, gyro_unit)
    else:
        from sigi_commissioning.identification.experiments import body_experiment

        with _bench("body", robot.with_physics(physics), on_robot, seed, record) as bench:
            run = body_experiment(bench, periods, amplitude)
    found = identify_body(run, robot, result.Method(method))
    if log and stand_in:
        notice_stand_in(log, f"mass ({robot.body.mass:g} kg) and motors")
    _deliver(
        found,
        _origin(log, on_robot, robot.hardware.is_real),
        robot,
        config,
        out,
        plot,
        overwrite,
        as_json,
    )


def _origin(log: Path | None, on_robot: bool, real: bool) -> str:
    return "log" if log else "robot" if on_robot and real else "simulation"


def _prepare(
    log: Path | None,
    config: Path | None,
    on_robot: bool,
    record: Path | None,
    out: Path | None,
    plot: Path | None,
    overwrite: bool,
) -> tuple["Robot", bool]:
    """Refuse now what would otherwise fail after minutes of experiment; return ``robot_of``."""
    if log and (on_robot or record):
        raise InputError(log, "", "needs no experiment", "leave out --robot and --record, or LOG")
    named = [path.resolve() for path in (log, record, out, plot) if path]
    if len(set(named)) < len(named):
        raise InputError("LOG, --record, --out, --plot", "", "name one file twice", "rename one")
    for path in (out, plot):
        if path and path.is_dir():
            raise InputError(path, "", "is a folder", "give the name of a file")
        if path and path.exists() and not overwrite:
            raise InputError(path, "", "exists already", "choose another name, or add --overwrite")
    if record and record.exists():
        raise InputError(record, "", "exists already", "choose another name")
    if plot:
        from sigi_analysis.fit_plot import require_plot_path

        require_plot_path(plot)
    return robot_of(log, config)


@contextmanager
def _bench(
    experiment: str, robot: "Robot", on_robot: bool, seed: int, record: Path | None
) -> Iterator["Bench"]:
    from sigi_commissioning.identification.bench import PROMPTS, Bench, posed_simulation
    from sigi_logs.recording import recording

    with ExitStack() as stack:
        if on_robot:
            from sigi_nodes.loop.hardware import open_rig

            notice(f"{PROMPTS[experiment]}\nPress Enter to start. Ctrl-C stops the motors.")
            try:
                input()
            except EOFError:
                raise RefusalError("nobody confirmed the start; run this in a terminal") from None
            rig = stack.enter_context(open_rig(robot))
        else:
            notice("This is the simulated robot; add --robot for the real one.")
            rig = posed_simulation(experiment, robot, seed)
        about = {"task": f"identify {experiment}"}
        on_record = None
        if record:
            on_record = stack.enter_context(recording(record, rig, about=about, live=on_robot))
        bench = Bench(rig, stack.enter_context(progress_bars()), on_record)
        bench.calibrate()
        if on_robot and experiment == "body":
            notice("Let go now.")
        yield bench


def _deliver(
    found: "Identification",
    origin: str,
    robot: "Robot",
    config: Path | None,
    out: Path | None,
    plot: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    from sigi_commissioning.identification.saving import save_identified

    if out and not found.changes:
        remedy = "call the column wheel_speed or motor_speed, with its unit; or leave out --out"
        raise InputError(out, "", "needs a log that says which shaft's speed it holds", remedy)
    for note in found.notes:
        notice(f"Note: {note}.")
    if as_json:
        print_json({"source": origin, **found.summary()})
    else:
        print(found.table())
    if out:
        save_identified(out, found, robot, config, origin, overwrite)
        notice(f"Wrote {out}.")
    if plot:
        from sigi_analysis.fit_plot import write_plot

        write_plot(found, plot)
        notice(f"Wrote {plot}.")
