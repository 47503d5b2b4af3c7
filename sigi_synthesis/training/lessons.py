"""What the default recipe asks of a network, as batches of targets. States here are scaled."""

from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import RefusalError
from sigi_common.progress import Progress, silent
from sigi_control.design import Design
from sigi_control.mpc import mpc_feasible, mpc_voltages
from sigi_model.loop import Loop
from sigi_model.robot.settings import Robot
from sigi_synthesis.datasets import STAGE
from sigi_synthesis.training.cones import (
    DECREASE_SHARE,
    SECTOR_SHARE,
    Cone,
    lyapunov_ellipsoid,
    robust_sector,
)
from sigi_synthesis.training.gauss_newton import targets
from sigi_verification.search.condition import Condition, sphere
from sigi_verification.search.falsifier import Falsifier
from sigi_verification.search.lyapunov import decrease

CORE = 0.1  # the law is linear on the feasible set shrunk by this factor,
COLLAR = 0.3  # may use the whole of the robust sector from this one on,
SECTOR = 0.7  # and stays in the sector up to this one
TIGHTER = 1.08  # where a run broke a limit, the teacher is the MPC at this multiple of the state
_PLANNING = "Choosing a gain and a Lyapunov function"

# Weights of the lessons; the fit has 1.
_CORE_WEIGHT = 0.05
_SECTOR_WEIGHT = 0.7
_DECREASE_WEIGHT = 1.0
_VISITED_WEIGHT = 0.005
_LOST_WEIGHT = 0.01


@dataclass(frozen=True, eq=False)
class Course:
    """What stays fixed during a run: states labelled by the MPC, and the two cones."""

    robot: Robot
    design: Design
    states: Array
    voltages: Array
    sector: Cone
    axes: Array
    rate: float

    def falling(self, loop: Loop) -> Condition:
        """Return the verifier's condition that V falls on the ellipsoid, in SI units."""
        return decrease(loop, self.design.state_limits[:, None] * self.axes, self.rate, ())


@dataclass(frozen=True, eq=False)
class Experience:
    """What the network's own behaviour has shown so far.

    ``hard`` holds the verifier's counterexamples. ``visited`` holds states on the way to breaking
    a limit, with the MPC's voltage as a fifth column. ``lost`` is from runs that did not return.
    """

    hard: Array
    visited: Array
    lost: Array

    @classmethod
    def none(cls) -> "Experience":
        """Return the experience of a new network."""
        return cls(np.empty((0, 4)), np.empty((0, 5)), np.empty((0, 4)))


def plan_course(robot: Robot, design: Design, count: int, progress: Progress = silent) -> Course:
    """Label those of ``count`` uniform states that are in the MPC's feasible set."""
    scale = design.state_limits
    progress(STAGE, 0.0)
    states = np.random.default_rng(0).uniform(-1, 1, (count, 4))
    for _ in range(12):
        feasible = mpc_feasible(design, states * scale, threads=1)
        if feasible.mean() > 0.02:
            break
        states = states * 0.7  # the limits are far wider than what this robot can recover from
    else:
        raise RefusalError("the MPC is feasible almost nowhere; check the limits in robot.yaml")
    states = states[feasible]
    voltages = mpc_voltages(design, states * scale, threads=1)
    inner = states[:3000] * SECTOR
    progress(STAGE, 1.0)
    progress(_PLANNING, 0.0)
    sector = robust_sector(robot, design, inner, mpc_voltages(design, inner * scale, threads=1))
    axes, rate = lyapunov_ellipsoid(robot, design, sector.gain, states, voltages)
    progress(_PLANNING, 1.0)
    return Course(robot, design, states, voltages, sector, axes, rate)


