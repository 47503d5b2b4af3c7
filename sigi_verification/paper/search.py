"""Searching over the size of Q for ever larger proofs.

Q grows until the first program fails or the region shrinks, and is then bisected. The search runs
in the basis ``states`` first and then in the chosen one, until the budget ends or nothing grows.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError, InvalidCertificateError, RefusalError, quoted
from sigi_common.progress import Progress, silent
from sigi_model.loop import Loop
from sigi_verification.checker import sos
from sigi_verification.checker.equilibrium import Equilibrium
from sigi_verification.checker.exact import storable
from sigi_verification.checker.sos_region import MAX_KINKS, Claim, read_claim, sublevel
from sigi_verification.paper.ellipsoid import directions, unit_set
from sigi_verification.paper.lifting import lift
from sigi_verification.search.budget import Budget

BASES = ("states", "neurons", "quartic")
"""Each holds the one before it. docs/concepts/paper-method.md lists their monomials."""

MAX_GRAM = 84  # a solver's memory grows with the fourth power of this order
_SAMPLES = 8192
_ATTEMPT_WORK, _KINK_WORK = 0.02, 0.01  # to build the identities and to check them
_GAIN = 0.01  # in the logarithm of volume, as are the next four
_COARSE, _FINE = 0.4, 0.08
_FIRST_STEP, _LATER_STEP = 1.4, 0.4
_RANGE = 1e6  # of Q's radius, to either side of the first guess


@dataclass(frozen=True, eq=False)
class _Found:
    proof: dict
    size: float
    """The logarithm of D's volume, relative to the first guess."""
    score: float
    """The logarithm of the region's volume within the limits, on the same scale."""
    emphasis: Array
    """How much the region's volume gains from lowering V, in each direction."""


def proofs(
    loop: Loop,
    equilibrium: Equilibrium,
    budget: Budget,
    progress: Progress = silent,
    basis: str = BASES[-1],
) -> Iterator[dict]:
    """Yield ever larger proofs, until the budget is spent or until none is larger.

    The smallest basis comes first, as its proofs cost far less and hold in ``basis`` too.
    """
    if basis not in BASES:
        raise InputError("--basis", "", f"is {quoted(basis)}", f"use one of {', '.join(BASES)}")
    if loop.network.activation != "relu":
        raise RefusalError("the paper's method covers ReLU networks only; use --method best")
    unit, states = unit_set(loop, equilibrium.centre), len(loop.A)
    limits = np.ones(states) if loop.state_limits is None else loop.state_limits
    guess = unit.axes * 0.5 / np.max(np.linalg.norm(unit.axes, axis=1) / limits)
    best = None
    for name in dict.fromkeys((BASES[0], basis)):
        scores: dict[float, float] = {}
        step = _FIRST_STEP if best is None else _LATER_STEP
        size: float | None = 0.0 if best is None else best.size
        while size is not None and abs(size) < states * np.log(_RANGE):
            if budget.exhausted:
                return
            progress(f"SOS programs, basis {name}", budget.progress)
            frame = np.array(storable(guess * np.exp(size / states)))
            emphasis = np.ones(_SAMPLES) if best is None else best.emphasis
            proof = attempt(loop, equilibrium, frame, name, budget, emphasis)
            found = None if proof is None else _measured(loop, equilibrium, proof, size)
            scores[size] = -np.inf if found is None else found.score
            if found is not None and (best is None or found.score > best.score + _GAIN):
                best = found
                yield found.proof
            size = _next_size(scores, step, _FINE if name == basis else _COARSE)


def attempt(
    loop: Loop,
    equilibrium: Equilibrium,
    frame: Array,
    basis: str,
    budget: Budget,
    emphasis: Array | None = None,
) -> dict | None:
    """Solve the programs on D = {equilibrium + frame y : |y| <= 1}; return a checked proof."""
    from sigi_verification.paper import programs  # cvxpy is an extra, and slow to load

    chosen = programs.Basis(neurons=basis != "states", quartic=basis == "quartic")
    lifting = lift(loop, equilibrium, frame)
    budget.spend(_ATTEMPT_WORK + _KINK_WORK * lifting.kinks)
    if lifting.kinks > MAX_KINKS or chosen.size(len(frame), lifting.kinks) > MAX_GRAM:
        return None
    fitted = programs.fit_q(lifting, budget)
    if fitted is None:
        return None
    alpha, depths = fitted["alpha"], np.array([neuron["depth"] for neuron in lifting.neurons])
    bare = sublevel(loop, equilibrium, Claim(frame, alpha, depths, np.zeros((0, 0)), 0, 0, 0))
    edge = bare.variables(bare.centre + directions(len(frame), _SAMPLES) @ bare.cover[0].axes.T)
    if emphasis is not None:
        edge *= np.sqrt(emphasis)[:, None]
    decrease = programs.find_decrease(lifting, alpha, chosen, edge, budget)
    if decrease is None:
        return None
    level = programs.find_level(lifting, alpha, chosen, np.array(decrease["lyapunov"]), budget)
    if level is None:
        return None
    proof = {"kind": "sos", "basis": basis, "frame": frame.tolist(), "neurons": lifting.neurons}
    proof |= fitted | decrease | level
    try:
        sos.check(loop, equilibrium, proof)
    except InvalidCertificateError:
        return None  # an inaccurate answer of the solver, near the edge of feasibility
    return proof


def _measured(loop: Loop, equilibrium: Equilibrium, proof: dict, size: float) -> _Found:
    """Estimate the volume along fixed rays, as if V grew with the square of the distance."""
    region = sublevel(loop, equilibrium, read_claim(loop, proof))
    states, claim = len(loop.A), region.claim
    rays = directions(states, _SAMPLES) @ region.cover[0].axes.T
    lengths = np.minimum(np.sqrt(claim.level / region.value(region.centre + rays)), 1.0)
    emphasis = lengths ** (states + 2)
    if loop.state_limits is not None:
        lengths = np.minimum(lengths, 1 / np.max(np.abs(rays) / loop.state_limits, axis=1))
    share = np.mean(lengths**states) * claim.alpha ** (states / 2)
    return _Found(proof, size, size + float(np.log(share)), emphasis)


def _next_size(scores: dict[float, float], step: float, resolution: float) -> float | None:
    """Bracket the size of the best score, then halve the gaps beside it."""
    sizes = sorted(scores)
    top = max(scores.values())
    if top == -np.inf:
        return sizes[0] - step * 2 ** (len(sizes) - 1)
    peak = next(size for size in sizes if scores[size] > top - _GAIN)
    index = sizes.index(peak)
    if peak == sizes[-1]:
        return peak + step * max(1, len(sizes) - 2)
    gaps = [sizes[index + 1] - peak]
    if scores[sizes[index + 1]] > -np.inf or gaps[0] <= resolution:
        # Near the edge of feasibility V loses its shape, so the peak may lie below.
        gaps.append(sizes[index - 1] - peak if index else -2 * step)
    widest = max(gaps, key=abs)
    return peak + widest / 2 if abs(widest) > resolution else None
