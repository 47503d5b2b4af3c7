"""``sigi ctl``: the running stack's services, without ``ros2``."""

import math
import sys
import time
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from sigi_cli.options import ConfigOption, ControllerArgument, JsonOption, WorkOption
from sigi_cli.output import notice, print_json, progress_bars
from sigi_common.errors import InputError, RefusalError

if TYPE_CHECKING:
    from sigi_nodes.transport.client import Stack

app = typer.Typer(
    help="Arm, drive and question a running stack.", no_args_is_help=True, rich_markup_mode=None
)

Namespace = Annotated[str, typer.Option("--namespace", help="Of the stack.")]
Timeout = Annotated[float, typer.Option("--timeout", metavar="S", help="To wait for the stack.")]
Wait = Annotated[bool, typer.Option("--wait", help="Show progress, and print the new folder.")]
Activate = Annotated[bool, typer.Option("--activate", help="Select the result if it is certified.")]
Budget = Annotated[float | None, typer.Option(metavar="S", help="Seconds to spend on the proof.")]
Output = Annotated[Path | None, typer.Option(help="Where to put the new controller folder.")]
_TIMEOUT = 10.0  # s
_JOBS = ("synthesis", "verification")


def _stack(namespace: str, timeout: float) -> AbstractContextManager["Stack"]:
    from sigi_nodes.transport.client import connect

    _bounded("--timeout", timeout, 0, 3600)
    return connect(namespace, timeout)


