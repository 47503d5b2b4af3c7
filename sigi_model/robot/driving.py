"""The reference that follows a commanded speed, and how large its signals can get."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_discrete_are

from sigi_common.arrays import Array
from sigi_model.robot.closed_loop import FLOATS, Driving, linear_model
from sigi_model.robot.settings import Robot

_FORGOTTEN = 1e-6  # of the slowest mode, after which a command counts no more
_LONGEST_MEMORY = 20_000  # samples
_BETWEEN_SAMPLES = 1.02  # room for what a signal does there


@dataclass(frozen=True, eq=False)
class SpeedFollower:
    """The law u = cruise s + gain (velocity - s, pitch, pitch rate), for a speed s."""

    gain: Array
    cruise: float


@lru_cache(maxsize=4)
def speed_follower(robot: Robot) -> SpeedFollower:
    """Return the LQR of the last three states, which leaves the position free."""
    model, (q, r) = linear_model(robot.physics), robot.plant.costs
    a, b = np.hsplit(FLOATS.hold(model, robot.sample_time)[1:, 1:], [3])
    cost = solve_discrete_are(a, b, q[1:, 1:], r)
    gain = -np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)[0]
    return SpeedFollower(gain, float(-model[1, 1] / model[1, 4]))


@lru_cache(maxsize=4)
def driving_bounds(robot: Robot) -> Driving:
    """Bound the reference under any commands within ``control.max_speed`` and its acceleration.

    Each signal is linear in the past speeds, so its largest value solves a linear program.
    """
    from scipy import optimize, sparse

    follower, model = speed_follower(robot), linear_model(robot.physics)[1:, 1:]
    sampled = FLOATS.hold(model, robot.sample_time)
    slowest = np.abs(np.linalg.eigvals(sampled @ np.vstack([np.eye(3), follower.gain]))).max()
    length = int(np.clip(np.log(_FORGOTTEN) / np.log(slowest), 10, _LONGEST_MEMORY))
    state, previous, responses = np.zeros(3), 0.0, []
    for speed in np.eye(1, length)[0]:
        voltage = follower.cruise * speed + follower.gain @ (state - (speed, 0, 0))
        pitching = [model[2] @ (*state, applied) for applied in (voltage, previous)]
        responses.append([*state, *pitching, voltage, voltage - previous])
        state, previous = sampled @ (*state, voltage), voltage
    most, change = robot.control.max_speed, robot.control.max_acceleration * robot.sample_time
    steps = sparse.eye(length - 1, length) - sparse.eye(length - 1, length, 1)
    # In units of the largest change, and of each response's size, the tolerances are relative.
    limits = optimize.LinearConstraint(steps, -1, 1)
    bounds, sizes = optimize.Bounds(-most / change, most / change), []
    for response in np.transpose(responses):
        scale = np.abs(response).max()
        found = optimize.milp(response / scale, bounds=bounds, constraints=limits)
        sizes.append(-found.fun * scale * change * _BETWEEN_SAMPLES)
    speed, pitch, rate, *pitching, voltage, step = (float(f"{size:.4g}") for size in sizes)
    return Driving(
        speed=speed,
        pitch=pitch,
        pitch_rate=rate,
        pitch_acceleration=max(pitching),
        voltage=voltage,
        voltage_step=step,
    )
