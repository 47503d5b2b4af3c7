"""A whole recording over time, with its events, and the robot's path on the floor."""

from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, get_args

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from sigi_analysis.networks import short_name
from sigi_analysis.report.style import INK, LIMIT, MUTED, SERIES, Plot, compact, plain, styled
from sigi_analysis.runs import BLOCK, thinned
from sigi_common.arrays import Array
from sigi_logs.bag_reader import Bag
from sigi_logs.events import Event, Kind, read_events, read_velocities
from sigi_logs.ticks import read_ticks

_FIELDS = ("position", "velocity", "pitch", "yaw", "yaw_rate")
_TITLES = ("position (m)", "velocity (m/s)", "pitch (rad)", "yaw (rad)", "yaw rate (rad/s)")
# The columns of the series, after the time.
_ESTIMATE, _REFERENCE = slice(1, 6), slice(6, 11)
_LONGEST_STRIDE = 0.5  # m in one tick; more is a reset of the odometry
_SAME_MOMENT = 1.2  # s, within which a fall or a fault explains the end of a run
_LARGEST = 1e9  # a value beyond it is damage
_MOST_LINES = 100
_LETTERS = 80  # that fit across the strip of events
_MARKS: dict[Kind, tuple[str, str]] = {
    "armed": ("triangle-right", SERIES[2]),
    "disarmed": ("square", MUTED),
    "controller": ("diamond", SERIES[0]),
    "manoeuvre": ("circle", SERIES[4]),
    "shove": ("star", SERIES[1]),
    "fall": ("x", LIMIT),
    "fault": ("triangle-up", LIMIT),
}


@dataclass(frozen=True, eq=False)
class Timeline:
    """A recording from its first stamp ``origin`` (ns). ``velocities`` holds its ``cmd_vel``.

    The estimated and the true path are rows of the time, x and y.
    """

    bag: Path
    origin: int
    series: Array
    events: list[Event]
    velocities: Array
    path: Array
    true_path: Array


class _Odometer:
    """Integrates x' = v cos(yaw) and y' = v sin(yaw), from the origin and along the x axis."""

    def __init__(self) -> None:
        self._last: Array | None = None
        self._heading = 0.0
        self.path: Array = np.empty((0, 3))

    def advance(self, times: Array, poses: Array) -> None:
        """Extend the path by rows of distance and yaw, leaving out those that are not finite."""
        known = (np.abs(poses) < _LARGEST).all(axis=1)
        if not known.any():
            return
        times, poses = times[known], poses[known]
        if self._last is None:
            self._last, self._heading = poses[0], poses[0, 1]
        strides, turns = np.diff(poses, axis=0, prepend=[self._last]).T
        strides[np.abs(strides) > _LONGEST_STRIDE] = 0.0
        yaw = poses[:, 1] - self._heading - np.sin(turns) / 2
        moves = strides[:, None] * np.column_stack([np.cos(yaw), np.sin(yaw)])
        places = np.cumsum(moves, axis=0) + (self.path[-1, 1:] if len(self.path) else 0.0)
        self._last = poses[-1]
        self.path = _evenly_spaced(np.vstack([self.path, np.column_stack([times, places])]))


def _evenly_spaced(path: Array) -> Array:
    """Thin a long path by distance. Thinning by time would cut the corners of a short drive."""
    if len(path) <= 2 * BLOCK:
        return path
    along = np.r_[0.0, np.cumsum(np.hypot(*np.diff(path[:, 1:], axis=0).T))]
    kept = np.searchsorted(along, np.linspace(0, along[-1], BLOCK))
    return path[np.union1d(kept, [len(path) - 1])]


def read_timeline(path: Path) -> Timeline:
    """Read a bag in blocks, and thin a long one to its extremes."""
    bag = Bag(path)
    ticks = (t for t in read_ticks(bag, ["estimate", "reference"], ["truth"]) if t.estimate)
    events, odometers = read_events(bag), (_Odometer(), _Odometer())
    series: Array = np.empty((0, _REFERENCE.stop))
    origin, balancing = None, False
    while block := list(islice(ticks, BLOCK)):
        origin = block[0].stamp if origin is None else origin
        for tick in block:
            if balancing != (balancing := tick.reference is not None):
                events.append(Event(tick.stamp, "armed" if balancing else "disarmed"))
        estimates, references, truths = (
            np.array([[getattr(getattr(t, part), name, np.nan) for name in _FIELDS] for t in block])
            for part in ("estimate", "reference", "truth")
        )
        times = np.array([(tick.stamp - origin) / 1e9 for tick in block])
        for odometer, states in zip(odometers, (estimates, truths), strict=True):
            odometer.advance(times, states[:, [0, 3]])
        rows = np.column_stack([times, estimates, references])
        rows = np.where(np.abs(rows) < _LARGEST, rows, np.nan)
        series = thinned(np.vstack([series, rows]), 2 * BLOCK)
    cuts = np.array([event.stamp for event in events if event.kind in ("fall", "fault")])
    events = [
        event
        for event in sorted(events)
        if event.kind != "disarmed" or not np.any(np.abs(cuts - event.stamp) < _SAME_MOMENT * 1e9)
    ]
    velocities = read_velocities(bag, origin or 0)
    return Timeline(path, origin or 0, series, events, velocities, *(o.path for o in odometers))


