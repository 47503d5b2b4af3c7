"""The certified region: as solids in 3-D slices, and against other sets in 2-D slices."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from sigi_analysis.networks import CheckedNetwork
from sigi_analysis.report import outlines
from sigi_analysis.report.style import LIMIT, LOOKS, SERIES, Plot, compact, scene, styled
from sigi_analysis.tables import LABELS, UNITS
from sigi_common.arrays import Array
from sigi_control.design import Design
from sigi_control.mpc import mpc_feasible
from sigi_verification.paper.ellipsoid import published_set
from sigi_verification.region import Ellipsoid, Region, Shape, Union

PLANES = ((0, 2), (1, 3), (2, 3), (0, 1))  # the paper's two come first
SPACES = ((3, 1, 0), (3, 1, 2))
AXIS_TITLES = [f"{label} ({unit})" for label, unit in zip(LABELS, UNITS, strict=True)]
_WINDOW = (1.4, 2.5)  # least and most that is drawn, in state boxes
_RAYS = 120
_RINGS = 36


@dataclass(frozen=True, eq=False)
class Slices:
    """The outline of each set in each of ``PLANES``, as rows of states."""

    box: Array
    window: Array
    sets: dict[str, list[Array]]

    def draw(self, figure: go.Figure, plane: int, row: int, column: int, legend: bool) -> None:
        """Add one plane to a figure's subplot."""
        across, up = PLANES[plane]
        for name, look in LOOKS.items():
            if name in self.sets:
                points = self.sets[name][plane]
                trace = go.Scatter(
                    x=compact(points[:, across]),
                    y=compact(points[:, up]),
                    name=name,
                    mode="lines",
                    fill="toself" if "fillcolor" in look else None,
                    hoveron="points",
                    legendgroup=name,
                    showlegend=legend,
                    **look,
                )
                figure.add_trace(trace, row, column)
        for update, axis in ((figure.update_xaxes, across), (figure.update_yaxes, up)):
            edge = 0.96 * self.window[axis]
            update(title_text=AXIS_TITLES[axis], range=[-edge, edge], row=row, col=column)


def slices(network: CheckedNetwork, design: Design) -> Slices:
    """Trace every set in the four planes through the equilibrium."""
    robot, loop, region = network.robot, network.controller.loop, network.region
    box, ring = robot.state_limits, outlines.circle(_RAYS)
    window, centre = _window(region, box), region.equilibrium if region else np.zeros(4)
    rays = np.vstack([outlines.rays_in(plane, ring, window) for plane in PLANES])

    def traced(contains: outlines.Membership, parts: Sequence[int]) -> list[Array]:
        return np.split(outlines.outline(contains, centre, rays, parts), len(PLANES))

    def simulated(step: outlines.Step) -> list[Array]:
        dt = robot.sample_time
        return traced(lambda states: outlines.converging(step, states, centre, box, dt), (8, 4, 6))

    def exact(shape: Shape) -> list[Array]:
        fans = [
            outlines.spread(shape, plane, outlines.circle(3 * _RAYS), window) for plane in PLANES
        ]
        return [outlines.outline(shape.contains, centre, fan, (24, 8, 8)) for fan in fans]

    corners = np.array([[1, 1], [-1, 1], [-1, -1], [1, -1], [1, 1]])
    sets = {
        "converges in simulation": simulated(loop.step),
        "converges, nonlinear model": simulated(outlines.nonlinear_step(robot.physics, loop)),
        "MPC feasible": traced(lambda states: mpc_feasible(design, states), (2,) * 9),
        "the paper's Q": exact(published_set(box)),
        "state limits": [outlines.rays_in(plane, corners, box) for plane in PLANES],
    }
    if region:
        sets["certified"] = exact(region.shape)
        if not isinstance(region.shape, Union | Ellipsoid):  # a sublevel set, as in the paper
            sets["this proof's Q"] = exact(Union(region.shape.cover))
        if region.safe.cover:
            sets["certified within limits"] = exact(region.safe)
    if robust := network.robust.region:
        sets["certified, robust model"] = exact(robust.shape)
    return Slices(box, window, sets)