def batch(
    course: Course,
    cone: Cone,
    experience: Experience,
    rng: np.random.Generator,
    size: int,
    maturity: float,
) -> Array:
    """Draw targets, ``size`` of them for the fit. ``cone`` is that of ``Course.falling``.

    As ``maturity`` goes from 0 to 1, the fit gives up on outliers and the cones weigh more.
    """
    limit, bound = course.design.input_limit, course.robot.mpc.disturbance
    knee, firmness = bound * 4 * 0.08**maturity, 30 ** (maturity - 0.5)

    def drawn(rows: Array, count: int) -> Array:
        return rows[rng.integers(len(rows), size=count)] if len(rows) else rows

    def group(states: Array, low: Array, high: Array, weight: Array | float, bend: float) -> Array:
        return targets(states, low, high, limit, weight / max(len(states), 1), bend)

    # Errors well within the tube's bound are free, which leaves neurons for the others.
    chosen, slack = rng.integers(len(course.states), size=size), 0.6 * bound * maturity
    voltages = course.voltages[chosen]
    parts = [group(course.states[chosen], voltages - slack, voltages + slack, 1.0, knee)]

    # Errors count in proportion to the state, so that the gain is right at every scale.
    depth = np.exp(rng.uniform(-3, 0, size // 8))
    core = drawn(course.states, size // 8) * CORE * depth[:, None]
    linear = core @ course.sector.gain
    parts.append(group(core, linear, linear, _CORE_WEIGHT * firmness / depth**2, limit))

    shrink = rng.uniform(CORE, SECTOR, size // 2)
    inner = drawn(course.states, size // 2) * shrink[:, None]
    share = SECTOR_SHARE * np.minimum((shrink - CORE) / (COLLAR - CORE), 1)
    low, high = course.sector.interval(inner, share)
    parts.append(group(inner, low, high, _SECTOR_WEIGHT * firmness, limit))

    points = sphere(rng, size // 2, 4) * rng.uniform(0.01, 1.05, (size // 2, 1)) ** 0.5
    for some in (points @ course.axes.T, drawn(experience.hard, size // 4)):
        low, high = cone.interval(some, DECREASE_SHARE)
        parts.append(group(some, low, high, _DECREASE_WEIGHT * firmness, 4 * bound))

    visited = drawn(experience.visited, size // 8)
    parts.append(group(visited[:, :4], visited[:, 4], visited[:, 4], _VISITED_WEIGHT, 2 * bound))

    # Far out, the saturated LQR recovers from more states than the softened MPC does.
    lost = drawn(experience.lost, size // 8)
    safe = lost @ (course.design.K_lqr[0] * course.design.state_limits)
    parts.append(group(lost, safe - 4 * bound, safe + 4 * bound, _LOST_WEIGHT, 4 * bound))
    return np.concatenate(parts, axis=1)


def falling_cone(course: Course, loop: Loop) -> Cone:
    """Return the voltages for which V falls. It depends on the loop's plant alone."""
    weight, gain, allowance = course.falling(loop).cone
    to_ball = np.linalg.inv(course.axes)
    return Cone(gain[0] @ to_ball, allowance @ to_ball / weight[0, 0])


def with_counterexamples(
    course: Course, loop: Loop, experience: Experience, rng: np.random.Generator
) -> Experience:
    """Add the states at which the verifier's falsifier finds V nearest to rising."""
    condition, falsifier = course.falling(loop), Falsifier(4, rng)
    falsifier.remember(experience.hard * course.design.state_limits)
    points = falsifier.hard_points(condition)
    points = points[condition.slack(points) < 1 - DECREASE_SHARE**2]
    hard = np.vstack([points @ course.axes.T, experience.hard])[:3000]
    return Experience(hard, experience.visited, experience.lost)


def with_runs(
    course: Course, loop: Loop, experience: Experience, rng: np.random.Generator
) -> Experience:
    """Run the loop from the box, and note the states of the runs that go wrong."""
    design, scale = course.design, course.design.state_limits
    path = [rng.uniform(-1, 1, (1200, 4)) * scale]
    for _ in range(round(3.0 / course.robot.sample_time)):
        path.append(np.clip(loop.step(path[-1]), -1e3 * scale, 1e3 * scale))
    runs = np.array(path)
    usage = np.abs((design.rows / design.limits[:-1, None]) @ runs.transpose(0, 2, 1)).max(axis=1)
    peak = usage.max(axis=0)
    before_a_near_miss = (np.maximum.accumulate(usage) < 1) & (peak > 1) & (peak < 1.2)
    states = rng.permutation(runs[before_a_near_miss])[:1500]
    visited = np.column_stack([states / scale, mpc_voltages(design, states * TIGHTER, threads=1)])
    lost = rng.permutation(runs[(usage[-1] > 2) & (usage < 8)])[:500] / scale
    return Experience(
        experience.hard,
        np.vstack([visited, experience.visited])[:10_000],
        np.vstack([lost, experience.lost])[:3000],
    )
