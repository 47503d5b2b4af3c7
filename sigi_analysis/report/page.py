"""Laying out a report as one HTML file that needs no network."""

import json
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from sigi_analysis import tables
from sigi_analysis.report.contents import Contents
from sigi_analysis.report.time_plots import colours_of
from sigi_analysis.runs import INSIDE, PITCH, POSITION, TARGET, TIME, MeasuredRun

VERSION = 1
_FRAME = 0.02  # s, of the animation
_LONGEST_ANIMATION = 60.0  # s


def render(contents: Contents) -> str:
    """Return the page."""
    comparisons, colours = contents.comparisons, colours_of(contents.comparisons)
    animations = [
        _animation(f"{result.label}: {part.title}", result.median_run, colours[result.label])
        for part in reversed(comparisons)
        for result in sorted(part.results, key=lambda result: not result.runs[0].network)
    ]
    texts = {"results.csv": tables.as_csv, "results.tex": tables.as_latex} if comparisons else {}
    data = {
        "figures": {plot.name: json.loads(plot.figure.to_json()) for plot in contents.plots},
        "animations": animations,
        "texts": {name: write(comparisons) for name, write in texts.items()},
    }
    runs = [run for part in comparisons for result in part.results for run in result.runs]
    sources = [f"{name}: digest {c.digest}" for name, c in contents.controllers.items()]
    sources += [f"{run.bag.name}: {run.controller}, {run.seconds:.1f} s" for run in runs]
    titles = "; ".join(dict.fromkeys(part.title.lower() for part in comparisons))
    count = f"{len(runs)} run{'s' * (len(runs) > 1)}, {sum(run.seconds for run in runs):.0f} s"
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(_asset("page.html")).render(
        version=VERSION,
        subject=", ".join(dict.fromkeys([*colours, *contents.controllers])),
        summary=f"{count}: {titles}." if runs else _without_runs(contents),
        notices=contents.notices,
        overview=contents.overview,
        proofs=contents.proofs,
        containment=contents.containment,
        time_plots=contents.time_plots,
        laws=contents.laws,
        tables=[tables.grid(part) for part in comparisons],
        animations=animations,
        sources=sources,
        settings=contents.settings,
        # With no "<" in it, no name in the data can end its script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        style=_asset("page.css"),
        script=_asset("page.js"),
        plotly=get_plotlyjs(),
    )


def _without_runs(contents: Contents) -> str:
    if "robot.yaml" in contents.settings:
        return "The controller alone, without runs."
    plant = next(iter(contents.controllers.values())).loop.plant
    period = f", every {plant.sample_time:g} s" if plant.sample_time else ""
    return f"It sets {', '.join(plant.input_names)} from {', '.join(plant.state_names)}{period}."


def _asset(name: str) -> str:
    return files("sigi_analysis.report").joinpath(name).read_text(encoding="utf-8")


def _animation(name: str, run: MeasuredRun, colour: str) -> dict[str, Any]:
    series = run.opening
    times = np.arange(0, np.clip(series[-1, TIME], 0, _LONGEST_ANIMATION) + _FRAME, _FRAME)

    def frames(column: int, digits: int = 4) -> list[float]:
        return np.interp(times, series[:, TIME], series[:, column]).round(digits).tolist()

    return {
        "name": name,
        "colour": colour,
        "step": _FRAME,
        "radius": run.robot.wheel.radius,
        "limit": run.robot.limits.position,
        "position": frames(POSITION),
        "pitch": frames(PITCH),
        "target": frames(TARGET),
        "inside": frames(INSIDE, 0) if run.network and run.network.region else None,
    }
