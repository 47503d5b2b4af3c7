"""The default recipe: Gauss-Newton on the fit and the proof's conditions together.

Small ReLU networks end in very different local minima, so training uses successive halving from
several starts. Of the last rounds, the one that does best in closed loop is kept.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sigi_common.cluster import ParallelMap
from sigi_common.progress import Progress
from sigi_model.network import Network
from sigi_synthesis.runs import run_from
from sigi_synthesis.training.checkpoint import Checkpoint
from sigi_synthesis.training.corrections import with_counterexamples, with_runs
from sigi_synthesis.training.gauss_newton import Iterate, improved
from sigi_synthesis.training.initialisation import linear_start
from sigi_synthesis.training.loss_terms import Corrections, Problem, batch
from sigi_synthesis.training.perceptron import Perceptron
from sigi_synthesis.training.teacher import NEARLY_SETTLED, Labels
from sigi_synthesis.training.threads import one_quick_thread
from sigi_synthesis.training.tied import TiedPerceptron

# Per stage: networks, rounds, samples of the fit in a step, and the annealing at its end.
STAGES = ((6, 1, 1500, 0.25), (2, 2, 2000, 0.5), (1, 4, 3000, 0.8), (1, 4, 5000, 1.0))
STEPS = 24  # in a round, which begins with runs of the loop and ends with a checkpoint
# A proof's sector is narrow. It takes more steps, and a full annealing would cost much of the fit.
SECTOR_STAGES = ((3, 1, 1500, 0.25), (1, 1, 2000, 0.4), (1, 3, 4000, 0.7), (1, 3, 8000, 0.9))
SECTOR_STEPS = 48
KINK_PRICE = 2.5e-4  # when the annealing ends
# Large weights that cancel each other make the zonotopes of a proof by reachability loose.
WEIGHT_DECAY = 3e-6
SCORE = {
    "converged": 1.0,  # the share of the box from which runs converge,
    "safe": 1.0,  # and also keep the limits
    "shoves": 0.1,  # the share of hard shoves that are survived
    "fit": 0.1,  # the share of the labels that are met within the tolerance
    "level": 0.04,  # up to which each condition holds
    "gain_error": -0.1,  # at the operating point, beyond a tenth
    "unstable": -1.0,  # there
    "kink": -0.05,  # a ReLU that switches there hinders the proof
}
_CORRECTED_FROM = 0.2  # of the annealing; earlier failures teach nothing
_KEPT_FROM = 0.5
_LABELLED = ("braking", "recovery")


@dataclass(frozen=True)
class Round:
    """How many networks train on how many samples in how many steps, and the annealing."""

    networks: int
    size: int
    steps: int
    start: float
    end: float


@dataclass(frozen=True, eq=False)
class Candidate:
    """A network in training, and the best free weights that it has had, with their score."""

    iterate: Iterate
    corrections: Corrections
    best: Tensor
    score: float = -np.inf


def fit_default(
    shape: Perceptron,
    problem: Problem,
    *,
    effort: float,
    seed: int,
    checkpoint: Checkpoint,
    progress: Progress,
    share: ParallelMap = map,
) -> Network:
    """Return the best network, from scaled states to scaled inputs."""
    scaled, rounds = problem.scaled, _schedule(effort, len(problem.conditions) > 1)
    net = TiedPerceptron(shape, scaled.is_odd)
    work = np.cumsum([0] + [one.networks * (one.size + 2000) for one in rounds])
    done, candidates = _resumed(checkpoint) or (0, [])
    for index in range(0 if done else rounds[0].networks):
        random, states = np.random.default_rng([seed, index, 2]), problem.teacher.labels.states
        free = linear_start(net, problem.gain, states[:2000], scaled.terminal_rows, random)
        candidates.append(Candidate(Iterate(free), Corrections.none(*scaled.sizes), free))
    for number, this in list(enumerate(rounds))[done:]:
        candidates = sorted(candidates, key=lambda one: -one.score)[: this.networks]
        tasks = [(one, [seed, number, index, 3]) for index, one in enumerate(candidates)]
        trained = (share if len(tasks) > 1 else map)(partial(_train, net, problem, this), tasks)
        for index, mark in enumerate(
            np.linspace(work[number], work[number + 1], len(tasks) + 1)[:-1]
        ):
            progress("Training", mark / work[-1])
            candidates[index] = next(trained)
        _save(checkpoint, number + 1, candidates)
    progress("Training", 1.0)
    return shape.network(net.weights(candidates[0].best))


def _schedule(effort: float, in_sector: bool) -> list[Round]:
    stages, steps = (SECTOR_STAGES, SECTOR_STEPS) if in_sector else (STAGES, STEPS)
    schedule, start = [], 0.0
    for count, rounds, size, end in stages:
        count = max(1, round(count * effort**0.5)) if count > 1 else 1
        marks = np.linspace(start, end, max(1, round(rounds * effort**0.5)) + 1).tolist()
        size = round(size * np.clip(effort**0.5, 0.15, 2))
        schedule += [Round(count, size, steps, *span) for span in pairwise(marks)]
        start = end
    return schedule


@one_quick_thread()
def _train(
    net: TiedPerceptron, problem: Problem, this: Round, task: tuple[Candidate, list[int]]
) -> Candidate:
    """Train one network for one round."""
    candidate, random = task[0], np.random.default_rng(task[1])
    iterate, corrections = candidate.iterate, candidate.corrections
    kink_price = KINK_PRICE if net.shape.activation == "relu" else 0.0
    for step, annealing in enumerate(np.linspace(this.start, this.end, this.steps)):
        law = net.shape.network(net.weights(iterate.free))
        if this.start > _CORRECTED_FROM and step == 0:
            corrections = with_runs(problem, law, corrections, random, min(this.size // 2, 1500))
        if this.start > _CORRECTED_FROM and step % 6 == 0:
            corrections = with_counterexamples(problem, law, corrections, random)
        drawn = batch(problem, law, corrections, random, this.size, annealing)
        iterate = improved(net, iterate, drawn, kink_price * 30 ** (annealing - 1), WEIGHT_DECAY)
    terms = _assess(net, problem, this, iterate.free)
    score = sum(SCORE[name] * value for name, value in terms.items())
    if this.start >= _KEPT_FROM and score < candidate.score:
        return replace(candidate, iterate=iterate, corrections=corrections)
    return Candidate(iterate, corrections, iterate.free, score)


def _assess(net: TiedPerceptron, problem: Problem, this: Round, free: Tensor) -> dict[str, float]:
    """Return the terms of a network's score, each measured on the same states every time."""
    scaled, network = problem.scaled, net.shape.network(net.weights(free))
    labels, random = problem.teacher.labels, np.random.default_rng(1)
    errors = np.clip(network(labels.states[:20_000]), *scaled.input_box) - labels.inputs[:20_000]
    gain = network.gain(np.zeros(scaled.sizes[0]))
    terms = {
        "fit": np.mean(np.abs(errors).max(axis=1) <= problem.tolerance),
        "gain_error": max(np.abs(gain - problem.gain).max() / np.abs(problem.gain).max() - 0.1, 0),
        "unstable": np.abs(scaled.poles(gain)).max() >= 1,
    }
    if this.end > _CORRECTED_FROM:
        starts = scaled.state_box.sample(random, min(2 * this.size, 3000))
        runs = run_from(scaled, network, starts, problem.patience, settled=NEARLY_SETTLED)
        terms["converged"], terms["safe"] = runs.converged.mean(), runs.safe.mean()
        if len(starts := problem.shoved(random, 200)):
            runs = run_from(scaled, network, starts, problem.patience, settled=NEARLY_SETTLED)
            terms["shoves"] = runs.converged.mean()
        terms["level"] = sum(each.level(network, random) for each in problem.conditions)
        terms["kink"] = net.shape.activation == "relu" and net.kink_distances(free).min() < 0.005
    return {name: float(value) for name, value in terms.items()}


