"""The checker's entry: from a certificate to the region that it proves."""

from dataclasses import replace

import numpy as np

from sigi_common.files import digest
from sigi_model.loop_file import loop_document
from sigi_model.robot.closed_loop import Assumptions
from sigi_verification.certificate import Certificate
from sigi_verification.checker import chain, robust, sos
from sigi_verification.checker.clocked import proof as clocked
from sigi_verification.checker.equilibrium import Equilibrium, prove_equilibrium
from sigi_verification.checker.exact import part, require
from sigi_verification.checker.plant import is_model_of
from sigi_verification.checker.reach.proof import Reach, read_chain_reach, read_reach
from sigi_verification.reach_statement import paved_statement, reach_statement
from sigi_verification.region import Overlap, Region, Union
from sigi_verification.robust_statement import clocked_statement, robust_statement
from sigi_verification.statement import linear_statement

_KINDS = {
    "linear": ("chain", "sos", "reach"),
    "nonlinear": ("reach",),
    "robust": ("sampled", "clocked"),
}


def check_certificate(certificate: Certificate, proved: set[str] | None = None) -> Region:
    """Return the region that the certificate proves, or raise ``InvalidCertificateError``.

    ``proved`` collects the digests of accepted chains, so that a chain that continues one of
    them has only its last link checked.
    """
    if _kind(certificate) == "reach":
        reach = _reach(certificate)
        reach.check()
        return _reach_region(certificate, reach)
    region, equilibrium = _claim(certificate)
    loop, proof = certificate.loop, certificate.proof
    if proof["kind"] == "clocked":
        clocked.check(certificate, equilibrium)
    elif certificate.model == "robust":
        robust.check(certificate, equilibrium)
    elif proof["kind"] == "sos":
        sos.check(loop, equilibrium, proof)
    elif proved is None:
        chain.check(loop, equilibrium, proof)
    else:
        links, subject = proof["links"], [loop_document(loop), certificate.equilibrium.tolist()]
        known = len(links) - 1 if digest([subject, links[:-1]]) in proved else 0
        chain.check(loop, equilibrium, proof, known)
        proved.add(digest([subject, links]))
    return _paved(certificate, region, check=True)


def claimed_region(certificate: Certificate) -> Region:
    """Return the region that the certificate claims, without checking the proof."""
    if _kind(certificate) == "reach":
        return _reach_region(certificate, _reach(certificate))
    return _paved(certificate, _claim(certificate)[0], check=False)


def robust_assumptions(certificate: Certificate) -> Assumptions:
    """Return what a robust certificate of either kind claims to cover."""
    if part(certificate.proof, "kind", str) == "clocked":
        return clocked.covered(certificate)
    return robust.read_assumptions(certificate.assumptions)


def _kind(certificate: Certificate) -> str:
    loop, physics = certificate.loop, certificate.physics
    kind: str = part(certificate.proof, "kind", str)
    require(loop.is_linear or kind == "reach", "its kind of proof needs the matrices A and B")
    require(kind in _KINDS[certificate.model], "its kind of proof is not known for its model")
    require(
        physics is None or is_model_of(loop, physics),
        "its A and B are not those of its physical parameters",
    )
    return kind


def _paved(certificate: Certificate, region: Region, check: bool) -> Region:
    """Add the cells of a chain's paving to its safe part, and to its region if it ``widens``."""
    if certificate.proof["kind"] != "chain" or "paving" not in certificate.proof:
        return region
    chain, safe = region.shape.cover, region.safe.cover
    reach = read_chain_reach(certificate.loop, chain, len(safe), certificate.proof)
    if check:
        reach.check()
    shape, cells = Union((*reach.pieces(safe=False), *chain)), reach.pieces(safe=True)
    if not (widens := part(certificate.proof, "widens", bool)):
        shape, cells = Union(chain), tuple(Overlap(each, region.shape) for each in cells)
    statement = paved_statement(region.statement, reach, widens)
    return replace(region, shape=shape, safe=Union((*cells, *safe)), statement=statement)


def _reach(certificate: Certificate) -> Reach:
    loop = certificate.loop
    require(
        certificate.model == "linear" or certificate.physics is None,
        "a robot's A and B are not its nonlinear model",
    )
    linearised = certificate.model == "linear" and not loop.is_linear
    return read_reach(loop, certificate.equilibrium, certificate.proof, linearised)


def _reach_region(certificate: Certificate, reach: Reach) -> Region:
    core = reach.core
    assert core is not None
    shape, safe = Union(reach.pieces(safe=False)), Union(reach.pieces(safe=True))
    final = core.radius if reach.system.dimensions > reach.system.states else None
    statement = reach_statement(certificate, reach, core)
    return Region(certificate.model, certificate.equilibrium, shape, safe, statement, final)


def _claim(certificate: Certificate) -> tuple[Region, Equilibrium]:
    loop, physics, proof = certificate.loop, certificate.physics, certificate.proof
    kind = proof["kind"]
    equilibrium = _equilibrium(certificate)
    centre = equilibrium.centre
    if kind == "clocked":
        old = clocked.claim(certificate, equilibrium)
        statement = clocked_statement(old)
        return Region("robust", centre, old.shape, old.safe, statement, old.final), equilibrium
    if certificate.model == "robust":
        claim = robust.claim(certificate, equilibrium)
        statement = robust_statement(claim, loop)
        running = claim.invariant.contains if claim.invariant else None
        region = Region("robust", centre, claim.shape, claim.safe, statement, claim.final, running)
        return region, equilibrium
    shape, safe = (sos if kind == "sos" else chain).shapes(loop, equilibrium, proof)
    statement = linear_statement(loop, physics, centre, proof, safe)
    return Region("linear", centre, shape, safe, statement), equilibrium


def _equilibrium(certificate: Certificate) -> Equilibrium:
    stated = certificate.equilibrium
    prove = robust.prove_rest if certificate.model == "robust" else prove_equilibrium
    found = prove(certificate.loop, stated)
    near = np.abs(found.centre - stated) <= 1e-12 * (1 + np.abs(stated))
    require(near.all(), "the stated equilibrium is not the loop's")
    return found
