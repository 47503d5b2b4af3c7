"""Searches for a certificate, and keeps the largest that the checker accepts."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from sigi_common.arrays import Array
from sigi_common.cluster import parallel_map
from sigi_common.errors import InputError, InvalidCertificateError, RefusalError, quoted
from sigi_common.progress import Progress, silent
from sigi_model.controller_folder import own_model
from sigi_model.loop import Loop
from sigi_model.loop_file import loop_document, parse_loop
from sigi_model.robot.assumptions import assumptions_for
from sigi_model.robot.closed_loop import Assumptions
from sigi_model.robot.physics import Physics
from sigi_model.robot.settings import Robot
from sigi_verification.certificate import Certificate
from sigi_verification.checker.claim import check_certificate
from sigi_verification.checker.plant import is_model_of
from sigi_verification.checker.robust import prove_rest
from sigi_verification.diagnosis import Obstruction, exhausted, explain, find_target
from sigi_verification.paper import search as paper
from sigi_verification.region import Region
from sigi_verification.search import chaining, robust
from sigi_verification.search.budget import Budget, chosen_budget
from sigi_verification.search.reach import proofs as reach
from sigi_verification.search.splitting import Map
from sigi_verification.trust import remember_verdict
from sigi_verification.verdict import Verdict, has_box, measured
from sigi_verification.volume import volume

Method = Literal["best", "paper"]
DEFAULT_BUDGET = 300.0
_CHAIN_SHARE = 0.7
_LEAST_CHAIN = 10.0  # of a smaller budget, cells get only what the ellipsoids leave


def verify(
    loop: Loop,
    physics: Physics | None = None,
    *,
    model: Literal["linear", "nonlinear"] | None = None,
    method: Method = "best",
    budget: float = DEFAULT_BUDGET,
    work: float | None = None,
    equilibrium: ArrayLike | None = None,
    basis: str = paper.BASES[-1],
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Verdict:
    """Prove from which states x+ = plant(x, clip(net(x))) converges, and return a ``Verdict``.

    The search takes about ``budget`` seconds. ``work`` replaces them by counted work, about a
    second of one core a unit, so that the result does not depend on the machine's speed. Ctrl-C
    returns the best proof so far, and finding none raises nothing. By default the ``model`` is the
    plant as written; ``linear`` linearises it. ``method`` is best or paper, which takes a
    ``basis``. The proof is about the equilibrium nearest to ``equilibrium``, by default to the set
    point. ``physics``, as in ``robot.physics``, ties it to a robot. ``scheduler`` is a Dask
    cluster's address.
    """
    if method not in ("best", "paper"):
        raise InputError("method", "", f"is {quoted(method)}", "use best or paper")
    if basis not in paper.BASES:
        raise InputError("basis", "", f"is {quoted(basis)}", f"use one of {', '.join(paper.BASES)}")
    if model not in (None, "linear", "nonlinear"):
        raise InputError("model", "", f"is {quoted(model)}", "use linear or nonlinear")
    loop, near = _validated(loop, physics), _named_state(loop, equilibrium)
    claimed = model or own_model(loop)
    if claimed == "nonlinear" and physics is not None:
        problem = "is nonlinear, but a robot's loop holds only its linearisation"
        raise InputError("model", "", problem, "use robust for the nonlinear robot")
    by_cells = claimed == "nonlinear" or not loop.is_linear
    if by_cells and method == "paper":
        problem = "paper is for the linear model of a loop with the matrices A and B"
        raise InputError("method", "", problem, "use best")

    def certificates(allowed: Budget, share: Map) -> Iterator[Certificate | Obstruction]:
        if by_cells:
            yield from reach.certificates(loop, claimed, physics, near, allowed, progress)
            return
        target, last = find_target(loop, near), None
        if not isinstance(target, Obstruction):
            if method == "paper":
                proofs = paper.proofs(loop, target, allowed, progress, basis)
            else:
                ellipsoids = allowed.part(_CHAIN_SHARE, least=min(allowed.left, _LEAST_CHAIN))
                proofs = chaining.proofs(loop, target, ellipsoids, progress, share)
            for proof in proofs:
                yield (last := Certificate("linear", loop, physics, target.centre, proof))
        state = target.equilibrium if isinstance(target, Obstruction) else target.centre
        if method == "best" and state is not None and not allowed.exhausted:
            if last is not None:
                yield from reach.paved_chain(last, allowed, progress)
                return
            # No quadratic falls at every step, or the equilibrium does not suit one.
            for found in reach.certificates(loop, claimed, physics, state, allowed, progress):
                if isinstance(found, Certificate):
                    yield (last := found)
        if isinstance(target, Obstruction):
            yield target
        elif last is None:
            yield explain(loop, target.centre, exhausted(allowed))

    return _best(loop, certificates, chosen_budget(budget, work), scheduler)


def verify_robust(
    loop: Loop,
    robot: Robot,
    *,
    budget: float = DEFAULT_BUDGET,
    work: float | None = None,
    equilibrium: ArrayLike | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    assumptions: Assumptions | None = None,
) -> Verdict:
    """Prove from which states the network balances the nonlinear, uncertain, delayed robot.

    By default the ``assumptions`` are the robot's. If they cannot all be proved, the search covers
    less driving, and after that smaller errors. The other arguments are as in ``verify``.
    """
    loop, physics = _validated(loop, robot.physics), robot.physics
    wanted, near = assumptions or assumptions_for(robot), _named_state(loop, equilibrium)

    def certificates(allowed: Budget, share: Map) -> Iterator[Certificate | Obstruction]:
        target = find_target(loop, near)
        if isinstance(target, Obstruction):
            yield target
            return
        rest, found = prove_rest(loop, target.centre), False
        for covered, proof in robust.proofs(loop, robot, wanted, rest, allowed, progress, share):
            found = True
            yield Certificate("robust", loop, physics, rest.centre, proof, covered.model_dump())
        if not found:
            yield Obstruction(exhausted(allowed))

    return _best(loop, certificates, chosen_budget(budget, work), scheduler)


def _validated(loop: Loop, physics: Physics | None) -> Loop:
    """Return the loop exactly as a checker will read it from the certificate's file."""
    loop = parse_loop(loop_document(loop), "the loop")
    if physics is not None and not is_model_of(loop, physics):
        remedy = "give the robot that it was made for, or verify robot_loop(robot, loop.network)"
        raise InputError("the loop", "A, B", "are not this robot's", remedy)
    return loop


