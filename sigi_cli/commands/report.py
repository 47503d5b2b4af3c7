"""``sigi report``: recordings and their controllers as one HTML file."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sigi_cli.output import notice, progress_bars
from sigi_common.errors import InputError


class ImageFormat(StrEnum):
    """What figures are saved as."""

    PNG = "png"
    SVG = "svg"


def command(
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="BAG...", help="Bags, or folders of bags.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The HTML file to write.")] = Path("report.html"),
    controller: Annotated[
        str | None,
        typer.Option(help="A network to describe: any loop, or a recorded one that has moved."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="A robot.yaml, for where no bag holds one.")
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(help="A folder for every figure as a file (needs Chromium).")
    ] = None,
    image_format: Annotated[
        ImageFormat, typer.Option("--format", help="Of the figures.")
    ] = ImageFormat.PNG,
) -> None:
    """Write an offline report: what is proved, regions, time plots, tables and control laws."""
    from sigi_analysis.report import write_report
    from sigi_model.robot.config import load_robot

    if not paths and controller is None:
        raise InputError("BAG", "", "is missing", "give a bag, or --controller alone")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(out, "", "is not an HTML file's name", "end --out with .html")
    with progress_bars() as progress:
        notices = write_report(
            out,
            paths or (),
            controller,
            robot=load_robot(config),
            figures=figures,
            image_format=image_format.value,
            progress=lambda _, share: progress("Writing the report", share),
        )
    for message in notices:
        notice(message)
    print(out)
