"""The report: one offline HTML file on a set of recordings and their controllers."""

from collections.abc import Sequence
from pathlib import Path

from sigi_common.files import write_file
from sigi_common.progress import Progress, silent
from sigi_model.robot.config import load_robot
from sigi_model.robot.settings import Robot


def write_report(
    out: str | Path,
    bags: Sequence[str | Path] | str | Path = (),
    controller: str | Path | None = None,
    *,
    robot: Robot | None = None,
    figures: Path | None = None,
    image_format: str = "png",
    progress: Progress = silent,
) -> list[str]:
    """Write an HTML report on ``bags`` to ``out``, and return the warnings at its top.

    A folder of bags, such as an experiment's, stands for all of them.
    ``controller`` is any loop to describe, even with no bags, or a recorded network that has moved.
    ``robot`` serves where no bag holds a configuration. Each figure is also saved in the folder
    ``figures``, as png or svg.
    """
    from sigi_analysis.report.contents import gather
    from sigi_analysis.report.page import render
    from sigi_logs.bag_reader import bags_in

    paths = [bags] if isinstance(bags, str | Path) else bags
    found = {bag.resolve(): bag for path in paths for bag in bags_in(Path(path))}
    contents = gather(list(found.values()), controller, robot or load_robot(), progress)
    write_file(Path(out), render(contents))
    if figures is not None:
        from sigi_analysis.report.images import save_images

        save_images({plot.name: plot.figure for plot in contents.plots}, figures, image_format)
    progress("report", 1.0)
    return contents.notices