def _named_state(loop: Loop, equilibrium: ArrayLike | None) -> Array | None:
    if equilibrium is None:
        return None
    count = len(loop.plant.state_names)
    with suppress(TypeError, ValueError):
        state = np.array(equilibrium, dtype=np.float64).ravel()
        if len(state) == count and (np.abs(state) < 1e12).all():
            return state
    remedy = f"give one number below 1e12 for each of the loop's {count} states"
    raise InputError("equilibrium", "", f"is {quoted(equilibrium)}", remedy)


def _best(
    loop: Loop,
    search: Callable[[Budget, Map], Iterator[Certificate | Obstruction]],
    budget: Budget,
    scheduler: str | None,
) -> Verdict:
    start, interrupted = time.monotonic(), False
    best: tuple[float, Certificate, Region] | None = None
    proved: set[str] = set()
    obstruction = Obstruction("the search was interrupted before a proof was found")
    try:
        with ExitStack() as stack:
            for found in search(budget, _lazy_map(stack, scheduler)):
                if isinstance(found, Obstruction):
                    obstruction = found
                    continue
                try:
                    region = check_certificate(found, proved)
                except InvalidCertificateError as error:
                    obstruction = Obstruction(f"the checker refused the proof: {error}")
                    continue
                # A chain only grows, and a robust proof only sharpens; SOS regions are rivals.
                size = (
                    volume(region.shape, loop.state_limits, 20_000).value
                    if found.proof["kind"] == "sos"
                    else 0.0
                )
                if best is None or size >= best[0]:
                    best = size, replace(found, statement=region.statement), region
    except RefusalError as error:
        obstruction = Obstruction(str(error))
    except KeyboardInterrupt:
        interrupted = True
    verdict = Verdict(False, 0.0, reason=obstruction.reason, trajectory=obstruction.trajectory)
    if best is not None:
        remember_verdict(best[1])
        verdict = measured(*best[1:])
    elif has_box(loop):
        verdict = replace(verdict, box_share=0.0, safe_box_share=0.0)
    return replace(verdict, seconds=time.monotonic() - start, interrupted=interrupted)


def _lazy_map(stack: ExitStack, scheduler: str | None) -> Map:
    """Return a parallel map whose local workers start only when there is work for them."""
    maps: list[Map] = [stack.enter_context(parallel_map(scheduler))] if scheduler else []

    def share(function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
        if not maps:
            maps.append(stack.enter_context(parallel_map()))
        return maps[0](function, items)

    return share
