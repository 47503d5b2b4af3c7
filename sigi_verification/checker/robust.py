"""The proof for the robot itself: a quadratic Lyapunov function for each case of robots.

The network enters only through quadratic constraints on the estimate and the input, which cells
prove on an ellipsoid of estimates, the domain. The first stage proves a set invariant, under any
reference, and within it the domain and the bounds on the path that it assumes. Each later stage is
about a robot that stands. It assumes what the stage before has proved for the long run, and proves
a smaller domain in turn. The first stage's constraints hold for ever, so all stages may use them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from sigi_common.arrays import Array
from sigi_common.schema import validated
from sigi_model.loop import Loop, linear_loop
from sigi_model.network import Layer, Network
from sigi_model.robot.closed_loop import Assumptions
from sigi_model.robot.physics import Physics
from sigi_verification.certificate import Certificate
from sigi_verification.checker.cells import check_cells
from sigi_verification.checker.chain import limit_rooms
from sigi_verification.checker.equilibrium import Equilibrium, prove_equilibrium
from sigi_verification.checker.exact import (
    diagonal,
    is_semidefinite,
    matrix,
    numbers,
    part,
    rational,
    read_axes,
    require,
)
from sigi_verification.checker.robot_flow import BALLS, Case, Range
from sigi_verification.checker.robot_step import SIZE, Step, step
from sigi_verification.checker.robust_case import (
    Sublevel,
    prove_decrease,
    prove_domain,
    prove_start,
    sizes,
)
from sigi_verification.checker.robust_membership import InvariantSet, invariant_set
from sigi_verification.checker.rounding import above, below
from sigi_verification.region import Ellipsoid, Union

MAX_STAGES = 16
MAX_CONSTRAINTS = 10
"""Of one stage."""
MAX_FUNCTIONS = 8
"""Of one case."""
MAX_INEQUALITIES = 5000
"""Functions in all: some minutes of work."""
MAX_HALVINGS = 24
PRECISION = 128  # bits


@dataclass(frozen=True, eq=False)
class RobustClaim:
    """The region, and what becomes of its states. Bounds are on the error from the reference."""

    assumptions: Assumptions
    shape: Ellipsoid
    safe: Union
    """The states that keep the limits and converge, if the robot stands and nothing errs."""
    final: Array
    """Bounds on the four states in the long run, once the reference stands."""
    final_driving: Array
    tilt: float
    """A bound on the pitch that the supervisor sees, at any time."""
    invariant: InvariantSet | None
    """With an observer: the whole set, of which ``shape`` is a slice."""


def prove_rest(loop: Loop, guess: Array) -> Equilibrium:
    """Prove that the network gives 0 V at an upright, motionless state beside ``guess``."""
    require(loop.B.shape == (4, 1), "the robust model is for the robot alone")
    first, *rest = loop.network.layers
    network = Network((Layer(first.weight[:, :1], first.bias), *rest), loop.network.activation)
    found = prove_equilibrium(
        linear_loop(np.eye(1), np.eye(1), network, loop.input_limit), guess[:1]
    )
    return replace(found, state=[*found.state, *[(fmpq(0), fmpq(0))] * 3])


def read_assumptions(document: Any) -> Assumptions:
    """Validate the assumptions of a certificate."""
    return validated(Assumptions, document, "the certificate's assumptions")


def input_loops(loop: Loop, assumptions: Assumptions) -> list[Loop]:
    """Return the loops between whose inputs the feedback lies, once feedforward has had its part.

    The motors get clip(feedback + feedforward), which leaves the feedback a lower limit or its own.
    """
    require(loop.input_limit is not None, "its loop has no voltage limit")
    assert loop.input_limit is not None
    left = below(rational(loop.input_limit[0]) - rational(assumptions.driving.voltage))
    require(left > 0, "its feedforward takes the whole voltage")
    lower = linear_loop(loop.A, loop.B, loop.network, np.array([left]))
    return [loop, lower] if assumptions.driving.voltage else [loop]


def claim(certificate: Certificate, equilibrium: Equilibrium) -> RobustClaim:
    """Return what the certificate claims."""
    physics, assumptions, stages = _read(certificate)
    proof, invariant = certificate.proof, None
    if assumptions.observer is not None:
        cases = [
            (case, numbers(e["functions"][0], "shape", SIZE, SIZE), numbers(e, "offset", SIZE))
            for case, e in _leaves(stages[0])
        ]
        with ctx.workprec(PRECISION):
            invariant = invariant_set(physics, assumptions, equilibrium, _path(stages[0]), cases)

    def region(holder: Any) -> Ellipsoid:
        return Ellipsoid(equilibrium.centre, read_axes(holder, "region", 4), equilibrium.state)

    offsets = [max(-low, high) for low, high in equilibrium.state]
    bounds = [
        [above(rational(b) + o) for b, o in zip(numbers(s, "bounds", 4), offsets, strict=True)]
        for s in stages
    ]
    return RobustClaim(
        assumptions,
        region(stages[0]),
        Union((region(proof["safe"]),) if "safe" in proof else ()),
        np.min(bounds, axis=0),
        np.array(bounds[0]),
        largest_tilt(certificate),
        invariant,
    )


def largest_tilt(certificate: Certificate) -> float:
    """Return the claimed bound (rad) on the attitude filter's pitch, which the supervisor sees."""
    _, assumptions, stages = _read(certificate)
    errors, leash = assumptions.errors, assumptions.observer.leash if assumptions.observer else 0
    return above(
        sum(map(rational, (_path(stages[0])[0], errors.pitch, errors.balance_point, leash)))
    )


