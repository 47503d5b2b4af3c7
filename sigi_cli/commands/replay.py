"""``sigi replay``: a recording, run again."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from sigi_cli.options import JsonOption
from sigi_cli.output import notice, print_json
from sigi_common.errors import InputError, RefusalError

if TYPE_CHECKING:
    from sigi_analysis.containment import Containment
    from sigi_analysis.replay import Difference, Step

_COLUMNS = "t,position,velocity,pitch,pitch_rate,left,right,recorded_left,recorded_right"


def command(
    path: Annotated[Path, typer.Argument(metavar="BAG", help="The recording.")],
    controller: Annotated[
        str | None, typer.Option(help="Another controller than the recorded one.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Another robot.yaml than the recorded one.")
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A CSV file for every tick's result.")] = None,
    ros: Annotated[bool, typer.Option("--ros", help="Publish the replay, with /clock.")] = False,
    rate: Annotated[float, typer.Option(help="With --ros: times real time.")] = 1.0,
    namespace: Annotated[str, typer.Option(help="With --ros: where to publish.")] = "replay",
    as_json: JsonOption = False,
) -> None:
    """Feed recorded sensors through the estimator and a controller. No motor is ever driven."""
    from sigi_analysis.containment import Containment
    from sigi_analysis.networks import CLASSICAL
    from sigi_analysis.replay import Difference, as_messages, replay
    from sigi_common.files import is_stream, staged
    from sigi_logs.bag_reader import Bag
    from sigi_model.controller_folder import load_controller
    from sigi_model.robot.config import load_robot

    if not 0.01 <= rate <= 1000:
        raise InputError("--rate", "", f"is {rate:g}", "give 0.01 to 1000")
    bag = Bag(path)
    for problem in (told := list(bag.damage)):
        notice(f"{path}: {problem}")
    if out and out.exists() and any(map(out.samefile, bag.files)):
        raise InputError(out, "", "is the recording itself", "choose another path")
    robot = load_robot(config) if config or not bag.robot else bag.robot
    if config and "mpc" in ([controller] if controller else [c[1] for c in bag.controllers]):
        from sigi_synthesis.design import ensure_design

        ensure_design(robot, config)
    steps, difference = replay(bag, robot, controller), Difference()
    offered = [] if controller is None or controller in CLASSICAL else [load_controller(controller)]
    containment = Containment(bag, robot, offered)
    if not (config or bag.robot):
        notice(f"{path} holds no configuration, so the shipped one is used; see --config")
    with ExitStack() as stack:
        stream = None
        if out:
            target = out if is_stream(out) else stack.enter_context(staged(out))
            stream = stack.enter_context(target.open("w"))
        steps = _counted(steps, difference, containment, stream)
        if ros:
            from sigi_nodes.transport.player import play

            play(as_messages(bag, steps), rate, namespace)
        for _ in steps:
            pass
    for problem in bag.damage[len(told) :]:  # what only decoding the messages shows
        notice(f"{path}: {problem}")
    figures = difference.figures()
    if as_json:
        print_json(figures | containment.figures())
    else:
        print(_described(figures), *containment.sentences(), sep="\n")
    if figures["reproduced"] is False and controller is None and robot == bag.robot:
        sys.stdout.flush()
        raise RefusalError(
            f"{path}: the recorded controller does not reproduce the recorded commands; the bag "
            "may lack some messages, or come from another release of Sigi"
        )


def _counted(
    steps: Iterator["Step"],
    difference: "Difference",
    containment: "Containment",
    stream: TextIO | None,
) -> Iterator["Step"]:
    start = None
    if stream:
        print(_COLUMNS, file=stream)
    for step in steps:
        difference.add(step)
        containment.add(step.recorded)
        if stream:
            start = step.recorded.stamp if start is None else start
            cells: list[object] = [(step.recorded.stamp - start) / 1e9, *step.estimate.state]
            for command in (step.command, step.recorded.command):
                cells += (command.left, command.right) if command else ("", "")
            print(*cells, sep=",", file=stream)
        yield step


def _described(figures: dict[str, Any]) -> str:
    template = "Replayed {ticks} ticks. "
    if not figures["compared"]:
        template += "The bag has no balancing commands to compare with."
    elif figures["reproduced"]:
        template += "All {compared} commands are reproduced, within {max_difference:.1g} V."
    else:
        template += (
            "The {compared} commands differ from the recorded ones by {rms_difference:.3g} V RMS, "
            "and by at most {max_difference:.3g} V."
        )
    return template.format(**figures)
