"""The physical parameters of the planar model, and its equations of motion."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sigi_common.schema import Positive, Section

STATE_NAMES = ("position", "velocity", "pitch", "pitch_rate")
LIMIT_NAMES = (*STATE_NAMES, "cog_position", "cog_velocity")
LIMIT_UNITS = ("m", "m/s", "rad", "rad/s", "m", "m/s")


class Physics(Section):
    """Everything that the plant depends on, in SI units. It ties a certificate to a robot."""

    sample_time: Positive
    gravity: Positive
    body_mass: Positive
    body_inertia: Positive
    cog_height: Positive
    wheel_radius: Positive
    wheel_mass: Positive
    wheel_inertia: Positive
    motor_constant: Positive
    motor_resistance: Positive
    gear_ratio: Positive


def motor_torque(values: Mapping[str, Any], state: Sequence[Any], voltage: Any) -> Any:
    """Return both motors' torque on the wheels, for a voltage past the deadband.

    T = 2 i K / R (u - K i (v / r - pitch rate))
    """
    geared = values["gear_ratio"] * values["motor_constant"]
    slip = state[1] / values["wheel_radius"] - state[3]
    return 2 * geared / values["motor_resistance"] * (voltage - geared * slip)


def inertias(values: Mapping[str, Any]) -> tuple[Any, Any, Any]:
    """Return the rolling mass M, the body's inertia J about the axle, and its moment h = m l."""
    radius = values["wheel_radius"]
    moment = values["body_mass"] * values["cog_height"]
    mass = 2 * (values["wheel_mass"] + values["wheel_inertia"] / radius**2) + values["body_mass"]
    return mass, values["body_inertia"] + moment * values["cog_height"], moment


def forces(
    values: Mapping[str, Any], state: Sequence[Any], torque: Any, sin: Callable[[Any], Any]
) -> tuple[Any, Any]:
    """Return the right-hand side of ``accelerations``: a force on the axle, a torque about it."""
    lever = values["body_mass"] * values["cog_height"] * sin(state[2])
    force = torque / values["wheel_radius"] + lever * state[3] * state[3]
    return force, lever * values["gravity"] - torque


def accelerations(
    values: Mapping[str, Any],
    state: Sequence[Any],
    torque: Any,
    sin: Callable[[Any], Any],
    cos: Callable[[Any], Any],
) -> tuple[Any, Any]:
    """Return the wheels' and the pitch's acceleration, in any arithmetic (symbols, balls).

    ``values`` maps the field names of ``Physics`` to numbers of that arithmetic. With
    M, J and h from ``inertias``:

        [M      h cos] [v']   [T / r + h sin rate^2]
        [h cos  J    ] [w'] = [h g sin - T         ]
    """
    mass, inertia, moment = inertias(values)
    coupling = moment * cos(state[2])
    force, tipping = forces(values, state, torque, sin)
    determinant = mass * inertia - coupling * coupling
    return (
        (inertia * force - coupling * tipping) / determinant,
        (mass * tipping - coupling * force) / determinant,
    )
