"""A chain that no longer holds is refused, whichever part of it was changed."""

import copy
import json

import numpy as np
import pytest
from small_loops import (
    assert_invariant_and_converging,
    growing_certificates,
    random_loop,
    trapped_loop,
)

from sigi_common.errors import InvalidCertificateError, SigiError
from sigi_model.loop_file import loop_document
from sigi_verification.certificate import certificate_document, parse_certificate
from sigi_verification.checker.claim import check_certificate
from sigi_verification.checker.equilibrium import prove_equilibrium
from sigi_verification.search.budget import Budget
from sigi_verification.search.circle import circle_link


def check(document):
    return check_certificate(parse_certificate(json.loads(json.dumps(document)), "certificate"))


@pytest.fixture(scope="module")
def proved():
    """A loop with a trap, so that its chain has every kind of node and cannot be enlarged."""
    loop = trapped_loop(np.array([0.5, 0.3]), 0.1)
    documents = map(certificate_document, growing_certificates(loop))
    document = next(each for each in documents if places(each, "inside"))
    check(document)
    return document


@pytest.fixture
def document(proved):
    return copy.deepcopy(proved)


def refused(document, words=None):
    with pytest.raises(InvalidCertificateError, match=words):
        check(document)


def places(document, kind):
    return [
        (link["cells"], index)
        for link in document["proof"]["links"]
        for index, node in enumerate(link["cells"])
        if kind in node
    ]


def test_no_cell_can_be_dropped_or_added(document):
    for kind in ("inside", "gains"):
        for cells, index in places(document, kind)[:25]:
            node = cells.pop(index)
            refused(document)
            cells.insert(index, node)
    document["proof"]["links"][0]["cells"].append(node)
    refused(document, "more cells")


@pytest.mark.parametrize(
    "proof", [None, {}, [], {"kind": "chain", "links": []}, {"kind": "clocked"}]
)
def test_an_empty_proof(document, proof):
    refused(document | {"proof": proof})


def test_an_empty_tree(document):
    document["proof"]["links"][-1]["cells"] = []
    refused(document, "do not cover")


def test_an_inflated_region(document):
    link = document["proof"]["links"][-1]
    link["axes"] = (4 * np.array(link["axes"])).tolist()
    refused(document)


@pytest.mark.parametrize("rate", [1, 1.5, 0, -1, 0.01])
def test_a_false_rate(document, rate):
    document["proof"]["links"][0]["rate"] = rate
    refused(document)


def test_gains_that_do_not_hold_the_network(document):
    cells, index = places(document, "gains")[0]
    cells[index]["gains"] = (np.array(cells[index]["gains"])[[1, 0]]).tolist()
    refused(document, "leaves its bounds")


def test_gains_that_do_not_stabilise(document):
    cells, index = places(document, "gains")[0]  # in the positive orthant
    cells[index]["gains"] = [[[-9, -9], [-9, -9]], [[9, 9], [9, 9]]]
    refused(document, "does not fall")


@pytest.mark.parametrize(
    "node", [{"inside": 0}, {"inside": -1}, {"outside": [1, 1, 2]}, {"outside": [0, 0, -1]}]
)
def test_a_cell_cannot_be_waved_through(document, node):
    document["proof"]["links"][0]["cells"] = [node] * 4
    refused(document)


def test_a_link_cannot_rest_on_a_smaller_one_or_on_itself(document):
    first = document["proof"]["links"][0]
    for index in (0, 1):
        larger = first | {"axes": (9 * np.eye(2)).tolist(), "cells": [{"inside": index}] * 4}
        document["proof"]["links"] = [first, larger]
        refused(document, "earlier ellipsoid")


def test_a_trap_moved_into_the_region(document):
    refused(document | {"loop": loop_document(trapped_loop(np.array([0.05, 0.02]), 1e-9))})


def test_an_unstable_plant(document):
    document["loop"]["A"] = [[0.5, 0], [0, 1.0]]
    refused(document)


def test_a_false_equilibrium(document):
    refused(document | {"equilibrium": [0.01, 0]}, "equilibrium")


def test_physics_that_are_not_the_loops(document, robot):
    refused(document | {"physics": robot.physics.model_dump()}, "physical parameters")


def leaves(holder):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield holder, key
        if isinstance(value, dict | list):
            yield from leaves(value)


def test_whatever_survives_a_random_change_is_still_true():
    document = certificate_document(next(growing_certificates(random_loop(3, "tanh"))))
    random, refusals = np.random.default_rng(0), 0
    spots = [*leaves(document["proof"]), *leaves(document["loop"])]
    for index in random.choice(len(spots), 120):
        holder, key = spots[index]
        old = holder[key]
        changes = (
            [None, "1", [], {}, -1, 1e29] + [old * 3, -old] * 3
            if type(old) in (int, float)
            else [None, 0, []]
        )
        holder[key] = changes[random.integers(len(changes))]
        try:
            region = check(document)
        except SigiError:
            refusals += 1
        else:
            loop = parse_certificate(document, "certificate").loop
            assert_invariant_and_converging(loop, region, 400)
        holder[key] = old
    assert refusals > 60


def test_the_circle_criterion_needs_its_multipliers(document):
    loop = random_loop(1, "tanh")
    rest = prove_equilibrium(loop, np.zeros(2))
    link = circle_link(loop, rest, 0.1 * np.eye(2), 0.999, Budget())
    document |= {"loop": loop_document(loop), "equilibrium": rest.centre.tolist()}
    assert_invariant_and_converging(
        loop, check(document | {"proof": {"kind": "chain", "links": [link]}})
    )
    for change in (
        {"multipliers": [0.0] * len(link["multipliers"])},
        {"multipliers": [-weight for weight in link["multipliers"]]},
        {"axes": (30 * np.array(link["axes"])).tolist()},
    ):
        refused(document | {"proof": {"kind": "chain", "links": [link | change]}})
