"""The figures of a loop that is not the robot's, in its own states' names and units."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from sigi_analysis.report.grids import Grid, sampled
from sigi_analysis.report.loop_study import LoopStudy, bounding_box
from sigi_analysis.report.style import INK, LIMIT, LOOKS, SERIES, Plot, plain, styled
from sigi_common.arrays import Array, Mask
from sigi_model.plant import Box, Plant
from sigi_sim.rollouts import Feedback, Rollouts, roll_out
from sigi_verification.region import Shape

_STARTS = 4
_MOST_SAMPLES = 1500  # of a drawn trajectory
_DASHES = {"network": "solid", "tube MPC": "dot"}


def _titles(study: LoopStudy) -> list[str]:
    """Return the axis title of each state, and then of each input."""
    plant = study.loop.plant
    if not isinstance(plant, Plant):
        return [*plant.state_names, *plant.input_names]
    variables = plant.states + plant.inputs
    return [plain(f"{each.name} ({each.unit})" if each.unit else each.name) for each in variables]


def trajectories(study: LoopStudy) -> dict[str, Rollouts]:
    """Run the network and the MPC from a few states that are far apart.

    They lie in the proved region if there is one, and else within half of the window.
    """
    window, centre, region = study.window, study.centre, study.own_region
    random = np.random.default_rng(0)
    states: Array = (window.sample(random, 4000) + centre) / 2
    if region:
        shape = region.safe if region.safe.cover else region.shape
        states = _overlap(bounding_box(shape), window).sample(random, 4000)
        for _ in range(60):
            outside = ~shape.contains(states)
            states[outside] = centre + 0.8 * (states[outside] - centre)
    chosen = [centre]
    for _ in range(_STARTS):
        gaps = [np.linalg.norm((states - each) / window.half_widths, axis=1) for each in chosen]
        chosen.append(states[np.argmax(np.min(gaps, axis=0))])
    starts, scale = np.array(chosen[1:]), np.abs(chosen - centre).max(axis=0) + 1e-300
    scale = np.maximum(scale, window.half_widths * (scale / window.half_widths).max())

    def run(feedback: Feedback, steps: int) -> Rollouts:
        return roll_out(study.loop.plant, feedback, starts, steps, centre, scale=scale, record=True)

    runs = {"network": run(study.loop.network, study.steps)}
    if (converged := runs["network"].converged).any():
        shown = max(20, round(1.3 * runs["network"].settling_steps[converged].max()))
        runs["network"] = run(study.loop.network, min(study.steps, shown))
    if "tube MPC" in study.rivals and (recorded := runs["network"].states) is not None:
        runs["tube MPC"] = run(study.rivals["tube MPC"], recorded.shape[1] - 1)
    return runs


def region_plot(study: LoopStudy, runs: Rollouts) -> Plot:
    """Draw the sampled true region behind the proved and the safe one, in planes of two states."""
    planes, titles, centre = study.planes, _titles(study), study.centre
    columns = min(len(planes), 2 if len(planes) == 4 else 3)
    rows, flat = -(-len(planes) // columns), len(centre) == 1
    figure = make_subplots(rows, columns, horizontal_spacing=0.085, vertical_spacing=0.22 / rows)
    sets: dict[str, tuple[list[Grid], Mask]] = {}

    def add_shape(name: str, shape: Shape) -> None:
        if shape.cover:
            box = bounding_box(shape)
            wider = Box(*(box.centre + sign * 1.05 * box.half_widths for sign in (-1, 1)))
            grids = [Grid(centre, plane, _overlap(wider, study.window), 257) for plane in planes]
            sets[name] = grids, sampled(shape.contains, grids, 2)

    if not study.is_too_slow:
        grids = [Grid(centre, plane, study.window, 161) for plane in planes]
        sets["converges in simulation"] = grids, sampled(study.converges, grids, 8)
    if region := study.own_region:
        add_shape("certified", region.shape)
        if np.isfinite(study.loop.plant.constraints.high).any():
            add_shape("certified within limits", region.safe)
    linear = study.verdicts.get("linear")
    if linear and linear.region and not study.loop.is_linear:
        add_shape("certified for the linearisation only", linear.region.shape)

    for index, plane in enumerate(planes):
        traces = [
            _filled(name, grids[index], inside[index])
            for name, (grids, inside) in sets.items()
            if inside[index].any()
        ]
        if len(centre) == 2 and runs.states is not None:
            for run, states in enumerate(_thinned(runs.states)):
                line = {"color": _colour(run), "width": 1.6}
                traces.append(_curve(states[:, 0], states[:, 1], "trajectories below", line))
        traces += _limit_lines(study, plane)
        across, up = centre[list(plane)]
        marker = {"color": INK, "size": 8, "line": {"color": "white", "width": 1}}
        traces.append(
            go.Scatter(x=[across], y=[up], name="equilibrium", mode="markers", marker=marker)
        )
        place = {"row": index // columns + 1, "col": index % columns + 1}
        for trace in traces:
            figure.add_trace(trace, **place)
        for update, axis in zip((figure.update_xaxes, figure.update_yaxes), plane, strict=True):
            update(title_text=titles[axis], range=[side[axis] for side in study.window], **place)
    height = 240 if flat else 620 if len(planes) == 1 else 330 * rows + 110
    styled(_with_legend(figure), height, 60).update_yaxes(visible=not flat)
    caption = "Slices through the equilibrium, with the other states there. " * (len(centre) > 2)
    caption += "Only the blue sets are proved. " if region else "Nothing here is proved. "
    if study.is_too_slow:
        caption += "The loop settles too slowly for its true region to be found by simulation. "
    else:
        caption += f"From the grey set, a simulation of the plant settles within {_span(study)}. "
    caption += "All sets are sampled on grids, which miss what is thinner than their spacing."
    return Plot("regions", "The region of attraction", caption, figure)


def _span(study: LoopStudy) -> str:
    period = study.loop.sample_time
    return f"{study.steps * period:.3g} s" if period else f"{study.steps} samples"


def _overlap(first: Box, second: Box) -> Box:
    return Box(np.clip(first.low, *second), np.clip(first.high, *second))


def _filled(name: str, grid: Grid, inside: Mask) -> go.Contour:
    look, (across, up) = LOOKS[name], grid.axes
    if grid.plane[0] == grid.plane[1]:  # a band, as the only state has no second axis
        up = grid.centre[0] + (up - up.mean()) * 1e3
    return go.Contour(
        x=across,
        y=up,
        z=inside.astype(np.uint8),
        name=name,
        contours={"type": "constraint", "operation": "<", "value": 0.5},
        fillcolor=look.get("fillcolor", "rgba(0,0,0,0)"),
        line=look["line"],
        hoverinfo="x+y",
    )


def _limit_lines(study: LoopStudy, plane: tuple[int, int]) -> list[go.Scatter]:
    """Return the edge of the polygon in which a plane keeps every limit."""
    rows, low, high = study.loop.plant.constraints
    centre, axes = study.centre, list(plane)
    (left, bottom), (right, top) = (
        study.window.centre[axes] + sign * 2 * study.window.half_widths[axes] for sign in (-1, 1)
    )
    corners = [np.array(c) for c in ((left, bottom), (right, bottom), (right, top), (left, top))]
    slopes = rows[:, axes] * [1, plane[0] != plane[1]]
    fixed = rows @ centre - slopes @ centre[axes]
    for slope, bound in zip([*slopes, *-slopes], [*high - fixed, *fixed - low], strict=True):
        if np.isfinite(bound):  # Sutherland and Hodgman's clipping
            kept = []
            for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
                before, after = bound - slope @ start, bound - slope @ end
                kept += [start] * bool(before >= 0)
                if before * after < 0:
                    kept.append(start + (end - start) * before / (before - after))
            corners = kept
    if not corners or not np.isfinite(high).any():
        return []
    across, up = np.array([*corners, corners[0]]).T
    return [_curve(across, up, "state limits", LOOKS["state limits"]["line"])]


def _curve(x: Any, y: Any, name: str, line: dict[str, Any]) -> go.Scatter:
    return go.Scatter(x=x, y=y, name=name, mode="lines", line=line)


def _colour(run: int) -> str:
    return (SERIES[1], SERIES[2], SERIES[3], INK)[run]


def _thinned(series: Array) -> Array:
    return series[:, :: -(-series.shape[1] // _MOST_SAMPLES)]


def _with_legend(figure: go.Figure) -> go.Figure:
    """List each name once, and let a click on it hide all of its traces."""
    seen: set[str] = set()
    for trace in figure.data:
        trace.update(legendgroup=trace.name, showlegend=trace.name not in seen)
        seen.add(trace.name)
    return figure.update_layout(showlegend=True)


def trajectory_plot(study: LoopStudy, runs: dict[str, Rollouts]) -> Plot:
    """Draw every state and input over time, under the network and under the MPC."""
    plant, titles = study.loop.plant, _titles(study)
    low, high = map(np.append, plant.state_box, plant.input_box)
    columns = 3 if len(titles) in (3, 5, 6) or len(titles) > 8 else 2
    rows = -(-len(titles) // columns)
    figure = make_subplots(rows, columns, horizontal_spacing=0.085, vertical_spacing=0.2 / rows)
    series = {
        label: np.concatenate([each.states, each.inputs], axis=2)
        for label, each in runs.items()
        if each.states is not None and each.inputs is not None
    }
    (time,) = _thinned(np.arange(series["network"].shape[1])[None] * (plant.sample_time or 1.0))
    for index, title in enumerate(titles):
        place = {"row": index // columns + 1, "col": index % columns + 1}
        shape = "linear" if index < len(study.centre) else "hv"  # inputs are held
        for label, values in series.items():
            for run, each in enumerate(_thinned(values)):
                line = {"color": _colour(run), "width": 1.5, "dash": _DASHES[label], "shape": shape}
                figure.add_trace(_curve(time, each[:, index], label, line), **place)
        drawn = np.concatenate([values[..., index].ravel() for values in series.values()])
        least, most = np.nanmin(drawn), np.nanmax(drawn)
        for limit in (low[index], high[index]):
            if least - (most - least) <= limit <= most + (most - least):  # a far one would dwarf it
                line = {"color": LIMIT, "width": 1.2, "dash": "dash"}
                figure.add_trace(_curve(time[[0, -1]], [limit] * 2, "limit", line), **place)
        figure.update_yaxes(title_text=title, **place)
        if index < len(study.centre):  # a run that diverges leaves the picture
            middle, reach = study.window.centre[index], 2 * study.window.half_widths[index]
            if least < middle - reach or most > middle + reach:
                figure.update_yaxes(range=[middle - reach, middle + reach], **place)
        if index >= len(titles) - columns:
            figure.update_xaxes(title_text="time (s)" if plant.sample_time else "sample", **place)
    figure.update_xaxes(matches="x")
    origin = "near the edge of the proved region" if study.own_region else "about the equilibrium"
    caption = f"Simulated without noise, from {_STARTS} states {origin}; each has its colour."
    return Plot(
        "trajectories", "Trajectories", caption, styled(_with_legend(figure), 230 * rows + 110)
    )


def law_plot(study: LoopStudy, label: str, teacher: object = None) -> Plot:
    """Draw each input of the LQR, the MPC and the network, over the states that it heeds most."""
    loop, centre, titles = study.loop, study.centre, _titles(study)
    limits = loop.plant.input_box
    box = loop.plant.state_box if np.isfinite(loop.plant.state_box).all() else study.window
    laws: dict[str, Feedback] = {**study.rivals, f"network: {plain(label)}": loop.network}
    rows, flat = len(limits.low), len(centre) == 1
    columns = 1 if flat else len(laws)
    figure = make_subplots(
        rows,
        columns,
        subplot_titles=None if flat else list(laws),
        shared_yaxes=True,
        horizontal_spacing=0.025,
        vertical_spacing=0.25 / rows,
    )
    for row, gains in enumerate(np.abs(loop.network.gain(centre)) * box.half_widths):
        heeded = np.sort(np.argsort(-gains, kind="stable")[:2]).tolist()
        grid, title = Grid(centre, (heeded[0], heeded[-1]), box, 81), titles[len(centre) + row]
        states, (across, up) = grid.states.reshape(-1, len(centre)), grid.axes
        inputs = [
            np.clip(law(states), *limits)[:, row].reshape(len(up), -1) for law in laws.values()
        ]
        for column, (name, values) in enumerate(zip(laws, inputs, strict=True)):
            if flat:
                line = {"color": SERIES[len(laws) - 1 - column], "width": 2}
                line["dash"] = "dash" if name == "tube MPC" else "solid"  # it may lie on the LQR
                figure.add_trace(_curve(across, values[0], name, line), row + 1, 1)
                continue
            bottom, top = figure.get_subplot(row + 1, 1).yaxis.domain
            bar = {"y": (bottom + top) / 2, "len": top - bottom, "thickness": 14}
            least, most = np.min(inputs), np.max(inputs)
            contour = go.Contour(
                x=across,
                y=up,
                z=values,
                name=name,
                colorscale="Viridis",
                zmin=least,
                zmax=most,
                ncontours=21,
                line={"width": 0},
                showscale=column == 0,
                colorbar={**bar, "title": {"text": title, "side": "right"}, "exponentformat": "e"},
            )
            figure.add_trace(contour, row + 1, column + 1)
        figure.update_xaxes(title_text=titles[heeded[0]], row=row + 1)
        figure.update_yaxes(title_text=title if flat else titles[heeded[-1]], row=row + 1, col=1)
    caption = "Each input after its clip"
    caption += (
        ", over the two states that it depends on most, with the others at the equilibrium."
        if len(centre) > 2
        else "."
    )
    if teacher == "nonlinear":
        caption += " The network learned from a nonlinear MPC, which did better than the tube MPC."
    styled(_with_legend(figure) if flat else figure, 330 * rows + 90)
    return Plot("control-laws", "Inputs over states", caption, figure)
