"""``sigi up``: the ROS nodes, without ``ros2 launch``."""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from sigi_cli.options import ConfigOption, JsonOption, PhysicsOption, SeedOption, check_physics
from sigi_cli.output import notice, print_json
from sigi_common.errors import InputError, RefusalError, quoted
from sigi_common.files import is_empty_folder
from sigi_common.interrupts import nothing_to_tidy
from sigi_nodes.transport.network import absolute, discovery

CONTEXT = {"ignore_unknown_options": True}
_LONGEST = 1e7  # s


def command(
    target: Annotated[Literal["sim", "robot"], typer.Argument(metavar="sim|robot")],
    ros_arguments: Annotated[list[str] | None, typer.Argument(metavar="[--ros-args ...]")] = None,
    controller: Annotated[
        str, typer.Option(help="lqr, mpc, default, paper, a controller folder or a loop file.")
    ] = "default",
    config: ConfigOption = None,
    split: Annotated[bool, typer.Option("--split", help="A process for each node.")] = False,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Stop this long after the first tick.")
    ] = None,
    record: Annotated[Path | None, typer.Option(metavar="BAG", help="Record a new bag.")] = None,
    track: Annotated[bool, typer.Option("--track", help="Run the manoeuvre once armed.")] = False,
    require: Annotated[
        Literal["linear", "robust"], typer.Option(help="The certificate that a network must have.")
    ] = "linear",
    allow_uncertified: Annotated[
        bool, typer.Option("--allow-uncertified", help="Run a network without that certificate.")
    ] = False,
    namespace: Annotated[str, typer.Option(help="Of all the nodes.")] = "",
    network: Annotated[
        bool, typer.Option("--network", help="Let other machines see, and drive, the robot.")
    ] = False,
    view: Annotated[bool, typer.Option("--view", help="Also serve the live page.")] = False,
    seed: SeedOption = 0,
    physics: PhysicsOption = None,
    json: JsonOption = False,
) -> None:
    """Run the nodes on the simulator, which arms by itself, or on the robot. Ctrl-C stops them.

    The exit status is 1 if the robot fell or the supervisor found a fault.
    """
    if ros_arguments and ros_arguments[0] != "--ros-args":
        raise InputError(quoted(ros_arguments[0]), "", "is not an option", "see sigi up --help")
    if duration is not None and not 0 < duration <= _LONGEST:
        raise InputError("--duration", "", f"is {duration}", f"give 0 to {_LONGEST:g} seconds")
    if record and record.exists() and not is_empty_folder(record):
        raise InputError(record, "", "exists already", "record to a new path")
    check_physics(physics, simulated=target == "sim")
    namespace = absolute(namespace)
    with nothing_to_tidy():
        from sigi_model.robot.config import load_robot
        from sigi_nodes.bringup.stack import bring_up
        from sigi_nodes.view.process import view_beside

    os.environ.update(discovery(network))
    if network:
        notice("anyone who can reach this machine's ROS network can now drive the robot")
    if split and target == "robot" and config and load_robot(config).hardware.kind == "ros":
        notice("--split has no effect, as this robot's drivers are processes of their own")
        split = False
    parameters = {
        "controller": controller,
        "config": str(config or ""),
        "duration": duration or 0.0,
        "record": str(record or ""),
        "auto_track": track,
        "require": require,
        "allow_uncertified": allow_uncertified,
        "seed": seed,
        "physics": physics or "",
    }
    with view_beside(namespace) if view else nullcontext():
        outcome = bring_up(
            target, parameters, split=split, namespace=namespace, ros_arguments=ros_arguments or ()
        )
    if json:
        print_json({"simulated": target == "sim", **outcome.summary})
    else:
        print(_sentence(target, outcome.summary))
    if trouble := outcome.trouble or outcome.recording_error:
        raise RefusalError(trouble)


def _sentence(target: str, summary: dict[str, Any]) -> str:
    last = "{controller} (certificate: {certificate})".format(**summary)
    switches = summary["switches"]
    text = (
        "{who} balanced the {subject} for {balanced_seconds:.1f} of {seconds:.1f} s; "
        "falls: {falls}, faults: {faults}, late ticks: {late_ticks} of {ticks}"
    ).format(
        who=f"{switches + 1} controllers in turn" if switches else last,
        subject="simulated robot" if target == "sim" else "robot",
        **summary,
    )
    if summary["shed_ticks"]:
        text += f"; overloaded, so {summary['shed_ticks']} ticks were not published"
    if switches:
        text += f"; the last was {last}"
    if (share := summary["inside_share"]) is not None:
        text += f"; in the certified region {share:.0%} of {'its' if switches else 'the'} time"
    return text
