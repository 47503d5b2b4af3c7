"""``sigi export``."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from sigi_cli.options import ConfigOption, ControllerArgument, PlantOption
from sigi_cli.plants import chosen_plant
from sigi_common.errors import InputError

if TYPE_CHECKING:
    from sigi_model.loop import Loop


def command(
    controller: ControllerArgument,
    format: Annotated[
        Literal["loop", "onnx", "c"],
        typer.Option("--format", case_sensitive=False, help="A loop file, ONNX, or one C file."),
    ] = "loop",
    out: Annotated[Path | None, typer.Option("--out", help="By default stdout.")] = None,
    config: ConfigOption = None,
    plant: PlantOption = None,
) -> None:
    """Write a controller for other tools.

    A network is written as it is stored; with --config or --plant, its loop is closed around
    that robot or plant instead. lqr is written as a network of one layer.
    """
    from sigi_common.files import write_file
    from sigi_model.loop_file import loop_document

    if out is not None and out.resolve() in [path.resolve() for path in (config, plant) if path]:
        raise InputError(out, "", "is one of the files to read", "choose another --out")
    loop = _chosen_loop(controller, config, plant, out)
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


def _chosen_loop(name: str, config: Path | None, plant: Path | None, out: Path | None) -> "Loop":
    from sigi_model.controller_folder import load_controller
    from sigi_model.loop import Loop, closed_around
    from sigi_model.robot.config import load_robot
    from sigi_model.robot.loop import robot_loop

    if name == "lqr":
        from sigi_control.laws import lqr_loop
        from sigi_control.lqr import design_lqr

        if plant is None:
            return lqr_loop(load_robot(config), str(config or "robot.yaml"))
        model = chosen_plant(plant, config)
        return Loop(model, design_lqr(model).network)
    stored = load_controller(name)
    loop = stored.loop
    if out is not None and stored.path.is_dir() and out.exists():
        if out.resolve().parent == stored.path.resolve() and out.suffix == ".json":
            raise InputError(out, "", "belongs to the controller", "choose another --out")
    elif out is not None and out.resolve() == stored.path.resolve():
        raise InputError(out, "", "is the controller itself", "choose another --out")
    if plant is not None:
        return closed_around(loop, chosen_plant(plant, config), name)
    if config is None:
        return loop
    if loop.network.ends != (4, 1):
        problem = "is not a loop of four states and one input"
        raise InputError(name, "", problem, "leave out --config")
    if not loop.network.is_uniform:
        problem = "have different activations, which the robot's loop cannot hold"
        raise InputError(name, "layers", problem, "leave out --config")
    return robot_loop(load_robot(config), loop.network)
