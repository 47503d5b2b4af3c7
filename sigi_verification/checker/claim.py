"""The checker's entry: from a certificate to the region that it proves."""

import numpy as np

from sigi_common.files import digest
from sigi_model.loop_file import loop_document
from sigi_verification.certificate import Certificate
from sigi_verification.checker import chain, robust, sos
from sigi_verification.checker.equilibrium import Equilibrium, prove_equilibrium
from sigi_verification.checker.exact import part, require
from sigi_verification.checker.plant import is_model_of
from sigi_verification.region import Region
from sigi_verification.statement import linear_statement, robust_statement

_KINDS = {"linear": ("chain", "sos"), "robust": ("clocked",)}


def check_certificate(certificate: Certificate, proved: set[str] | None = None) -> Region:
    """Return the region that the certificate proves, or raise ``InvalidCertificateError``.

    ``proved`` collects the digests of accepted chains, so that a chain that continues one of
    them has only its last link checked.
    """
    region, equilibrium = _claim(certificate)
    loop, proof = certificate.loop, certificate.proof
    if certificate.model == "robust":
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
    return region


def claimed_region(certificate: Certificate) -> Region:
    """Return the region that the certificate claims, without checking the proof."""
    return _claim(certificate)[0]


def _claim(certificate: Certificate) -> tuple[Region, Equilibrium]:
    loop, physics, proof = certificate.loop, certificate.physics, certificate.proof
    kind = part(proof, "kind", str)
    require(kind in _KINDS[certificate.model], "its kind of proof is not known for its model")
    require(
        physics is None or is_model_of(loop, physics),
        "its A and B are not those of its physical parameters",
    )
    equilibrium = _equilibrium(certificate)
    centre = equilibrium.centre
    if certificate.model == "robust":
        claim = robust.claim(certificate, equilibrium)
        statement = robust_statement(claim)
        region = Region("robust", centre, claim.shape, claim.safe, statement, claim.final)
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
