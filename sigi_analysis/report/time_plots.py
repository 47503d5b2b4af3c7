"""Runs over time, against their limits."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from sigi_analysis.comparison import Comparison, Result
from sigi_analysis.report.style import INK, LIMIT, SERIES, Plot, compact, plain, styled
from sigi_analysis.runs import DEVIATION, ERRORS, POSITION, TARGET, TIME, VOLTAGE, MeasuredRun
from sigi_analysis.tables import LABELS, UNITS
from sigi_common.arrays import Array

Place = tuple[int, int]


def time_plots(comparison: Comparison, colours: dict[str, str]) -> Plot:
    """Draw position, voltage, the six errors, and each network's deviation from the MPC."""
    results, robot = comparison.results, comparison.results[0].runs[0].robot
    networks = [result for result in results if result.median_run.network]
    specs: list[list[object]] = [[{}, {}] for _ in range(4)]
    specs += [[{"colspan": 2}, None]] * bool(networks)
    figure = make_subplots(
        len(specs), 2, specs=specs, horizontal_spacing=0.09, vertical_spacing=0.045
    )
    _draw_position(figure, comparison, colours, (1, 1))
    panels = [("motor voltage (V)", VOLTAGE, robot.limits.terminal_voltage, (1, 2), results)]
    for index, (label, unit) in enumerate(zip(LABELS, UNITS, strict=True)):
        place, limit = (index // 2 + 2, index % 2 + 1), robot.quantity_limits[index]
        panels.append((f"{label} error ({unit})", ERRORS.start + index, limit, place, results))
    if networks:
        title = "network minus MPC (V)"
        panels.append((title, DEVIATION, robot.mpc.disturbance, (5, 1), tuple(networks)))
    span = [0, max(result.median_run.seconds for result in results)]
    for title, column, limit, place, shown in panels:
        for result in shown:
            figure.add_trace(_curve(result, column, colours[result.label]), *place)
        bounds = _limits(span, [limit] * 2, [-limit] * 2)
        figure.add_trace(bounds.update(showlegend=column == VOLTAGE), *place)
        figure.update_yaxes(title_text=title, row=place[0], col=place[1])
    figure.update_xaxes(matches="x", range=span)
    figure.update_xaxes(title_text="time (s)", row=len(specs))
    caption = (
        f"For each controller, its run with the median RMSE in position. {comparison.basis} "
        "The voltage is the mean at the two motors' terminals. "
        "Drag to zoom, and double-click to reset. Click on limit in the legend to fit the errors."
    )
    if networks:
        caption += (
            " Near rest, a network of the default recipe differs from the MPC on purpose: "
            "its gain is gentler, to tolerate delay."
        )
    return Plot("time", comparison.title, caption, styled(figure, 195 * len(specs) + 100))


def _draw_position(
    figure: go.Figure, comparison: Comparison, colours: dict[str, str], place: Place
) -> None:
    """Add the positions to a subplot, with their reference and the limits about it.

    Where the references differ, each run has its own, in its colour.
    """
    longest = max((result.median_run for result in comparison.results), key=lambda r: r.seconds)
    shared = _share_a_reference(comparison, longest)
    for result in comparison.results:
        curve = _curve(result, POSITION, colours[result.label])
        figure.add_trace(curve.update(showlegend=True, line_width=1.8), *place)
        if not shared:
            own = _curve(result, TARGET, colours[result.label])
            name = f"reference of {plain(result.label)}"
            figure.add_trace(own.update(name=name, showlegend=True, line_dash="dot"), *place)
    if shared:
        coarse = longest.series[:: max(1, len(longest.series) // 500)]
        time, target = coarse[:, TIME], coarse[:, TARGET]
        line = {"color": INK, "width": 1.2, "dash": "dot"}
        reference = go.Scatter(x=compact(time), y=compact(target), name="reference", line=line)
        figure.add_trace(reference.update(mode="lines"), *place)
        limit = longest.robot.limits.position
        figure.add_trace(_limits(time, target + limit, target - limit), *place)
    figure.update_yaxes(title_text="position (m)", row=place[0], col=place[1])


def _share_a_reference(comparison: Comparison, longest: MeasuredRun) -> bool:
    """Whether the plotted runs' references agree, to a twentieth of the position's limit."""
    for result in comparison.results:
        series = result.median_run.series
        common = np.interp(series[:, TIME], longest.series[:, TIME], longest.series[:, TARGET])
        if np.abs(series[:, TARGET] - common).max() > longest.robot.limits.position / 20:
            return False
    return True


def colours_of(comparisons: list[Comparison]) -> dict[str, str]:
    """Give each controller one colour for the whole report, networks first."""
    results = (result for part in comparisons for result in part.results)
    labels = dict.fromkeys(r.label for r in sorted(results, key=lambda r: not r.runs[0].network))
    return {label: SERIES[index % len(SERIES)] for index, label in enumerate(labels)}


def _curve(result: Result, column: int, colour: str) -> go.Scatter:
    series = result.median_run.series
    return go.Scatter(
        x=compact(series[:, TIME]),
        y=compact(series[:, column]),
        name=plain(result.label),
        mode="lines",
        line={"color": colour, "width": 1},
        opacity=0.85,
        legendgroup=f"run {result.label}",
        showlegend=False,
    )


def _limits(
    time: Array | list[float], upper: Array | list[float], lower: Array | list[float]
) -> go.Scatter:
    gap = float("nan")
    return go.Scatter(
        x=compact([*time, gap, *time]),
        y=compact([*upper, gap, *lower]),
        name="limit",
        mode="lines",
        line={"color": LIMIT, "width": 1.2, "dash": "dash"},
        legendgroup="limit",
        showlegend=False,
        hoverinfo="y",
    )
