"""A change to any field of a proof by reachability is refused, unless the claim stays true."""

import copy
import json

import numpy as np
import pytest
from small_loops import growing_certificates
from written_loops import layer, pendulum, scalar_loop

from sigi_common.errors import InputError, InvalidCertificateError
from sigi_model.loop import linear_loop
from sigi_model.network import Layer, Network
from sigi_verification.certificate import certificate_document, parse_certificate
from sigi_verification.checker.claim import check_certificate
from sigi_verification.search.budget import Budget
from sigi_verification.search.reach.proofs import certificates, paved_chain


def last_document(loop, work):
    *_, last = certificates(loop, "nonlinear", None, None, Budget(work), lambda *_: None)
    return json.loads(json.dumps(certificate_document(last)))


@pytest.fixture(scope="module")
def documents():
    layers = (Layer(np.ones((1, 1)), np.array([-0.1])), Layer(np.array([[-9.0]]), np.zeros(1)))
    detour = linear_loop(np.eye(1) / 2, np.eye(1), Network(layers, "relu"), None, np.ones(1))
    moved = scalar_loop("x/2 + u + w - 1", parameters={"w": 1}, uncertainty={"w": 0.3})
    (paved,) = paved_chain(next(growing_certificates(detour)), Budget(0.5), lambda *_: None)
    return {
        "flow": last_document(pendulum(uncertainty={"g": 0.05}), 0.8),
        "offset": last_document(scalar_loop("x + u + 0.1*cos(x) + x**3", limits=(-1, 0.5)), 0.3),
        "moved": last_document(moved, 0.3),
        "chain": certificate_document(paved),
    }


def checked(document):
    return check_certificate(parse_certificate(document, "mutant"))


def mutant(document, path, change):
    document = holder = copy.deepcopy(document)
    *outer, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in outer:
        holder = holder[key]
    holder[last] = change(holder[last]) if callable(change) else change
    return document


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


def each(change):
    return lambda entries: [change(entry) for entry in entries]


def endless(proof):
    proof["core"]["trees"][0] = {"cuts": [-1], "steps": [20_000]}
    return proof | {"substeps": 1024}


FALSE = [
    ("flow", "equilibrium", [1e-9, 0.0], "no equilibrium"),
    ("flow", "loop.plant.parameters.g", 12.0, "does not come back"),
    ("flow", "loop.plant.uncertainty.g", 0.6, "come back|limits|reach"),
    ("flow", "loop.plant.sample_time", 0.6, "does not come back"),
    ("flow", "loop.plant.inputs.0.limits", [-2, 2], "come back|limits|reach"),
    ("flow", "loop.plant.states.1.limits", [-1.5, 2], "limits"),
    ("flow", "loop.layers.2", layer([[9]], [1e-300]), "no equilibrium"),
    ("flow", "loop.layers.1.activation", "relu", "does not come back"),
    ("flow", "proof.kind", "chain", "needs the matrices"),
    ("flow", "model", "robust", "not known"),
    ("flow", "proof.substeps", 0, "substeps"),
    ("flow", "proof.core.axes", times(8), "come back|limits"),
    ("flow", "proof.core.axes", times(1e-3), "does not reach"),
    ("flow", "proof.core.axes", [[1, 1], [1, 1]], "flat"),
    ("flow", "proof.core.rate", 1.0, "rate"),
    ("flow", "proof.core.rate", 0.05, "does not come back"),
    ("flow", "proof.core.rate", None, "lacks a face"),
    ("flow", "proof.core.safe", False, "does not reach"),
    ("flow", "proof.core.trees", lambda trees: trees[:-1], "lacks a face"),
    ("flow", "proof.core.trees.3.steps", each(lambda _: 0), "no step"),
    ("flow", "proof.core.trees.3", {"cuts": [-1], "steps": [1], "ranks": [0]}, "come back"),
    ("flow", "proof.core.trees.0", {"cuts": [0, -1], "steps": [9]}, "tree"),
    ("flow", "proof.core.trees.0", {"cuts": [-1, 0, -1], "steps": [9, 9]}, "tree"),
    ("flow", "proof.core.trees.0", {"cuts": [3, -1, -1], "steps": [9, 9]}, "cuts"),
    ("flow", "proof.core.trees.0", {"cuts": [0, -1] * 50 + [-1], "steps": [9] * 51}, "thin"),
    ("flow", "proof.paving.centre", [0.3, 0.0], "limits|reach"),
    ("flow", "proof.paving.axes", times(1.2), "limits|reach"),
    ("flow", "proof.paving.cuts", each(lambda axis: axis if axis < 0 else 2), "limits|reach|thin"),
    ("flow", "proof.paving.steps", each(lambda _: 0), "does not reach"),
    ("flow", "proof", endless, "too long"),
    ("flow", "proof.paving.ranks", each(lambda rank: rank or 1), "limits|reach"),
    ("flow", "proof.paving.ranks", each(lambda rank: rank and 999), "does not reach"),
    ("flow", "proof.paving.ranks", each(lambda rank: rank and 999 - rank), "does not reach"),
    ("flow", "proof.paving.ranks", lambda ranks: ranks[1:], "do not match"),
    ("flow", "proof.paving.safe", 10**6, "limits"),
    ("offset", "equilibrium", times(1 + 1e-6), "no equilibrium"),
    ("offset", "proof.core.radius", [0.0], "no equilibrium"),
    ("offset", "proof.core.radius", times(-1), "negative"),
    ("offset", "loop.plant.states.0.limits", [-1, 0.2], "core may leave the limits"),
    ("moved", "proof.core.radius", times(0.5), "final set"),
    ("moved", "proof.core.axes", times(0.4), "does not come back"),
    ("moved", "proof.core.rate", 0.9, "lacks a face"),
    ("moved", "loop.plant.uncertainty", {}, "no parameter is uncertain"),
    ("chain", "proof.paving.safe", 10**6, "limits"),
    ("chain", "proof.paving.steps", each(lambda _: 0), "does not reach"),
    ("chain", "proof.widens", 1, "widens"),
    ("chain", "model", "nonlinear", "not known"),
]


def test_the_originals_are_valid(documents):
    for document in documents.values():
        assert checked(document).contains(document["equilibrium"])
    assert documents["moved"]["proof"]["core"]["rate"] is None


@pytest.mark.parametrize(("name", "path", "change", "reason"), FALSE)
def test_a_false_or_unproved_claim_is_refused(documents, name, path, change, reason):
    with pytest.raises(InvalidCertificateError, match=reason):
        checked(mutant(documents[name], path, change))


def paths_in(value, path):
    yield path
    keys = (
        value if isinstance(value, dict) else range(isinstance(value, list) and min(len(value), 1))
    )
    for key in keys:
        yield from paths_in(value[key], f"{path}.{key}")


def test_a_field_of_the_wrong_type_is_refused_cleanly(documents):
    document = documents["offset"]
    for path in paths_in(document["proof"], "proof"):
        for wrong in ("1", [], {}, [[]], float("nan"), 1e300, -2, None):
            with pytest.raises((InvalidCertificateError, InputError)):
                checked(mutant(document, path, wrong))
