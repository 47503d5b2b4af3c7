"""The look that all figures share."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

INK, MUTED, GRID, LIMIT = "#1c2733", "#667585", "#e6ebf0", "#c0392b"
SERIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")  # Okabe and Ito's
_AXIS = {"gridcolor": GRID, "zerolinecolor": "#ccd5de", "linecolor": "#ccd5de"}
_TITLE = {"standoff": 8, "font": {"size": 13}}
LOOKS: dict[str, dict[str, Any]] = {
    "converges in simulation": {"fillcolor": "#e9eef3", "line": {"color": "#aab6c2", "width": 1}},
    "certified": {"fillcolor": "rgba(86,180,233,0.55)", "line": {"color": SERIES[0], "width": 2}},
    "certified within limits": {"fillcolor": "rgba(0,114,178,0.7)", "line": {"width": 0}},
    "certified, robust model": {"line": {"color": "#082854", "width": 2.5}},
    "certified for the linearisation only": {"line": {"color": SERIES[5], "width": 1.5}},
    "converges, nonlinear model": {"line": {"color": MUTED, "width": 1.5, "dash": "dot"}},
    "MPC feasible": {"line": {"color": SERIES[2], "width": 2}},
    "the paper's Q": {
        "fillcolor": "rgba(255,205,100,0.92)",
        "line": {"color": SERIES[1], "width": 1.5},
    },
    "this proof's Q": {"line": {"color": SERIES[3], "width": 1.5}},
    "state limits": {"line": {"color": LIMIT, "width": 1.2, "dash": "dash"}},
}


@dataclass(frozen=True)
class Plot:
    """A figure, with its file name and the words around it."""

    name: str
    title: str
    caption: str
    figure: go.Figure


def styled(figure: go.Figure, height: int, top: int = 50) -> go.Figure:
    """Give a figure the report's type, colours and margins."""
    figure.update_layout(
        template="none",
        height=height,
        font={"family": "system-ui, Helvetica, Arial, sans-serif", "size": 13, "color": INK},
        margin={"l": 70, "r": 35, "t": top, "b": 55},
        legend={"orientation": "h", "x": 0.5, "xanchor": "center", "y": 1.015, "yanchor": "bottom"},
        modebar={"orientation": "v", "remove": ["toImage"]},
    )
    figure.update_xaxes(**_AXIS, showline=True, title=_TITLE, exponentformat="e")
    figure.update_yaxes(**_AXIS, showline=True, title=_TITLE, exponentformat="e")
    figure.update_annotations(font_size=14)
    return figure


def scene(titles: list[str], eye: tuple[float, float, float]) -> dict[str, Any]:
    """Return the layout of a 3-D plot with these axis titles, seen from ``eye``."""
    look = {**_AXIS, "gridcolor": "#d5dce4", "tickfont": {"size": 10}, "nticks": 6}
    return {
        **{
            f"{axis}axis": {**look, "title": {"text": title, "font": {"size": 12}}}
            for axis, title in zip("xyz", titles, strict=True)
        },
        "aspectmode": "cube",
        "camera": {
            "eye": dict(zip("xyz", eye, strict=True)),
            "center": {"x": 0, "y": 0, "z": -0.15},
        },
    }


def plain(text: str) -> str:
    """Keep a user's text from being read as plotly's markup."""
    return html.escape(text, quote=False)


def compact(values: ArrayLike) -> Any:
    """Halve the size of plotted numbers in the page."""
    return np.asarray(values, dtype=np.float32)
