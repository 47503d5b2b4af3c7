"""Plans a search by reachability: the equilibrium, a core, a safe paving, and a wider one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InvalidCertificateError
from sigi_common.progress import Progress
from sigi_model.controller_folder import Model
from sigi_model.loop import Loop
from sigi_model.robot.physics import Physics
from sigi_verification.certificate import Certificate
from sigi_verification.checker.claim import claimed_region
from sigi_verification.checker.exact import storable
from sigi_verification.checker.reach.arrival import seconds
from sigi_verification.checker.reach.core import Core, read_core
from sigi_verification.checker.reach.paving import Ball
from sigi_verification.checker.reach.proof import MAX_SUBSTEPS, read_chain_reach
from sigi_verification.checker.reach.system import System
from sigi_verification.checker.reach.zonotope import Frame
from sigi_verification.diagnosis import Obstruction, exhausted, explain, ruled_out
from sigi_verification.search.budget import Budget
from sigi_verification.search.reach.core import CoreSearch
from sigi_verification.search.reach.equilibrium import (
    enclosure,
    equilibria,
    local_jacobian,
    natural_axes,
    tidied,
)
from sigi_verification.search.reach.paving import PavingSearch
from sigi_verification.search.reach.simulation import Simulation
from sigi_verification.verdict import has_box, size_in_box

Proof = dict[str, Any]
_SAFE_SHARE = 0.65
_WORTH_WIDENING = 1.25
_SAMPLES = 20_000


def certificates(
    loop: Loop,
    model: Model,
    physics: Physics | None,
    named: Array | None,
    budget: Budget,
    progress: Progress,
) -> Iterator[Certificate | Obstruction]:
    """Yield ever larger certificates about the equilibrium nearest to ``named``, or why none is."""
    near = loop.plant.setpoint if named is None else named
    progress("core", 0.0)
    try:
        simulation = simulation_of(loop)
        found = equilibria(simulation, near)
        if obstruction := ruled_out(loop, found, near):
            yield obstruction
            return
        state, linearised = found[0], model == "linear" and not loop.is_linear
        if linearised:
            state = tidied(simulation, state, near)
            simulation = simulation_of(loop, state)
        start = core_proof(simulation, state, near, budget, fixed=linearised)
    except InvalidCertificateError as error:
        yield Obstruction(f"the checker cannot take this loop: {error}")
        return
    if start is None:
        yield explain(loop, state, exhausted(budget), found)
        return
    progress("core", 1.0)
    centre, proof = start
    certificate = Certificate(model, loop, physics, centre, proof)
    yield certificate
    core = read_core(simulation.system, centre, proof)
    budget.spend(2 * seconds(simulation.system, core.steps))  # it is checked with each certificate
    for paving in _pavings(_paving_search(loop, simulation, [core]), True, budget, progress):
        yield replace(certificate, proof=proof | {"paving": paving})


@np.errstate(all="ignore")
def simulation_of(loop: Loop, tangent_at: Array | None = None) -> Simulation:
    """Return the loop in floating point, with as many substeps as its rates need in the box."""
    box = loop.plant.state_box
    scale = np.where(np.isfinite(box.half_widths), box.half_widths, 1.0)
    system = System.of(loop, 1, tangent_at)
    if system.substep is None:
        return Simulation(system, scale)
    random, program, count = np.random.default_rng(0), system.program, system.states
    points = np.hstack([box.sample(random, 64), loop.plant.input_box.sample(random, 64)]).T
    points = np.vstack([points, random.uniform(-1, 1, (program.variables - len(points), 64))])
    radius = np.r_[1e-6 * scale, np.full(program.variables - count, 1e-12)][:, None]
    slopes = program.model(points, radius + 0 * points).terms[:, 1 : 1 + count] / radius[:count]
    slopes = np.abs(slopes.transpose(2, 0, 1))[np.isfinite(slopes).all(axis=(0, 1))]
    speed = np.quantile(np.abs(np.linalg.eigvals(slopes)).max(axis=1), 0.8) if len(slopes) else 0.0
    substeps = int(np.clip(math.ceil(min(speed * system.substep / 0.4, 1e6)), 1, MAX_SUBSTEPS))
    return Simulation(System.of(loop, substeps, tangent_at), scale)


@np.errstate(all="ignore")
def core_proof(
    simulation: Simulation, state: Array, near: Array, budget: Budget, fixed: bool = False
) -> tuple[Array, Proof] | None:
    """Return the equilibrium to state, and a proof of a core about it.

    With ``fixed``, the stated equilibrium must be ``state`` itself.
    """
    system = simulation.system
    state = state if fixed else tidied(simulation, state, near)
    axes = np.array(storable(natural_axes(local_jacobian(simulation, state), simulation.scale)))
    box, uncertain = enclosure(simulation, state), system.dimensions > system.states
    plans = [box] * (box is not None) + [None] * uncertain
    for place, radius in enumerate(plans):
        allowed = budget.part(1.0 if place + 1 == len(plans) else 0.7)
        core = CoreSearch(simulation, Frame(state, axes), radius, allowed).find()
        if core is not None:
            return state, {"kind": "reach", "substeps": system.substeps, "core": core}
    return None


def paved_chain(chain: Certificate, budget: Budget, progress: Progress) -> Iterator[Certificate]:
    """Yield a chain's certificate with a paving added, if one is found.

    A chain's region is invariant and a paving is not. So the cells add only to the safe part,
    unless they make the region much larger.
    """
    loop, region = chain.loop, claimed_region(chain)
    if not has_box(loop):
        return
    balls = read_chain_reach(loop, region.shape.cover, len(region.safe.cover), {}).inner
    search = _paving_search(loop, simulation_of(loop), balls)
    wanted = size_in_box(region.shape, loop, _SAMPLES) + math.log10(_WORTH_WIDENING)
    wider = wanted < 0 and search.start(False, budget) > 10**wanted
    for paving in _pavings(search, wider, budget, progress):
        larger = replace(chain, proof=chain.proof | {"paving": paving, "widens": True})
        if size_in_box(claimed_region(larger).shape, loop, _SAMPLES) > wanted:
            yield larger
        elif search.safe_rank:
            safe = search.document(safe_only=True)
            yield replace(chain, proof=chain.proof | {"paving": safe, "widens": False})


def _paving_search(
    loop: Loop, simulation: Simulation, inner: Sequence[Core | Ball]
) -> PavingSearch:
    if not has_box(loop):
        return PavingSearch(
            simulation, replace(inner[0].frame, axes=64 * inner[0].frame.axes), inner
        )
    # Just inside the box, so that rounding does not put a cell at its edge beyond the limits.
    box = loop.plant.state_box
    half = box.half_widths - 1e-10 * (box.half_widths + np.abs(box.centre))
    return PavingSearch(simulation, Frame(box.centre, np.diag(half)), inner)


def _pavings(
    search: PavingSearch, wider: bool, budget: Budget, progress: Progress
) -> Iterator[Proof]:
    """Yield the paving of safe cells and, if ``wider``, of others; also after Ctrl-C."""
    interrupted = False
    try:
        if np.isfinite(search.system.constraints.high).any() and search.inner[0].safe:
            search.grow(True, _SAFE_SHARE if wider else 1.0, budget, progress)
        if wider:
            search.grow(False, 1.0, budget, progress)
    except KeyboardInterrupt:
        interrupted = True
    if search.rank:
        budget.spend(search.checking)
        yield search.document()
    if interrupted:
        raise KeyboardInterrupt
