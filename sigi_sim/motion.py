"""The robot's motion: two wheels, yaw, backlash, the floor and a helping hand.

Like the paper's model, the motors' rotors have no inertia. Within the backlash a rotor therefore
turns at its no-load speed and gives no torque; whatever part of that speed the gap cannot take up
becomes torque, G^2 / R times as much.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError
from sigi_model.robot.settings import Robot

# The state: three coordinates, their rates and their latest accelerations, then each gearbox's gap.
TRAVEL, YAW, PITCH, SPEED, YAW_RATE, PITCH_RATE = range(6)
ACCELERATION, YAW_ACCELERATION, PITCH_ACCELERATION, LEFT_GAP, RIGHT_GAP = range(6, 11)
STATE_SIZE = 11
# How the wheels are supported. Off the floor, travel and yaw only measure the wheels' turning.
ROLLING, AIRBORNE, CLAMPED = range(3)

_LONGEST_STEP = 0.0005  # s
_SHORTEST_LAG = 1e-4  # s
_HAND_RATE = 12.0  # 1/s, at which a hand brings the body to where it wants it
_HAND_SPEED = 2.5  # rad/s
_FLOOR_DRAG = 10.0  # 1/s, of a body that lies on the floor


def constants(robot: Robot) -> Array:
    """Return what ``advance`` needs to know about a robot."""
    body, wheel, motor = robot.body, robot.wheel, robot.motor
    geared, moment = motor.gear_ratio * motor.constant, body.mass * body.cog_height
    rolling = 2 * (wheel.mass + wheel.inertia / wheel.radius**2)
    # A wheel's inertia about a diameter is half of that about its axle.
    turning = robot.simulator.yaw_inertia + rolling * wheel.track**2 / 4 + wheel.inertia
    # Steps must stay well below the time in which the motors brake a free wheel, or the body.
    lag = min(wheel.inertia, body.inertia / 2) * motor.resistance / geared**2
    if lag < _SHORTEST_LAG:
        problem = f"gives the motors a time constant of {lag:.1g} s, too short to simulate"
        raise InputError("robot.yaml", "", problem, "check the units of motor and of the inertias")
    return np.array(
        [
            *(wheel.radius, wheel.track / 2, wheel.inertia, rolling + body.mass, moment),
            *(body.inertia + moment * body.cog_height, turning, body.gravity),
            *(geared, geared**2 / motor.resistance),
            *(robot.simulator.backlash / 2, robot.simulator.lying_pitch),
            min(_LONGEST_STEP, lag / 5),
        ]
    )


def _gear(gap: float, closing: float, play: float, step: float) -> tuple[float, float]:
    """Return the gap after a step, and the closing speed that it could not take up."""
    free = gap + step * closing
    after = min(max(free, -play), play)
    return after, (free - after) / step


def _accelerate(
    state: Array, known: Array, left: float, right: float, support: int, hand: float, step: float
) -> tuple[float, float]:
    """Fill in the accelerations, and return both gaps after a step."""
    radius, half_track, wheel_inertia, mass, moment, inertia, turning, gravity = known[:8]
    geared, damping, play, lying = known[8:12]
    pitch, rate = state[PITCH], state[PITCH_RATE]
    spin, split = state[SPEED] / radius - rate, state[YAW_RATE] * half_track / radius
    left_gap, left_slip = _gear(state[LEFT_GAP], left / geared - spin + split, play, step)
    right_gap, right_slip = _gear(state[RIGHT_GAP], right / geared - spin - split, play, step)
    torque, twist = damping * (left_slip + right_slip), damping * (right_slip - left_slip)

    coupling, lever = moment * math.cos(pitch), moment * math.sin(pitch)
    force, tipping = torque / radius + lever * rate * rate, lever * gravity - torque
    yawing = twist * half_track / radius / turning
    if support == CLAMPED:
        forward, yawing, pitching = 0.0, 0.0, tipping / inertia
    else:
        determinant = mass * inertia - coupling * coupling
        forward = (inertia * force - coupling * tipping) / determinant
        pitching = (mass * tipping - coupling * force) / determinant
    drag = 0.0
    if not math.isnan(hand):
        wanted = min(max(_HAND_RATE / 2 * (hand - pitch), -_HAND_SPEED), _HAND_SPEED)
        pitching, drag = 2 * _HAND_RATE * (wanted - rate), _HAND_RATE
    elif abs(pitch) >= lying and pitching * pitch > 0:
        pitching, drag = 0.0, _FLOOR_DRAG
    if support == AIRBORNE:
        forward = radius * torque / (2 * wheel_inertia)
        yawing = radius / half_track * twist / (2 * wheel_inertia)
    elif support == ROLLING and drag:
        forward = torque / radius / mass - drag * state[SPEED]
        yawing -= drag * state[YAW_RATE]
    state[ACCELERATION], state[YAW_ACCELERATION] = forward, yawing
    state[PITCH_ACCELERATION] = pitching
    return left_gap, right_gap


def advance(
    state: Array, known: Array, left: float, right: float, support: int, hand: float, span: float
) -> None:
    """Move ``state`` on by ``span`` seconds, with the midpoint rule.

    ``left`` and ``right`` are volts past the deadband; ``hand`` is the pitch at which the body is
    held, or NaN.
    """
    steps = math.ceil(span / known[12] - 1e-6)
    middle, lying = np.empty(STATE_SIZE), known[11]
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


@cache
def compiled_advance() -> Callable[..., None]:
    """Return ``advance`` compiled. That costs 100 MB, which a world that waits does not need.

    Every index is checked. With one signature, nothing is compiled later, in the midst of a run.
    """
    from numba.extending import register_jitable

    from sigi_common.compiling import compiled

    register_jitable(boundscheck=True)(_gear)
    register_jitable(boundscheck=True)(_accelerate)
    return compiled(advance, "void(f8[::1], f8[::1], f8, f8, i8, f8, f8)", boundscheck=True)
