"""The report's opening figure: what is proved, beside what was measured."""

import plotly.graph_objects as go
from plotly.subplots import make_subplots

from sigi_analysis.comparison import Comparison
from sigi_analysis.networks import CheckedNetwork
from sigi_analysis.report.region_plots import SPACES, Slices, draw_solid
from sigi_analysis.report.style import Plot, compact, plain, styled
from sigi_analysis.runs import ERRORS, TIME


def at_a_glance(
    label: str, network: CheckedNetwork, cuts: Slices, runs: Comparison, colours: dict[str, str]
) -> Plot | None:
    """Draw a network's region, if it has one, and the controllers' errors in position."""
    if network.region is None:
        return None
    figure = make_subplots(
        1,
        3,
        specs=[[{"type": "scene"}, {}, {}]],
        subplot_titles=[f"Certified region of {plain(label)}", "A slice of it", plain(runs.title)],
        column_widths=[0.4, 0.31, 0.29],
        horizontal_spacing=0.06,
    )
    draw_solid(figure, network.region, cuts.box, SPACES[1], 1, distance=1.2)
    cuts.draw(figure, 1, 1, 2, legend=True)
    for result in runs.results:
        series = result.median_run.series
        curve = go.Scatter(
            x=compact(series[:, TIME]),
            y=compact(1000 * series[:, ERRORS.start]),
            name=plain(result.label),
            mode="lines",
            line={"color": colours[result.label], "width": 1.8},
            legend="legend2",
        )
        figure.add_trace(curve, 1, 3)
    figure.update_xaxes(title_text="time (s)", col=3)
    figure.update_yaxes(title_text="position error (mm)", col=3)
    below = {"orientation": "h", "y": -0.17, "yanchor": "top", "font": {"size": 12}}
    styled(figure, 460, top=35).update_layout(
        margin={"l": 0, "b": 105},
        legend={**below, "x": 0.02, "xanchor": "left", "tracegroupgap": 0},
        legend2={**below, "x": 1, "xanchor": "right", "y": -0.24},
    )
    caption = (
        "Left: the certified region with the position at zero. Middle: its slice with the pitch at "
        "zero too. Right: for one task, each controller's run with the median RMSE in position."
    )
    return Plot("overview", "At a glance", caption, figure)
