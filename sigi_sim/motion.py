"""The robot's motion: the planar model of ``physics``, and what that leaves out.

That is the second wheel and yaw, backlash, the floor and a helping hand.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError
from sigi_model.robot.gearmotor import take_up_backlash
from sigi_model.robot.physics import Physics, accelerations, forces, inertias, motor_torque
from sigi_model.robot.settings import Robot
from sigi_sim.world import AIRBORNE, CLAMPED, ROLLING

# The state: three coordinates, their rates and their latest accelerations, then each gearbox's gap.
# Off the floor, travel and yaw only measure the wheels' turning.
TRAVEL, YAW, PITCH, SPEED, YAW_RATE, PITCH_RATE = range(6)
ACCELERATION, YAW_ACCELERATION, PITCH_ACCELERATION, LEFT_GAP, RIGHT_GAP = range(6, 11)
STATE_SIZE = 11

_LONGEST_STEP = 0.0005  # s
_SHORTEST_LAG = 1e-4  # s
_HAND_RATE = 12.0  # 1/s, at which a hand brings the body to where it wants it
_HAND_SPEED = 2.5  # rad/s
_FLOOR_DRAG = 10.0  # 1/s, of a body that lies on the floor
FIELDS = (
    *Physics.model_fields,
    *("half_track", "turning", "geared", "damping", "backlash", "lying_pitch", "longest_step"),
)
"""The order in which compiled code takes the ``constants``."""
_RECORD = np.dtype([(name, float) for name in FIELDS])


def constants(robot: Robot) -> dict[str, float]:
    """Return what ``advance`` needs to know about a robot: its ``Physics``, and more."""
    values, wheel, effects = robot.physics.model_dump(), robot.wheel, robot.simulator
    geared = robot.motor.gear_ratio * robot.motor.constant
    damping = motor_torque(values, (0, 0, 0, 0), geared) / 2  # of one motor, N m s/rad
    # Steps must stay well below the time in which the motors brake a free wheel, or the body.
    lag = min(wheel.inertia, robot.body.inertia / 2) / damping
    if lag < _SHORTEST_LAG:
        problem = f"gives the motors a time constant of {lag:.1g} s, too short to simulate"
        raise InputError("robot.yaml", "", problem, "check the units of motor and of the inertias")
    rolling = inertias(values)[0] - robot.body.mass
    return values | {
        "half_track": wheel.track / 2,
        # A wheel's inertia about a diameter is half of that about its axle.
        "turning": effects.yaw_inertia + rolling * wheel.track**2 / 4 + wheel.inertia,
        "geared": geared,
        "damping": damping,
        "backlash": effects.backlash,
        "lying_pitch": effects.lying_pitch,
        "longest_step": min(_LONGEST_STEP, lag / 5),
    }


def _accelerate(
    state: Array, known: Any, left: float, right: float, support: int, hand: float, step: float
) -> tuple[float, float]:
    """Fill in the accelerations, and return both gaps after a step."""
    radius, half_track, backlash = known["wheel_radius"], known["half_track"], known["backlash"]
    pitch, rate = state[PITCH], state[PITCH_RATE]
    spin, split = state[SPEED] / radius - rate, state[YAW_RATE] * half_track / radius
    left_closing = step * (left / known["geared"] - spin + split)
    right_closing = step * (right / known["geared"] - spin - split)
    left_gap, left_slip = take_up_backlash(state[LEFT_GAP], left_closing, backlash)
    right_gap, right_slip = take_up_backlash(state[RIGHT_GAP], right_closing, backlash)
    torque = known["damping"] * (left_slip + right_slip) / step
    twist = known["damping"] * (right_slip - left_slip) / step

    planar = (state[TRAVEL], state[SPEED], pitch, rate)
    if support == CLAMPED:
        forward, yawing = 0.0, 0.0
        pitching = forces(known, planar, torque, math.sin)[1] / inertias(known)[1]
    else:
        forward, pitching = accelerations(known, planar, torque, math.sin, math.cos)
        yawing = twist * half_track / radius / known["turning"]
    drag = 0.0
    if not math.isnan(hand):
        wanted = min(max(_HAND_RATE / 2 * (hand - pitch), -_HAND_SPEED), _HAND_SPEED)
        pitching, drag = 2 * _HAND_RATE * (wanted - rate), _HAND_RATE
    elif abs(pitch) >= known["lying_pitch"] and pitching * pitch > 0:
        pitching, drag = 0.0, _FLOOR_DRAG
    if support == AIRBORNE:
        forward = radius * torque / (2 * known["wheel_inertia"])
        yawing = radius / half_track * twist / (2 * known["wheel_inertia"])
    elif support == ROLLING and drag:
        forward = torque / radius / inertias(known)[0] - drag * state[SPEED]
        yawing -= drag * state[YAW_RATE]
    state[ACCELERATION], state[YAW_ACCELERATION] = forward, yawing
    state[PITCH_ACCELERATION] = pitching
    return left_gap, right_gap


def advance(
    state: Array, known: Any, left: float, right: float, support: int, hand: float, span: float
) -> None:
    """Move ``state`` on by ``span`` seconds, with the midpoint rule.

    ``known`` holds the ``constants``. ``left`` and ``right`` are volts past the deadband; ``hand``
    is the pitch at which the body is held, or NaN.
    """
    steps = math.ceil(span / known["longest_step"] - 1e-6)
    middle, lying = state.copy(), known["lying_pitch"]
    for _ in range(steps):
        step = span / steps
        _accelerate(state, known, left, right, support, hand, step)
        middle[:] = state
        for index in range(6):
            middle[index] += step / 2 * state[index + 3]
        gaps = _accelerate(middle, known, left, right, support, hand, step)
        for index in range(6):
            state[index] += step * middle[index + 3]
        state[LEFT_GAP], state[RIGHT_GAP] = gaps
        if math.isnan(hand) and abs(state[PITCH]) >= lying and state[PITCH] * state[PITCH_RATE] > 0:
            state[PITCH], state[PITCH_RATE] = math.copysign(lying, state[PITCH]), 0.0


def interpreted_advance(state: Array, *arguments: Any) -> None:
    """Run ``advance`` on plain floats, which Python handles twice as fast as an array's entries."""
    entries = state.tolist()
    advance(entries, *arguments)
    state[:] = entries


def _advance_packed(
    state: Array, known: Array, left: float, right: float, support: int, hand: float, span: float
) -> None:
    # An array passes into compiled code much faster than the record that it is read as.
    advance(state, known.view(_RECORD)[0], left, right, support, hand, span)


@cache
def compiled_advance() -> Callable[..., None]:
    """Return ``advance`` compiled. That costs 100 MB, which a world that waits does not need.

    It takes the constants as an array of ``FIELDS``, and checks every index. With one
    signature, nothing is compiled later, in the midst of a run.
    """
    from sigi_common.compiling import allow_in_compiled, compiled

    allow_in_compiled(advance, _accelerate, take_up_backlash, accelerations, forces, inertias)
    return compiled(_advance_packed, "void(f8[::1], f8[::1], f8, f8, i8, f8, f8)", boundscheck=True)