def _save(checkpoint: Checkpoint, rounds: int, candidates: list[Candidate]) -> None:
    arrays: dict[str, Any] = {}
    for index, one in enumerate(candidates):
        parts = vars(one.iterate) | vars(one.corrections) | {"best": one.best, "score": one.score}
        for name, value in parts.items():
            whole = np.hstack([value.states, value.inputs]) if isinstance(value, Labels) else value
            arrays[f"{name}{index}"] = whole.numpy() if isinstance(whole, Tensor) else whole
    checkpoint.save(rounds=rounds, count=len(candidates), **arrays)


def _resumed(checkpoint: Checkpoint) -> tuple[int, list[Candidate]] | None:
    stored = checkpoint.load()
    if stored is None:
        return None

    def candidate(n: int) -> Candidate:
        found = stored[f"counterexamples{n}"]
        labels = [Labels(*np.hsplit(stored[f"{k}{n}"], [found.shape[1]])) for k in _LABELLED]
        weights = [float(stored[f"{kind}_weight{n}"]) for kind in _LABELLED]
        return Candidate(
            Iterate(torch.tensor(stored[f"free{n}"]), float(stored[f"damping{n}"])),
            Corrections(found, labels[0], labels[1], *weights),
            torch.tensor(stored[f"best{n}"]),
            float(stored[f"score{n}"]),
        )

    return int(stored["rounds"]), [candidate(n) for n in range(int(stored["count"]))]
