"""``sigi export``."""

import json
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from sigi_cli.options import ConfigOption, ControllerArgument
from sigi_common.errors import InputError


def command(
    controller: ControllerArgument,
    format: Annotated[
        Literal["loop", "onnx", "c"],
        typer.Option("--format", case_sensitive=False, help="A loop file, ONNX, or one C file."),
    ] = "loop",
    out: Annotated[Path | None, typer.Option("--out", help="By default stdout.")] = None,
    config: ConfigOption = None,
) -> None:
    """Write a controller for other tools.

    A network is written as it is stored; with --config, its loop is closed around that robot
    instead. lqr is written as a network of one layer.
    """
    from sigi_common.files import write_file
    from sigi_model.controller_folder import load_controller
    from sigi_model.loop_file import loop_document
    from sigi_model.robot.config import load_robot
    from sigi_model.robot.loop import robot_loop

    if controller == "lqr":
        from sigi_control.laws import lqr_loop

        loop = lqr_loop(load_robot(config), str(config or "robot.yaml"))
    else:
        stored = load_controller(controller)
        loop = stored.loop
        if out is not None and stored.path.is_dir() and out.exists():
            if out.resolve().parent == stored.path.resolve() and out.suffix == ".json":
                raise InputError(out, "", "belongs to the controller", "choose another --out")
        elif out is not None and out.resolve() == stored.path.resolve():
            raise InputError(out, "", "is the controller itself", "choose another --out")
        if config is not None:
            if loop.B.shape != (4, 1):
                problem = "is not a loop of four states and one input"
                raise InputError(controller, "", problem, "leave out --config")
            loop = robot_loop(load_robot(config), loop.network)

    if format == "onnx":
        if out is None and sys.stdout.isatty():
            raise InputError("--format onnx", "", "is binary", "give --out, or redirect stdout")
        from sigi_model.exchange.export_onnx import onnx_model

        content = onnx_model(loop)
    elif format == "c":
        from sigi_model.exchange.export_c import c_source

        content = c_source(loop).encode()
    else:
        content = (json.dumps(loop_document(loop), indent=1) + "\n").encode()
    if out is None:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    else:
        write_file(out, content)
