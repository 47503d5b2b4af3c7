"""The default recipe: Gauss-Newton on the fit and the proof's conditions together.

Small ReLU networks end in very different local minima. So several start, and after each stage
the better ones go on.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from sigi_common.cluster import ParallelMap
from sigi_common.progress import Progress
from sigi_model.loop import Loop
from sigi_model.robot.loop import robot_loop
from sigi_synthesis.training.checkpoint import Checkpoint
from sigi_synthesis.training.gauss_newton import Iterate, improved
from sigi_synthesis.training.lessons import (
    Course,
    Experience,
    batch,
    falling_cone,
    with_counterexamples,
    with_runs,
)
from sigi_synthesis.training.odd import OddPerceptron
from sigi_synthesis.training.perceptron import Perceptron
from sigi_synthesis.training.quality import outcomes
from sigi_synthesis.training.threads import one_quick_thread
from sigi_verification.search.falsifier import Falsifier

# Per stage: networks, rounds, samples of the fit in a step, and the maturity at its end.
STAGES = (
    (36, 2, 2000, 0.3),
    (12, 2, 3000, 0.5),
    (4, 4, 5000, 0.7),
    (2, 6, 8000, 0.9),
    (1, 5, 16000, 1.0),
)
STEPS = 30  # in a round, which begins with runs of the loop and ends with a checkpoint
KINK_PRICE = 1e-3  # V^2, at maturity

Candidate = tuple[Iterate, Experience]


def fit_default(
    shape: Perceptron,
    course: Course,
    *,
    effort: float,
    seed: int,
    checkpoint: Checkpoint,
    progress: Progress,
    share: ParallelMap = map,
) -> Tensor:
    """Return the weights of the best network."""
    net, plan = OddPerceptron(shape), _plan(effort)
    work = np.cumsum([0] + [count * (size + 2000) for count, size, _, _ in plan])
    done, candidates = _resumed(checkpoint) or (0, [])
    for index in range(0 if done else plan[0][0]):
        free = net.initial(np.random.default_rng([seed, index, 2]))
        candidates.append((Iterate(free), Experience.none()))
    for number, (count, size, start, end) in list(enumerate(plan))[done:]:
        if count < len(candidates):
            demerits = list(share(partial(_demerit, net, course, start), candidates))
            candidates = [candidates[i] for i in np.argsort(demerits, kind="stable")[:count]]
        tasks = [(one, [seed, number, index, 3]) for index, one in enumerate(candidates)]
        trained = share(partial(_round, net, course, size, start, end), tasks)
        for index, mark in enumerate(np.linspace(work[number], work[number + 1], count + 1)[:-1]):
            progress("Training", mark / work[-1])
            candidates[index] = next(trained)
        _save(checkpoint, number + 1, candidates)
    progress("Training", 1.0)
    return net.weights(candidates[0][0].free)


def _plan(effort: float) -> list[tuple[int, int, float, float]]:
    """Return each round's networks, samples, and first and last maturity."""
    plan, start = [], 0.0
    for count, rounds, size, end in STAGES:
        count = max(1, round(count * effort**0.5)) if count > 1 else 1
        marks = np.linspace(start, end, max(1, round(rounds * effort**0.5)) + 1).tolist()
        size = round(size * min(1.0, max(effort**0.5, 0.1)))
        plan += [(count, size, *span) for span in pairwise(marks)]
        start = end
    return plan


def _loop(net: OddPerceptron, course: Course, iterate: Iterate) -> Loop:
    network = net.shape.network(net.weights(iterate.free), course.design.state_limits)
    return robot_loop(course.robot, network)


@one_quick_thread()
def _round(
    net: OddPerceptron,
    course: Course,
    size: int,
    start: float,
    end: float,
    task: tuple[Candidate, list[int]],
) -> Candidate:
    (iterate, experience), rng = task[0], np.random.default_rng(task[1])
    loop = _loop(net, course, iterate)
    cone, experienced = falling_cone(course, loop), start > 0.25  # earlier failures teach nothing
    kink_price = KINK_PRICE if net.shape.activation == "relu" else 0.0
    if experienced:
        experience = with_runs(course, loop, experience, rng)
    for step, maturity in enumerate(np.linspace(start, end, STEPS)):
        if experienced and step % 6 == 0:
            experience = with_counterexamples(course, _loop(net, course, iterate), experience, rng)
        lesson = batch(course, cone, experience, rng, size, maturity)
        iterate = improved(net, iterate, lesson, kink_price * 30 ** (maturity - 1))
    return iterate, experience


@one_quick_thread()
def _demerit(net: OddPerceptron, course: Course, maturity: float, candidate: Candidate) -> float:
    """Return the share of misfits, plus the faults that there has been time to train away."""
    loop, scale = _loop(net, course, candidate[0]), course.design.state_limits
    states, voltages = course.states[:40_000] * scale, course.voltages[:40_000]
    errors = np.abs(loop.control(states)[:, 0] - voltages)
    stray = np.abs(loop.network.gain(np.zeros(4))[0] * scale / course.sector.gain - 1).max()
    demerit = np.mean(errors > course.robot.mpc.disturbance) + 0.1 * max(stray - 0.15, 0)
    rng = np.random.default_rng(0)
    if maturity > 0.4:
        converged, kept = outcomes(loop, course.robot, rng.uniform(-scale, scale, (3000, 4)))
        demerit -= kept.mean() + 0.2 * converged.mean()
    if maturity > 0.8:
        demerit -= 0.01 * Falsifier(4, rng).level(course.falling(loop), 1.0)
    return float(demerit)


def _save(checkpoint: Checkpoint, rounds: int, candidates: list[Candidate]) -> None:
    arrays: dict[str, object] = {}
    for index, (iterate, experience) in enumerate(candidates):
        parts = vars(replace(iterate, free=iterate.free.numpy())) | vars(experience)
        arrays |= {f"{name}{index}": value for name, value in parts.items()}
    checkpoint.save(rounds=rounds, count=len(candidates), **arrays)


def _resumed(checkpoint: Checkpoint) -> tuple[int, list[Candidate]] | None:
    stored = checkpoint.load()
    if stored is None:
        return None
    return int(stored["rounds"]), [
        (
            Iterate(
                torch.tensor(stored[f"free{n}"]),
                float(stored[f"damping{n}"]),
                float(stored[f"loss{n}"]),
            ),
            Experience(stored[f"hard{n}"], stored[f"visited{n}"], stored[f"lost{n}"]),
        )
        for n in range(int(stored["count"]))
    ]
