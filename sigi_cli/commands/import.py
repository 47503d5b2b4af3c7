"""``sigi import``: a loop from somebody else's network."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from sigi_cli.output import notice
from sigi_common.errors import DesignError, InputError


def command(
    network: Annotated[Path, typer.Argument(metavar="NETWORK", help="An ONNX or .nnet file.")],
    plant: Annotated[Path, typer.Option(help="The plant file of what the network controls.")],
    out: Annotated[Path, typer.Option(help="The loop file to write.")],
    output: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="One of several ONNX outputs; by default the first."),
    ] = None,
) -> None:
    """Close a plant with a network from another tool, for verify, simulate and export.

    The network must take the plant's states in their order, and give its inputs, in their units.
    """
    from sigi_common.files import is_stream
    from sigi_model.exchange.import_network import import_loop
    from sigi_model.loop_file import save_loop
    from sigi_model.operating_point import operating_point
    from sigi_model.plant_file import load_plant

    if out.resolve() in (network.expanduser().resolve(), plant.expanduser().resolve()):
        raise InputError(out, "", "is one of the files to read", "choose another --out")
    model = load_plant(plant)
    loop = import_loop(network, model, output=output)
    save_loop(loop, out)

    layers = zip(loop.network.widths[1:], loop.network.activations, strict=True)
    widths = [f"{width} {activation or ''}".strip() for width, activation in layers]
    report = notice if is_stream(out) else print
    report(f"{out}: {' -> '.join([', '.join(model.state_names), *widths])}")
    try:
        point = operating_point(model)
    except DesignError as error:
        notice(str(error))
        return
    if point.remark:
        notice(f"{plant}: {point.remark}")
    # A wrong order, unit or scaling shows here first.
    inputs = zip(model.inputs, loop.control(point.state), point.input, strict=True)
    for each, given, held in inputs:
        report(f"at the set point it gives {each.name} = {given + 0.0:.6g}; {held:.6g} holds it")
    report(f"next: sigi verify {shlex.quote(str(out))}")