def check(certificate: Certificate, equilibrium: Equilibrium) -> None:
    """Prove the claim."""
    physics, assumptions, stages = _read(certificate)
    loop, proof, first = certificate.loop, certificate.proof, stages[0]
    plans = [(assumptions, first, first)]
    plans += [(assumptions.standing, *pair) for pair in pairwise(stages)]
    loops = [input_loops(loop, covered) for covered, _, _ in plans]
    assert loop.input_limit is not None
    prover = Prover(physics, float(loop.input_limit[0]))
    with ctx.workprec(PRECISION):
        for covered, before, stage in plans:
            known = _quadratics(first) + ([] if stage is first else _quadratics(stage))
            for entry, sample, sets in prover.cases(covered, stage, known, _path(before)):
                if stage is first:
                    prover.invariant(covered, entry, sample, sets[0], first, _domain(first))
                else:
                    prover.confined(entry, sample, sets, _domain(stage), _path(stage))
                for rows in sample.states:
                    found = sizes(rows, sets, prover.limit) + sample.state_errors
                    _require_below(found, numbers(stage, "bounds", 4), "its final set is too small")
        if "safe" in proof:
            _check_safe(prover, assumptions.ideal, proof, limit_rooms(loop, equilibrium))
    for (_, before, stage), own in zip(plans, loops, strict=True):
        for constraint, quadratic in zip(stage["constraints"], _quadratics(stage), strict=True):
            trees = part(constraint, "cells", list)
            require(len(trees) == len(own), "it lacks the cells for a voltage limit")
            # A constraint is concave in the input, so it also holds between two loops' inputs.
            for clipped, tree in zip(own, trees, strict=True):
                require(type(tree) is list, "its cells are malformed")
                check_cells(clipped, equilibrium, _domain(before), matrix(quadratic), tree)


@dataclass(frozen=True)
class Prover:
    """Proves the inequalities of the cases. ``limit`` bounds the input."""

    physics: Physics
    limit: float

    def cases(
        self, covered: Assumptions, holder: Any, known: list[Array], path: Range
    ) -> Iterator[tuple[Any, Step, list[Sublevel]]]:
        """Yield each case of ``holder`` with its step, and the sets that its functions fall to."""
        quadratics = [BALLS.array(quadratic) for quadratic in known]
        for case, entry in _leaves(holder):
            offset = BALLS.array(numbers(entry, "offset", SIZE))
            sample, sets = step(self.physics, covered, case, path).shifted(offset), list[Sublevel]()
            for function in entry["functions"]:
                sets.append(prove_decrease(function, sample, quadratics, sets))
            yield entry, sample, sets

    def confined(
        self, entry: Any, sample: Step, sets: list[Sublevel], domain: Array, path: Range
    ) -> None:
        """Prove that the ``sets`` keep the estimate in the domain, and the robot in the path."""
        inverse = arb_mat(matrix(domain).inv())
        prove_domain(entry, sample, sets, np.array(inverse.tolist()))
        found = sample.path @ [*sizes(sample.terms, sets, self.limit), 1]
        _require_below(found, path, "the path between samples leaves its bounds")

    def invariant(
        self,
        covered: Assumptions,
        entry: Any,
        sample: Step,
        final: Sublevel,
        holder: Any,
        domain: Array,
    ) -> Sublevel:
        """Prove that V <= 1 holds on the region of ``holder``, and so for ever; return that set."""
        require(final.level < 1, "the errors can drive the state out of the region")
        whole = replace(final, level=arb(1))
        prove_start(entry, sample, whole.shape, BALLS.array(read_axes(holder, "region", 4)))
        self.confined(entry, sample, [whole], domain, _path(holder))
        if covered.observer is not None:
            residual = sizes(sample.residual, [whole], self.limit)
            _require_below(residual, [covered.observer.gate], "the observer may start again")
        return whole