def timeline_plot(timeline: Timeline, name: str) -> Plot:
    """Draw the events above the estimate, the reference and ``cmd_vel``, beside the path."""
    series, time = timeline.series, timeline.series[:, 0]
    specs: list[list[Any]] = [[{}, None] for _ in range(len(_FIELDS) + 1)]
    specs[1][1] = {"rowspan": 3}
    figure = make_subplots(
        len(specs),
        2,
        specs=specs,
        column_widths=[0.68, 0.32],
        horizontal_spacing=0.08,
        vertical_spacing=0.025,
    )
    listed: set[str] = set()

    def add(label: str, x: Array, y: Array, line: dict[str, Any], row: int, col: int = 1) -> None:
        if np.isfinite(y).any():
            trace = go.Scatter(x=compact(x), y=compact(y), name=label, mode="lines", line=line)
            figure.add_trace(
                trace.update(legendgroup=label, showlegend=label not in listed), row, col
            )
            listed.add(label)

    solid, dotted = {"color": SERIES[0], "width": 1.2}, {"color": INK, "width": 1.2, "dash": "dot"}
    commands = _with_gaps(timeline.velocities)
    for index, (field, title) in enumerate(zip(_FIELDS, _TITLES, strict=True)):
        add("estimate", time, series[:, _ESTIMATE][:, index], solid, index + 2)
        add("reference", time, series[:, _REFERENCE][:, index], dotted, index + 2)
        if column := {"velocity": 1, "yaw_rate": 2}.get(field):
            held = {"color": SERIES[3], "width": 2, "shape": "hv"}
            add("cmd_vel", commands[:, 0], commands[:, column], held, index + 2)
        figure.update_yaxes(title_text=title, row=index + 2, col=1)
    for label, path, colour in (
        ("estimate", timeline.path, 0),
        ("true path", timeline.true_path, 2),
    ):
        _, ahead, left = path.T
        add(label, ahead, left, {"color": SERIES[colour], "width": 1.5}, 2, 2)
    _draw_events(figure, timeline)

    span = [-0.01 * time[-1], 1.01 * time[-1]]
    figure.update_xaxes(matches="x", range=span, showticklabels=False, col=1)
    figure.update_xaxes(title_text="time (s)", showticklabels=True, row=len(specs), col=1)
    figure.update_xaxes(title_text="ahead of the start (m)", col=2)
    floor = figure.get_subplot(2, 2).xaxis.plotly_name.replace("axis", "")
    figure.update_yaxes(title_text="to its left (m)", scaleanchor=floor, col=2)
    caption = (
        "The whole recording, as the robot estimated it. Point at an event for its cause. "
        "Right: the path on the floor, from the distance and the yaw; it drifts if the wheels slip."
    )
    styled(figure, 820).update_layout(margin={"l": 85}, showlegend=True)
    return Plot(name, f"The recording {short_name(str(timeline.bag.resolve()))}", caption, figure)


def _with_gaps(commands: Array, silence: float = 0.5) -> Array:
    """Hold each command until the next, and break the line where none came for a while."""
    ends = np.flatnonzero(np.diff(commands[:, 0], append=np.inf) > silence)
    held = commands[ends] + [silence / 5, 0, 0]
    closing = np.stack([held, held * [1, np.nan, np.nan]], axis=1).reshape(-1, 3)
    return np.insert(commands, np.repeat(ends + 1, 2), closing, axis=0)


def _fitted(text: str, letters: float) -> str:
    if len(text) <= letters:
        return text
    return f"{text[: int(letters) - 1]}…" if letters >= 6 else ""


def _draw_events(figure: go.Figure, timeline: Timeline) -> None:
    series, events = timeline.series, timeline.events
    moments = np.clip([(event.stamp - timeline.origin) / 1e9 for event in events], 0, series[-1, 0])
    kinds = [kind for kind in get_args(Kind) if any(event.kind == kind for event in events)]
    for kind in kinds:
        symbol, colour = _MARKS[kind]
        times = moments[[event.kind == kind for event in events]]
        texts = [event.text for event in events if event.kind == kind]
        texts = [short_name(text) if kind == "controller" else text[:200] for text in texts]
        marker = {"symbol": symbol, "color": colour, "size": 10}
        hover = list(map(plain, texts))
        look = {"name": kind, "marker": marker, "hovertext": hover, "showlegend": False}
        strip = go.Scatter(x=times, y=[kind] * len(times), mode="markers", **look)
        if kind in ("controller", "shove"):  # labelled where there is room
            end = max(series[-1, 0], 1.0)
            room = np.diff(times, append=1.3 * end) / end * _LETTERS - 2
            labels = [plain(_fitted(*pair)) for pair in zip(texts, room, strict=True)]
            strip.update(mode="markers+text", text=labels, textposition="middle right")
        figure.add_trace(strip.update(cliponaxis=False, textfont_size=11), 1, 1)
        if kind in ("armed", "shove", "fall", "fault") and len(path := timeline.path):
            x, y = (np.interp(times, path[:, 0], column) for column in path[:, 1:].T)
            figure.add_trace(go.Scatter(x=x, y=y, mode="markers", **look), 2, 2)
    figure.update_yaxes(type="category", range=[len(kinds) - 0.5, -0.5], dtick=1, row=1, col=1)
    figure.update_xaxes(zeroline=False, showgrid=False, col=1)
    figure.update_layout(
        shapes=[
            {
                **{"type": "line", "xref": "x", "yref": "paper", "layer": "below", "opacity": 0.5},
                **{"x0": moment, "x1": moment, "y0": 0, "y1": 1},
                "line": {"color": _MARKS[event.kind][1], "width": 1},
            }
            for moment, event in islice(zip(moments, events, strict=True), _MOST_LINES)
        ]
    )