def _bounded(flag: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(flag, "", f"is {value}", f"give a number from {low:g} to {high:g}")


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


@app.command()
def arm(namespace: Namespace = "", timeout: Timeout = _TIMEOUT) -> None:
    """Start balancing. The robot must be calibrated and upright."""
    with _stack(namespace, timeout) as stack:
        print(stack.arm())


@app.command()
def disarm(namespace: Namespace = "", timeout: Timeout = _TIMEOUT) -> None:
    """Cut the motors. Be ready to catch the robot.

    Stacks in other namespaces are left alone. If one is armed, it is named, and the exit status
    is 1 unless --namespace was given.
    """
    from sigi_nodes.loop.stop_line import disarm_loops

    disarm_loops(namespace)  # now, as ROS takes long to load
    with _stack(namespace, timeout) as stack:
        print(stack.disarm(), flush=True)
        others = stack.armed_elsewhere()
    if others:
        commands = " and ".join(f"`sigi ctl disarm --namespace {name}`" for name in others)
        warning = f"another stack in this ROS domain is still armed; to stop it, run {commands}"
        if not namespace:
            raise RefusalError(warning)
        notice(warning)


@app.command()
def perspective(namespace: Namespace = "", config: ConfigOption = None) -> None:
    """Print a file for rqt --perspective-file that plots this namespace's topics."""
    from sigi_model.robot.config import load_robot
    from sigi_nodes.bringup.perspective import rqt_perspective
    from sigi_nodes.transport.network import absolute

    print_json(rqt_perspective(absolute(namespace), load_robot(config)))


@app.command()
def calibrate(namespace: Namespace = "", timeout: Timeout = _TIMEOUT) -> None:
    """Measure the gyro's bias again, with the robot disarmed and still."""
    with _stack(namespace, timeout) as stack:
        print(stack.calibrate())


@app.command()
def select(
    controller: ControllerArgument,
    require: Annotated[
        Literal["linear", "robust"] | None, typer.Option(help="The certificate to demand from now.")
    ] = None,
    allow_uncertified: Annotated[
        bool, typer.Option("--allow-uncertified", help="Run it without that certificate.")
    ] = False,
    namespace: Namespace = "",
    timeout: Timeout = _TIMEOUT,
) -> None:
    """Switch controller, also while balancing. If it is refused, the running one stays."""
    with _stack(namespace, timeout) as stack:
        stack.select(controller, allow_uncertified=allow_uncertified, **_given(require=require))
    print(f"selected {controller}")


@app.command()
def track(namespace: Namespace = "", timeout: Timeout = _TIMEOUT) -> None:
    """Run the paper's manoeuvre."""
    with _stack(namespace, timeout) as stack:
        print(stack.track())


@app.command()
def push(
    impulse: Annotated[float | None, typer.Option(help="N s, forward; kept for later.")] = None,
    namespace: Namespace = "",
    timeout: Timeout = _TIMEOUT,
) -> None:
    """Shove the simulated robot."""
    _bounded("--impulse", impulse or 0.0, -1, 1)
    with _stack(namespace, timeout) as stack:
        if impulse is not None:
            stack.set("sim", push=impulse)
        print(stack.push())


@app.command()
def drive(
    speed: Annotated[float, typer.Option(help="m/s, forward.")] = 0.0,
    turn: Annotated[float, typer.Option(help="rad/s, to the left.")] = 0.0,
    duration: Annotated[float | None, typer.Option(metavar="S", help="Or until Ctrl-C.")] = None,
    namespace: Namespace = "",
    timeout: Timeout = _TIMEOUT,
) -> None:
    """Drive from the keyboard, or at a given speed and rate of turn."""
    from sigi_nodes.transport import keyboard

    _bounded("--speed", speed, -10, 10)
    _bounded("--turn", turn, -100, 100)
    _bounded("--duration", duration or 0.0, 0, 1e7)
    by_keys = not (speed or turn or duration is not None)
    if by_keys and not sys.stdin.isatty():
        raise InputError("stdin", "", "is no terminal", "give --speed or --turn, and --duration")
    with _stack(namespace, timeout) as stack:
        control = stack.wait_for("control", bool)
        if control["mode"] != "balancing":
            raise RefusalError(f"the robot is not balancing ({control['message']}); arm it first")

        def show(speed: float, turn: float) -> None:
            stack.drive(speed, turn)
            print(f"\r{speed:+.2f} m/s  {turn:+.1f} rad/s ", end="", file=sys.stderr, flush=True)

        stack.drive(0, 0)
        with suppress(KeyboardInterrupt):
            if by_keys:
                notice(keyboard.HELP)
                keyboard.steer(sys.stdin.fileno(), show)
                notice("")
            else:
                end = time.monotonic() + (math.inf if duration is None else duration)
                while time.monotonic() < end:
                    stack.drive(speed, turn)
                    time.sleep(keyboard.PERIOD)
        stack.drive(0, 0)


@app.command()
def retrain(
    recipe: Annotated[Literal["default", "paper"] | None, typer.Option(help="How.")] = None,
    effort: Annotated[float | None, typer.Option(help="As for sigi train.")] = None,
    budget: Budget = None,
    work: WorkOption = None,
    output: Output = None,
    activate: Activate = False,
    wait: Wait = False,
    namespace: Namespace = "",
    timeout: Timeout = _TIMEOUT,
) -> None:
    """Train and certify a new controller beside the running one."""
    settings = _given(recipe=recipe, effort=effort, output=output and str(output.resolve()))
    settings |= _proof_limit(budget, work)
    with _stack(namespace, timeout) as stack:
        stack.set("synthesis", activate=activate, **settings)
        _run_job(stack, "synthesis", "retrain", wait)


@app.command()
def reverify(
    controller: Annotated[str, typer.Argument(help="By default the running one.")] = "",
    model: Annotated[Literal["linear", "robust"] | None, typer.Option(help="For what.")] = None,
    budget: Budget = None,
    work: WorkOption = None,
    output: Output = None,
    activate: Activate = False,
    wait: Wait = False,
    namespace: Namespace = "",
    timeout: Timeout = _TIMEOUT,
) -> None:
    """Prove a network afresh, into a new controller folder."""
    from sigi_nodes.transport.client import portable

    settings = _given(model=model, output=output and str(output.resolve()))
    settings |= _proof_limit(budget, work)
    with _stack(namespace, timeout) as stack:
        stack.set("verification", target=portable(controller), activate=activate, **settings)
        _run_job(stack, "verification", "reverify", wait)


def _proof_limit(budget: float | None, work: float | None) -> dict[str, float]:
    """Return the parameters for either flag. A node keeps ``work``, and prefers it if above 0."""
    if budget is not None and work is not None:
        raise InputError("--work", "", "is given with --budget", "give one of them")
    return _given(work=work) if budget is None else {"budget": budget, "work": 0.0}


def _run_job(stack: "Stack", node: str, service: str, wait: bool) -> None:
    earlier = stack.wait_for(node, bool)["job"] if wait else ""
    started = stack.trigger(f"{node}/{service}")
    if not wait:
        print(started)
        return
    with progress_bars() as progress:
        stage = ""
        while True:
            job = stack.wait_for(node, lambda values: values["job"] != earlier)
            if stage and job["message"] != stage and job["state"] in ("running", "succeeded"):
                progress(stage, 1.0)  # its end fell between two reports
            if job["state"] != "running":
                break
            progress(stage := job["message"], float(job["progress"]))
    if job["state"] != "succeeded":
        raise RefusalError(job["message"])
    notice(job["message"])
    print(job["result"])


@app.command()
def cancel(namespace: Namespace = "", timeout: Timeout = _TIMEOUT) -> None:
    """Cancel retraining and reverifying."""
    answers = []
    with _stack(namespace, timeout) as stack:
        for node in _JOBS:
            with suppress(RefusalError):
                answers.append(f"{node}: {stack.trigger(f'{node}/cancel')}")
    if not answers:
        raise RefusalError("no job is running")
    print("\n".join(answers))


@app.command()
def status(
    namespace: Namespace = "", timeout: Timeout = _TIMEOUT, json: JsonOption = False
) -> None:
    """Show every node's diagnostics."""
    with _stack(namespace, timeout) as stack:
        nodes = stack.status()
    if json:
        print_json({name: {k: _typed(k, v) for k, v in row.items()} for name, row in nodes.items()})
        return
    for name, values in nodes.items():
        print(f"{name:<13}{values.pop('level'):<8}{values.pop('message')}")
        for key, value in values.items():
            if value:
                print(f"{'':<21}{key}: {value}")


def _typed(key: str, text: str) -> Any:
    """Give back a diagnostic value its type, which the message has lost."""
    if key in ("message", "reason", "controller", "digest", "loading", "result", "bag"):
        return text
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text) if math.isfinite(kind(text)) else None
    return {"true": True, "false": False, "": None}.get(text, text)
