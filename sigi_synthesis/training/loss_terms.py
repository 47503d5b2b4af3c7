"""What the default recipe asks of a network, as batches of targets. All is in scaled units."""

from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_common.progress import Progress, silent
from sigi_model.network import Network
from sigi_synthesis.datasets import STAGE
from sigi_synthesis.runs import patience_for, run_from
from sigi_synthesis.scaled_plant import ScaledPlant
from sigi_synthesis.training.conditions import SectorCondition
from sigi_synthesis.training.deployment import Deployment
from sigi_synthesis.training.gauss_newton import Targets, joined, targets
from sigi_synthesis.training.lyapunov import fitting_lyapunov
from sigi_synthesis.training.sector import SECTOR_SHARE, Sector, robust_sector
from sigi_synthesis.training.teacher import (
    NEARLY_SETTLED,
    Labels,
    Teacher,
    choose_teacher,
    tube_mpc,
)

TOLERANCE = 0.04  # of the fit, in scaled inputs, where the plant states no mpc.disturbance
CORE = 0.1  # the law is linear on the labelled states shrunk by this factor,
COLLAR = 0.3  # may use the whole of the robust sector from this one on,
SECTOR = 0.7  # and stays in the sector up to this one
_CORE_DEPTHS = (3.0, 7.0)  # as a rule, and while the gain at the origin is wrong
_WRONG_GAIN = 0.3  # of the largest entry
_DEEPER_FROM = 0.25  # of the annealing; before that, every gain is wrong
_PROOF_SECTOR_FROM = 0.3  # the effort that repays the half minute which it takes to find
_PROOF_SHARE = 0.95  # of that sector; the rest is left to the proof
_NARROW = 0.1  # of an input's half range, at the edge of that sector's ellipsoid
_BEYOND_THE_LQR = 1.2
_SATURATED = 0.975  # of an input's limit; the tube MPC keeps a little in reserve
_PLANNING = "Choosing a gain and a Lyapunov function"

# Weights of the loss terms; the fit has 1.
_CORE_WEIGHT = 0.05
_SECTOR_WEIGHT = 0.7
_VISITED_WEIGHT = 0.5
_CONDITION_WEIGHTS = (0.5, 3.0)  # of V's decrease, and of the proof's sector


@dataclass(frozen=True, eq=False)
class Problem:
    """What stays fixed during a run.

    ``gain`` is the law near the operating point. The first of the ``conditions`` is that a
    Lyapunov function decreases. ``shove`` is the state after the hardest shove to train for.
    """

    scaled: ScaledPlant
    teacher: Teacher
    gain: Array
    sector: Sector | None
    conditions: tuple[SectorCondition, ...]
    tolerance: float
    patience: int
    shove: Array | None = None

    def shoved(self, random: np.random.Generator, count: int) -> Array:
        """Draw states just after a hard shove. Without a ``shove`` there are none."""
        states = 0.1 * self.scaled.state_box.sample(random, count)
        sizes = random.uniform(0.5, 1, (count, 1)) * random.choice([-1, 1], (count, 1))
        return states[:0] if self.shove is None else states + sizes * self.shove


@dataclass(frozen=True, eq=False)
class Corrections:
    """What the network's own behaviour has added to its training data.

    ``counterexamples`` are states at which a condition nearly failed. ``braking`` labels runs
    that just broke a limit, and ``recovery`` runs that did not return. Each has a weight.
    """

    counterexamples: Array
    braking: Labels
    recovery: Labels
    braking_weight: float = 0.02
    recovery_weight: float = 0.02

    @classmethod
    def none(cls, states: int, inputs: int) -> "Corrections":
        """Return those of a new network."""
        empty = Labels(np.empty((0, states)), np.empty((0, inputs)))
        return cls(empty.states, empty, empty)


def fit_tolerance(scaled: ScaledPlant) -> Array:
    """Return the error of each input that counts as a good fit, in the plant's units."""
    return np.array(scaled.plant.mpc.disturbance or TOLERANCE * scaled.input_scale)


def training_problem(
    scaled: ScaledPlant, deployment: Deployment | None, effort: float, progress: Progress = silent
) -> Problem:
    """Choose the teacher, label states, and choose the linear gain and the Lyapunov function.

    With a ``deployment``, the teacher is the tube MPC and V is for the linearisation.
    """
    progress(STAGE, 0.0)
    patience, sector = patience_for(scaled) // 2, None  # training ends its runs sooner
    teacher = choose_teacher(scaled, patience, effort, tube_only=deployment is not None)
    tolerance = float(np.clip(np.mean(fit_tolerance(scaled) / scaled.input_scale), 0.01, 0.1))
    progress(STAGE, 1.0)
    progress(_PLANNING, 0.0)
    if deployment is not None:
        inner = teacher.labels.states[:3000] * SECTOR
        sector = robust_sector(
            scaled, deployment, Labels(inner, tube_mpc(scaled, inner)), tolerance
        )
    gain = sector.gain if sector else scaled.lqr_gain
    labels = teacher.labels if sector else teacher.labels.before(teacher.visited)
    lyapunov = fitting_lyapunov(scaled, gain, labels, tolerance, linear=deployment is not None)
    conditions: list[SectorCondition] = [lyapunov]
    progress(_PLANNING, 0.3)
    if deployment is not None and effort >= _PROOF_SECTOR_FROM:
        conditions += _proof_sector(scaled, deployment, gain, teacher.labels)
    shove = _hardest_shove(scaled, deployment, patience) if deployment else None
    progress(_PLANNING, 1.0)
    return Problem(scaled, teacher, gain, sector, tuple(conditions), tolerance, patience, shove)


