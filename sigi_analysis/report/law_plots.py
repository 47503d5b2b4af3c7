"""The control laws as surfaces over position and pitch."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from sigi_analysis.networks import CheckedNetwork
from sigi_analysis.report.style import Plot, compact, plain, scene, styled
from sigi_control.design import Design
from sigi_control.mpc import mpc_voltages
from sigi_model.robot.settings import Robot

_POINTS = 61


def control_laws(robot: Robot, design: Design, networks: Mapping[str, CheckedNetwork]) -> Plot:
    """Draw the LQR, the MPC and each network with both rates at zero."""
    positions, pitches = (np.linspace(-1, 1, _POINTS) * robot.state_limits[i] for i in (0, 2))
    states = np.zeros((_POINTS**2, 4))
    states[:, 0], states[:, 2] = (values.ravel() for values in np.meshgrid(positions, pitches))
    laws = {"LQR": states @ design.K_lqr[0], "Tube MPC": mpc_voltages(design, states)}
    for label, network in networks.items():
        laws[f"Network: {plain(label)}"] = network.controller.loop.control(states)[:, 0]
    columns = 2 if len(laws) in (2, 4) else 3
    rows = -(-len(laws) // columns)
    figure = make_subplots(
        rows,
        columns,
        specs=[[{"type": "scene"}] * columns] * rows,
        subplot_titles=list(laws),
        horizontal_spacing=0.0,
        vertical_spacing=0.06,
    )
    limit = robot.input_limit
    for index, (name, voltages) in enumerate(laws.items()):
        surface = go.Surface(
            x=positions,
            y=pitches,
            z=compact(np.clip(voltages, -limit, limit).reshape(_POINTS, _POINTS)),
            name=name,
            colorscale="Viridis",
            cmin=-limit,
            cmax=limit,
            showscale=False,
            hovertemplate="%{x:.3f} m, %{y:.3f} rad: %{z:.3f} V",
        )
        figure.add_trace(surface, index // columns + 1, index % columns + 1)
    distance = 1.15 if columns == 3 else 0.9
    eye = (distance * 0.95, distance * -2.0, distance * 0.95)
    figure.update_scenes(scene(["position (m)", "pitch (rad)", "voltage (V)"], eye))
    figure.update_scenes(zaxis_range=[-1.2 * limit, 1.05 * limit])
    styled(figure, 400 * rows, top=35).update_layout(margin={"l": 0, "r": 0, "b": 0})
    caption = (
        "Feedback voltage past the deadband, at zero velocity and pitch rate, "
        f"clipped at {limit:g} V. Drag to turn."
    )
    return Plot("control-laws", "Voltage over position and pitch", caption, figure)
