"""``sigi node``: one process of the stack, as the launch files start it."""

from typing import Annotated

import typer

from sigi_common.interrupts import nothing_to_tidy

CONTEXT = {"ignore_unknown_options": True, "allow_interspersed_args": False}


def command(
    words: Annotated[list[str], typer.Argument(metavar="NODE... [--ros-args ...]")],
) -> None:
    """Run nodes in this process, set up by ROS parameters alone.

    Give one node, or all of imu, encoders, estimator, control and motors with any of sim,
    synthesis, verification and recorder.
    """
    with nothing_to_tidy():
        from sigi_nodes.bringup.stack import run_nodes

    cut = words.index("--ros-args") if "--ros-args" in words else len(words)
    run_nodes(words[:cut], words[cut:])