def region_comparison(cuts: Slices) -> Plot:
    """Draw the region against Q, the MPC's feasible set and what converges in simulation."""
    figure = make_subplots(2, 2, horizontal_spacing=0.1, vertical_spacing=0.11)
    for plane in range(len(PLANES)):
        cuts.draw(figure, plane, plane // 2 + 1, plane % 2 + 1, legend=plane == 0)
    caption = (
        "Slices through the equilibrium, with the other two states at zero. Only the blue sets are "
        "proved. The grey set is where the network converges in a simulation of the certificate's "
        "linear model, and the dotted line bounds the same for the nonlinear model. Q is the "
        "ellipsoid that holds the region certified in the paper, for the authors' network; the MPC "
        "is the unsoftened one. Outlines are traced along rays from the equilibrium, each up to "
        "its first state outside."
    )
    return Plot("region-comparison", "The region in context", caption, styled(figure, 780, 60))


def draw_solid(
    figure: go.Figure,
    region: Region,
    box: Array,
    axes: Sequence[int],
    column: int,
    distance: float = 1.0,
) -> None:
    """Add the region's slice through three of the states to a figure's 3-D subplot."""
    directions, triangles = outlines.sphere(_RINGS)
    window = np.minimum(1.05 * region.extent, _window(region, box))

    def surface(shape: Shape) -> Array:
        rays = outlines.spread(shape, axes, directions, window)
        return outlines.outline(shape.contains, region.equilibrium, rays, (8, 8, 16))[:, list(axes)]

    whole = surface(region.shape)
    if region.safe.cover:
        # A cage, not a see-through solid: plotly's saved images garble scenes that follow one.
        figure.add_trace(_cage(whole), 1, column)
        solid = _solid(surface(region.safe), triangles, "certified within limits", "#1f86c4")
    else:
        solid = _solid(whole, triangles, "certified", SERIES[4])
    figure.add_trace(solid, 1, column)
    if (window > 0.6 * box)[list(axes)].all():
        x, y, z = (_box_edges() * box[list(axes)]).T.tolist()
        line = {"color": LIMIT, "width": 2}
        edges = go.Scatter3d(x=x, y=y, z=z, mode="lines", line=line, hoverinfo="skip")
        figure.add_trace(edges.update(name="state limits", showlegend=False), 1, column)
    eye = (1.8 * distance, 1.1 * distance, 0.65 * distance)
    figure.update_scenes(scene([AXIS_TITLES[a] for a in axes], eye), col=column)


def region_solids(region: Region, box: Array) -> Plot:
    """Draw the region with the pitch, and with the position, held at zero."""
    titles = ["pitch = 0", "position = 0"]
    specs = [[{"type": "scene"}] * 2]
    figure = make_subplots(1, 2, specs=specs, subplot_titles=titles, horizontal_spacing=0.0)
    for column, axes in enumerate(SPACES, 1):
        draw_solid(figure, region, box, axes, column)
    styled(figure, 500, top=35).update_layout(margin={"l": 0, "r": 0, "b": 0})
    caption = (
        "Light blue: states certified to converge. Dark blue: those that are also certified to "
        f"keep the limits. Red: the state limits. Both are cut off at {_WINDOW[1]:g} times those."
    )
    return Plot("region-solids", "The certified region", caption, figure)


def _solid(points: Array, triangles: Any, name: str, colour: str) -> go.Mesh3d:
    (x, y, z), (i, j, k) = compact(points.T.copy()), triangles.T.astype(np.uint16)
    light = {"ambient": 0.72, "diffuse": 0.55, "specular": 0.2, "roughness": 0.6}
    light |= {"vertexnormalsepsilon": 0, "facenormalsepsilon": 0}
    return go.Mesh3d(x=x, y=y, z=z, i=i, j=j, k=k, name=name, color=colour, lighting=light)


def _cage(points: Array) -> go.Scatter3d:
    """Return some of the parallels and meridians through the points of ``outlines.sphere``."""
    rings = points.reshape(_RINGS + 1, -1, 3)
    curves = [*(np.vstack([ring, ring[0]]) for ring in rings[3:-1:3]), *rings.swapaxes(0, 1)[::4]]
    x, y, z = compact(np.vstack([np.vstack([curve, [np.nan] * 3]) for curve in curves]).T.copy())
    line = {"color": SERIES[4], "width": 2}
    return go.Scatter3d(x=x, y=y, z=z, mode="lines", line=line, name="certified", showlegend=False)


def _window(region: Region | None, box: Array) -> Array:
    return box * np.clip(1.1 * (region.extent / box).max() if region else 0.0, *_WINDOW)


def _box_edges() -> Array:
    """Return the unit cube's edges as one line, with NaN between them."""
    points = []
    for axis, first, second in product(range(3), (-1, 1), (-1, 1)):
        points += [np.roll([end, first, second], axis) for end in (-1, 1, np.nan)]
    return np.array(points)
