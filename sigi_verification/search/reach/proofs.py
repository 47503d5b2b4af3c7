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
from sigi_verification.checker.exact import storable
from sigi_verification.checker.reach.arrival import seconds
from sigi_verification.checker.reach.core import read_core
from sigi_verification.checker.reach.paving import Target
from sigi_verification.checker.reach.proof import MAX_SUBSTEPS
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

Proof = dict[str, Any]
_SAFE_SHARE = 0.55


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
    centre, proof = start
    yield Certificate(model, loop, physics, centre, proof)
    for larger in paved_core(simulation, centre, proof, budget, progress):
        yield Certificate(model, loop, physics, centre, larger)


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
        allowed = budget.part(1 / (len(plans) - place))
        core = CoreSearch(simulation, Frame(state, axes), radius, allowed).find()
        if core is not None:
            return state, {"kind": "reach", "substeps": system.substeps, "core": core}
    return None


def paved_core(
    simulation: Simulation, centre: Array, proof: Proof, budget: Budget, progress: Progress
) -> Iterator[Proof]:
    """Yield a core's proof with ever more pavings."""
    core = read_core(simulation.system, centre, proof)
    return paved(simulation, proof, [core], core.frame, budget, progress)


def paved(
    simulation: Simulation,
    proof: Proof,
    inner: Sequence[Target],
    basis: Frame,
    budget: Budget,
    progress: Progress,
    safe_share: float = _SAFE_SHARE,
) -> Iterator[Proof]:
    """Yield a proof of the ``inner`` sets with a safe paving added, and then with another."""
    system, targets = simulation.system, list(inner)
    low, high = (each[: system.states] for each in system.constraints[1:])
    if np.isfinite(high - low).all():
        # Just inside the box, so that rounding does not put a cell at its edge beyond the limits.
        half = (high - low) / 2
        frame = Frame((high + low) / 2, np.diag(half - 1e-10 * (half + np.abs(high + low))))
    else:
        frame = replace(basis, axes=64 * basis.axes)
    radius = np.abs(np.linalg.eigvals(local_jacobian(simulation, basis.centre))).max()
    depth = math.log(np.abs(basis.inverse @ frame.axes).sum(axis=1).max() + 1)
    horizon = int(np.clip(100 + (4 + depth) / max(1 - radius, 1e-4), 200, 8000))
    limited = np.isfinite(system.constraints.high).any() and any(each.safe for each in inner)
    for safe in (True, False) if limited else (False,):
        allowed = budget.part(safe_share if safe else 1.0)
        if allowed.exhausted:
            continue
        search, interrupted = PavingSearch(simulation, frame, basis, targets, safe, horizon), False
        try:
            while search.grow(allowed):
                progress("safe cells" if safe else "converging cells", allowed.progress)
        except KeyboardInterrupt:
            interrupted = True
        document = search.document()
        if document is not None:
            budget.spend(seconds(system, np.array(document["steps"])))
            proof = proof | {"pavings": [*proof.get("pavings", []), document]}
            targets.append(search.paving)
            yield proof
        if interrupted:
            raise KeyboardInterrupt