def _check_safe(prover: Prover, ideal: Assumptions, proof: Any, limits: list[Any]) -> None:
    """Prove a set within the limits invariant. Without errors the cost is 0, so V tends to 0."""
    safe, first = proof["safe"], proof["stages"][0]
    inner = matrix(read_axes(first, "region", 4)).solve(matrix(read_axes(safe, "region", 4)))
    nested = is_semidefinite(diagonal([1] * 4) - inner.transpose() * inner)
    require(nested, "its safe set is not inside its region")
    rows, rooms = zip(*limits, strict=True) if limits else ((), ())
    for entry, sample, sets in prover.cases(ideal, safe, _quadratics(first), _path(safe)):
        whole = prover.invariant(ideal, entry, sample, sets[0], safe, _domain(first))
        for states in sample.states if rows else ():
            found = sizes(BALLS.array(rows) @ states, [whole], prover.limit)
            _require_below(found, rooms, "its safe set leaves the limits")


def _require_below(values: Any, bounds: Any, failure: str) -> None:
    require(all(value < arb(bound) for value, bound in zip(values, bounds, strict=True)), failure)


def _quadratics(stage: Any) -> list[Array]:
    listed = _listed(stage, "constraints", MAX_CONSTRAINTS)
    return [numbers(constraint, "quadratic", 5, 5) for constraint in listed]


def _domain(stage: Any) -> Array:
    return read_axes(stage, "domain", 4)


def _path(holder: Any) -> Range:
    pitch, pitch_rate = numbers(holder, "path", 2).tolist()
    require(pitch > 0 and pitch_rate > 0, "its bounds on the path are not positive")
    return pitch, pitch_rate


def _leaves(holder: Any) -> list[tuple[Case, Any]]:
    """Return the cases, which cover all robots. Their tree is listed depth first."""
    pending, leaves = [(Case(), 0)], []
    for node in part(holder, "cases", list):
        require(pending and isinstance(node, dict), "its tree of cases is malformed")
        case, depth = pending.pop()
        if "halve" in node:
            axis = part(node, "halve", int)
            require(0 <= axis < len(case) and depth < MAX_HALVINGS, "it halves a case wrongly")
            pending += [(half, depth + 1) for half in case.halves(axis)[::-1]]
        else:
            _listed(node, "functions", MAX_FUNCTIONS)
            leaves.append((case, node))
    require(not pending, "its cases do not cover every robot")
    return leaves


def _read(certificate: Certificate) -> tuple[Physics, Assumptions, list[Any]]:
    physics, covered = certificate.physics, read_assumptions(certificate.assumptions)
    require(physics, "it has no physical parameters")
    assert physics is not None
    observer, proof = covered.observer, certificate.proof
    require((observer is None) != (covered.velocity_cutoff is None), "it needs one estimator")
    require(observer or covered == covered.standing, "it covers driving without an observer")
    delays = (covered.delay[1], observer.delay if observer else 0)
    require(max(delays) <= physics.sample_time, "its delay is longer than a sample")
    stages = _listed(proof, "stages", MAX_STAGES)
    holders = [*stages, proof["safe"]] if "safe" in proof else stages
    count = sum(len(entry["functions"]) for holder in holders for _, entry in _leaves(holder))
    require(count <= MAX_INEQUALITIES, "its cases are more work than the checker's limit")
    return physics, covered, stages


def _listed(holder: Any, name: str, most: int) -> list[Any]:
    entries = part(holder, name, list)
    require(1 <= len(entries) <= most, f"it must have 1 to {most} {name}")
    return entries
