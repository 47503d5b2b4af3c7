"""A picture of a fit: the whole run, and the model against rows that it has not seen."""

import html
from pathlib import Path

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from sigi_analysis.report.images import browser_options, save_images
from sigi_commissioning.identification.result import Identification, stretch_starts
from sigi_common.errors import InputError
from sigi_common.files import write_file

_SUFFIXES = (".html", ".png", ".svg")
_DETAIL_ROWS = 400
_GREY, _BLUE, _ORANGE = "#8c939c", "#1f6fb2", "#e06c00"


def require_plot_path(path: Path) -> None:
    """Refuse a name that is no kind of picture, or a picture that needs an absent browser."""
    if path.suffix not in _SUFFIXES:
        raise InputError(path, "", "is no kind of plot", f"end its name in {', '.join(_SUFFIXES)}")
    if path.suffix != ".html":
        browser_options()


def fit_figure(found: Identification) -> go.Figure:
    """Draw the voltage and each response: all of the run on the left, a detail on the right."""
    traces = found.traces
    titles = ["Whole run (held-out rows shaded)", "Start of the held-out rows"]
    if not (on_end := traces[0].tested_on_end):
        titles = ["Whole run (every fourth row is held out)", "The first step"]
    for trace in traces:
        titles += [trace.name.capitalize(), f"Held-out fit {trace.fit:.1f} %"]
    figure = make_subplots(
        len(traces) + 1, 2, shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.1
    )
    for row, trace in enumerate(traces, 2):
        curves = [(row, "measured", trace.measured, _GREY), (row, "model", trace.model, _ORANGE)]
        if row == 2:
            curves.insert(0, (1, "voltage", trace.voltage, _BLUE))
        gaps = np.flatnonzero(stretch_starts(trace.t))[1:]
        t = np.insert(trace.t - trace.t[0], gaps, np.nan)  # NaN lifts the pen
        first = int(trace.held_out.argmax())
        if not on_end:
            moved = np.abs(trace.voltage - trace.voltage[0]) > np.ptp(trace.voltage) / 2
            first = max(int(moved.argmax()) - 10, 0)
        split = trace.t[first] - trace.t[0]
        detail = first + np.count_nonzero(gaps <= first)
        for place, name, values, colour in curves:
            y = np.insert(values, gaps, np.nan)
            for column, rows in ((1, slice(None)), (2, slice(detail, detail + _DETAIL_ROWS))):
                line = go.Scatter(
                    x=t[rows].astype(np.float32),
                    y=y[rows].astype(np.float32),
                    name=name,
                    mode="lines",
                    legendgroup=name,
                    showlegend=row == 2 and column == 1,
                    line={"color": colour, "width": column * (1.3 if name == "measured" else 0.7)},
                )
                figure.add_trace(line, place, column)
        shade = {"fillcolor": _BLUE, "opacity": 0.12, "line_width": 0, "layer": "below"}
        for place in {place for place, *_ in curves if on_end}:
            figure.add_vrect(split, np.nanmax(t), row=place, col=1, **shade)
        figure.update_yaxes(title=html.escape(trace.unit or "log units"), row=row, col=1)
    figure.update_yaxes(title="V", row=1, col=1)
    figure.update_xaxes(title="time (s)", row=len(traces) + 1)
    return figure.update_layout(
        title=f"Identification of the {found.experiment}, method {found.method.value}",
        template="plotly_white",
        height=160 + 220 * (len(traces) + 1),
    )


def write_plot(found: Identification, path: Path) -> None:
    """Write the picture as an offline HTML page, or as PNG or SVG."""
    require_plot_path(path)
    figure = fit_figure(found)
    if path.suffix == ".html":
        write_file(path, figure.to_html(include_plotlyjs=True))
    else:
        save_images({path.stem: figure}, path.parent, path.suffix[1:])
