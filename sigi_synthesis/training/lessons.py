"""What the default recipe asks of a network, as batches of targets. States here are scaled."""

from dataclasses import dataclass

import numpy as np

from sigi_control.design_file import Design
from sigi_control.mpc import mpc_feasible, mpc_voltages
from sigi_model.arrays import Array
from sigi_model.errors import RefusalError
from sigi_model.loop import Loop
from sigi_model.progress import Progress, silent
from sigi_model.robot import Robot
from sigi_synthesis.datasets import STAGE
from sigi_synthesis.training.cones import Cone, lyapunov_ellipsoid, robust_sector
from sigi_synthesis.training.gauss_newton import targets
from sigi_verification.search.condition import Condition, sphere
from sigi_verification.search.falsifier import Falsifier
from sigi_verification.search.lyapunov import decrease

CORE = 0.15  # the law is linear on the feasible set shrunk by this factor,
COLLAR = 0.4  # gains the whole of the robust sector by this one,
SECTOR = 0.7  # and stays in the sector up to this one
SECTOR_SHARE = 0.75  # of each cone's allowance; the rest is the proof's margin
DECREASE_SHARE = 0.93
W = dict(dead=0.6, knee=0.08, core=0.3, sector=3.0, fall=1.0, hard=1.0, visit=0.15, lost=0.01)
_PLANNING = "Choosing a gain and a Lyapunov function"
_NEAR_LIMITS = (0.8, 1.03)  # shares of a limit between which visited states are labelled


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

    ``hard`` holds the verifier's counterexamples, ``visited`` states near the limits with the
    MPC's voltage as a fifth column, and ``lost`` states from runs that did not converge.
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
    knee, firmness = bound * 4 * W["knee"] ** maturity, 30 ** (maturity - 0.5)

    def drawn(rows: Array, count: int) -> Array:
        return rows[rng.integers(len(rows), size=count)] if len(rows) else rows

    def group(states: Array, low: Array, high: Array, weight: Array | float, bend: float) -> Array:
        return targets(states, low, high, limit, weight / max(len(states), 1), bend)

    chosen = rng.integers(len(course.states), size=size)
    states, voltages = course.states[chosen], course.voltages[chosen]
    slack = W["dead"] * bound * maturity
    parts = [group(states, voltages - slack, voltages + slack, 1.0, knee)]

    visited = drawn(experience.visited, size // 8)
    parts.append(group(visited[:, :4], visited[:, 4], visited[:, 4], W["visit"], knee))

    # Errors count in proportion to the state, so that the gain is right at every scale.
    shrink = CORE * np.exp(rng.uniform(-4, 0, size // 8))
    core = drawn(course.states, size // 8) * shrink[:, None]
    linear = core @ course.sector.gain
    parts.append(group(core, linear, linear, W["core"] * firmness * (CORE / shrink) ** 2, limit))

    shrink = rng.uniform(CORE, SECTOR, size // 2)
    inner = drawn(course.states, size // 2) * shrink[:, None]
    share = SECTOR_SHARE * np.minimum((shrink - CORE) / (COLLAR - CORE), 1)
    weight = W["sector"] * firmness
    parts.append(group(inner, *course.sector.interval(inner, share), weight, limit))

    points = sphere(rng, size // 2, 4) * rng.uniform(0.01, 1.05, (size // 2, 1)) ** 0.5
    for some, weight in (
        (points @ course.axes.T, W["fall"]),
        (drawn(experience.hard, size // 4), W["hard"]),
    ):
        parts.append(
            group(some, *cone.interval(some, DECREASE_SHARE), weight * firmness, 4 * bound)
        )

    lost = drawn(experience.lost, size // 8)
    safe = lost @ (course.design.K_lqr[0] * course.design.state_limits)
    parts.append(group(lost, safe - 4 * bound, safe + 4 * bound, W["lost"], 4 * bound))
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
    """Run the loop from the box; label what it visits near the limits, and note where it fails."""
    design, scale = course.design, course.design.state_limits
    path = [rng.uniform(-1, 1, (600, 4)) * scale]
    for _ in range(round(4.0 / course.robot.sample_time)):
        path.append(np.clip(loop.step(path[-1]), -1e3 * scale, 1e3 * scale))
    runs = np.array(path)
    usage = np.abs(runs @ (design.rows / design.limits[:-1, None]).T).max(axis=2)
    near = (usage > _NEAR_LIMITS[0]) & (np.maximum.accumulate(usage) < _NEAR_LIMITS[1])
    states = rng.permutation(runs[near])[:1500]
    visited = np.column_stack([states / scale, mpc_voltages(design, states, threads=1)])
    lost = rng.permutation(runs[(usage[-1] > 1) & (usage < 8)])[:500] / scale
    return Experience(
        experience.hard,
        np.vstack([visited, experience.visited])[:10_000],
        np.vstack([lost, experience.lost])[:3000],
    )