def _proof_sector(
    scaled: ScaledPlant, deployment: Deployment, gain: Array, labels: Labels
) -> list[SectorCondition]:
    """Return the condition that the deployment's own proof needs, if there is one."""
    x, u = scaled.state_scale, scaled.input_scale[:, None]
    states, inputs = labels.states[:12_000] * x, labels.inputs[:12_000] * u.T
    if (found := deployment.proof_sector(gain * u / x, states, inputs)) is None:
        return []
    parts = found.axes / x[:, None], found.gain * x / u, found.allowance * x / u.max()
    return [SectorCondition(*parts, _PROOF_SHARE, scaled.input_box)]


def _hardest_shove(scaled: ScaledPlant, deployment: Deployment, patience: int) -> Array:
    """Return the state after a shove somewhat harder than the hardest that the LQR survives."""
    direction = deployment.shove / scaled.state_scale
    starts = np.geomspace(0.2, 10, 100)[:, None] * direction / np.abs(direction).max()
    survived = run_from(scaled, scaled.lqr, starts, patience, settled=NEARLY_SETTLED).converged
    return np.asarray(_BEYOND_THE_LQR * starts[np.argmin(np.append(survived[1:], False))])


def _core_depth(problem: Problem, law: Network, annealing: float) -> float:
    """Return the logarithm of the factor by which the core's samples approach the origin.

    A network can hide a wrong gain, and with it an unstable equilibrium, inside the smallest
    samples. They then go deeper.
    """
    error = np.abs(law.gain(np.zeros(problem.gain.shape[1])) - problem.gain).max()
    hidden = annealing > _DEEPER_FROM and error > _WRONG_GAIN * np.abs(problem.gain).max()
    return _CORE_DEPTHS[int(hidden)]


def batch(
    problem: Problem,
    law: Network,
    corrections: Corrections,
    random: np.random.Generator,
    size: int,
    annealing: float,
) -> Targets:
    """Draw targets for the network ``law``, ``size`` of them for the fit.

    As ``annealing`` goes from 0 to 1, the fit gives up on outliers and the conditions weigh more.
    """
    scaled, teacher, bound = problem.scaled, problem.teacher, problem.tolerance
    knee, firmness = bound * 4 * 0.08**annealing, 30 ** (annealing - 0.5)
    parts = []

    def term(states: Array, low: Array, high: Array, weight: Array | float, bend: float) -> None:
        parts.append(targets(states, low, high, scaled.input_box, weight, bend))

    def near(labels: Labels, count: int, slack: float, weight: float, bend: float) -> None:
        some = labels.drawn(random, count)
        low, high = some.inputs - slack, some.inputs + slack
        if problem.sector is None:  # where the teacher uses a whole input, none can be spared
            least, most = scaled.input_box
            low = np.where(some.inputs > _SATURATED * most, most, low)
            high = np.where(some.inputs < _SATURATED * least, least, high)
        term(some.states, low, high, weight / count, bend)

    # Errors well within the tolerance are free, which leaves neurons for the others.
    near(teacher.labels, size, 0.6 * bound * annealing, 1.0, knee)

    # Errors count in proportion to the state, so that the gain is right at every scale.
    count = size // 8
    depth = np.exp(random.uniform(-_core_depth(problem, law, annealing), 0, count))
    core = teacher.labels.drawn(random, count).states * CORE
    shrink = 1 / np.maximum(scaled.terminal_gauge(core) / 0.4, 1)
    core *= (shrink * depth)[:, None]
    weight = _CORE_WEIGHT * firmness / count / (depth**2 * shrink)
    term(core, core @ problem.gain.T, core @ problem.gain.T, weight, 1.0)

    if problem.sector is None:
        near(teacher.visited, size // 2, 0.2 * bound * annealing, _VISITED_WEIGHT, 2 * knee)
    else:
        count, shrink = size // 2, random.uniform(CORE, SECTOR, size // 2)
        inner = teacher.labels.drawn(random, count).states * shrink[:, None]
        share = SECTOR_SHARE * np.minimum((shrink - CORE) / (COLLAR - CORE), 1)
        term(inner, *problem.sector.interval(inner, share), _SECTOR_WEIGHT * firmness / count, 1.0)

    hard = random.permutation(corrections.counterexamples)[: size // 4 * len(problem.conditions)]
    for condition, price in zip(problem.conditions, _CONDITION_WEIGHTS, strict=False):
        for states, count in ((condition.sample(random, size // 2), size // 2), (hard, size // 4)):
            states, low, high = condition.interval(states, law)
            level = np.square(states @ condition.to_ball.T).sum(axis=1)
            weight = price * firmness / count / (level + 0.03)  # as for the core
            if condition is not problem.conditions[0]:
                # The proof suffers most where its sector is narrowest.
                room = np.square(states @ condition.allowance.T).sum(axis=1) / (level + 1e-12)
                weight *= 1 + _NARROW**2 / room
            term(states, low, high, weight, 4 * bound)

    near(corrections.braking, size // 6, 0.5 * bound, corrections.braking_weight, 4 * bound)
    near(corrections.recovery, size // 6, 3 * bound, corrections.recovery_weight, 6 * bound)
    return joined(parts)
