"""``sigi doctor``: what is wrong with this robot or installation, and how to mend it."""

import sys
from dataclasses import asdict
from itertools import chain
from typing import Annotated, Literal

import typer

from sigi_cli.options import ConfigOption, JsonOption
from sigi_cli.output import notice, print_json


def command(
    target: Annotated[
        Literal["robot", "sim"], typer.Argument(help="The robot, or the simulator.")
    ] = "robot",
    lifted: Annotated[
        bool, typer.Option("--lifted", help="The wheels are off the floor and may be driven.")
    ] = False,
    config: ConfigOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check the installation, this computer, the devices, loop timing, axes and signs.

    In a terminal it asks you to move the robot. It exits with 1 if it finds a problem.
    """
    from sigi_commissioning.doctor.computer import check_computer
    from sigi_commissioning.doctor.examination import (
        examine_drivers,
        examine_robot,
        examine_simulator,
    )
    from sigi_commissioning.doctor.hands import no_hands, prompted
    from sigi_commissioning.doctor.installation import check_installation
    from sigi_model.robot.config import load_robot
    from sigi_nodes.loop.hardware import open_rig

    robot = load_robot(config)
    attended = sys.stdin is not None and sys.stdin.isatty()
    hands = prompted(_ask) if attended else no_hands
    if target == "sim":
        examination = examine_simulator(robot, lifted)
    elif robot.hardware.kind == "ros":
        examination = examine_drivers(open_rig(robot), hands, lifted)
    else:
        examination = examine_robot(robot, hands, lifted)
    findings = []
    for finding in chain(check_installation(robot), map(check_computer, [robot]), examination):
        findings.append(finding)
        if not as_json:
            print(f"{finding.status:<9}{finding.check:<15}{finding.detail}", flush=True)
            if finding.remedy:
                print(f"{'':<24}-> {finding.remedy}", flush=True)
    healthy = all(finding.status != "problem" for finding in findings)
    if as_json:
        print_json({"healthy": healthy, "findings": [asdict(finding) for finding in findings]})
    if not healthy:
        raise typer.Exit(1)


def _ask(request: str) -> None:
    notice(request)
    if not sys.stdin.readline():
        raise typer.Abort
