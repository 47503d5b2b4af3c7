"""Half of the cells prove the whole only where the network really is odd."""

from dataclasses import replace

import numpy as np
import pytest
from small_loops import assert_invariant_and_converging, growing_certificates, random_loop

from sigi_common.errors import InvalidCertificateError
from sigi_model.controller_folder import load_controller
from sigi_model.loop import linear_loop
from sigi_model.network import Layer, Network
from sigi_verification.certificate import Certificate
from sigi_verification.checker.claim import check_certificate
from sigi_verification.checker.reach.paving import Ball, check_paving, read_paving
from sigi_verification.checker.reach.system import System
from sigi_verification.checker.reach.tree import LEAF
from sigi_verification.checker.reach.zonotope import Frame
from sigi_verification.checker.symmetry import is_odd
from sigi_verification.search.reach.growth import Growth


def looks_odd(network):
    return is_odd(network, network.layers[0].bias.tolist())


def made_odd(network):
    """(net(x) - net(-x)) / 2, with the two copies side by side."""
    first, *middle, last = network.layers
    layers = [Layer(np.vstack([first.weight, -first.weight]), np.tile(first.bias, 2))]
    layers += [Layer(np.kron(np.eye(2), each.weight), np.tile(each.bias, 2)) for each in middle]
    layers.append(Layer(np.hstack([last.weight, -last.weight]) / 2, 0 * last.bias))
    return Network(tuple(layers), "relu")


def test_the_default_network_is_odd_and_the_papers_is_not():
    assert looks_odd(load_controller("default").loop.network)
    assert not looks_odd(load_controller("paper").loop.network)


def test_a_change_of_any_one_number_in_its_last_bit_is_noticed():
    network = made_odd(random_loop(0, inputs=2).network)
    assert looks_odd(network)
    for array in (array for layer in network.layers for array in (layer.weight, layer.bias)):
        for index in np.ndindex(array.shape):
            old, array[index] = array[index], np.nextafter(array[index], np.inf)
            assert not looks_odd(network)
            array[index] = old


def test_whatever_passes_for_odd_is_odd():
    random, passed = np.random.default_rng(0), 0
    points = random.standard_normal((50, 1))
    for _ in range(3000):
        layers = [
            Layer(random.choice([-1.0, 1.0], shape), random.choice([0.0, 0.0, 1.0], shape[0]))
            for shape in ((2, 1), (2, 2), (1, 2))
        ]
        if looks_odd(network := Network(tuple(layers), "relu")):
            passed += 1
            assert np.array_equal(network(-points), -network(points))
    assert passed > 20


def test_an_odd_loop_is_proved_by_half_and_holds_on_both_sides():
    loop = random_loop(1)
    loop = replace(loop, network=made_odd(loop.network))
    certificate = next(growing_certificates(loop))
    assert_invariant_and_converging(loop, check_certificate(certificate))
    *hidden, last = loop.network.layers
    bent = Layer(last.weight * np.r_[1 + 1e-15, np.ones(last.weight.size - 1)], last.bias)
    uneven = replace(loop, network=Network((*hidden, bent), "relu"))
    with pytest.raises(InvalidCertificateError, match="do not cover"):
        check_certificate(replace(certificate, loop=uneven))


def test_a_network_that_is_odd_about_the_origin_is_not_about_another_equilibrium():
    """x+ = x / 2 + clip(2 x, +-1) rests at 2, and also at 0, which is 2 to the left."""
    layers = (Layer(np.array([[2.0], [-2], [2], [-2]]), np.array([0.0, 0, -1, -1])),)
    network = Network((*layers, Layer(np.array([[1.0, -1, -1, 1]]), np.zeros(1))), "relu")
    assert looks_odd(network)
    link = {"axes": [[3.0]], "rate": 0.5, "cells": [{"gains": [[[-0.1]], [[0.1]]]}]}
    loop, proof = linear_loop(np.eye(1) / 2, np.eye(1), network), {"kind": "chain", "links": [link]}
    with pytest.raises(InvalidCertificateError, match="do not cover"):
        check_certificate(Certificate("linear", loop, None, np.array([2.0]), proof))


def paved(ranks, steps, *, centre=0.0, bias=0.0):
    """x+ = x / 2 + bias, with a ball of radius 0.3 and four cells across [-1, 1] + ``centre``."""
    hidden = Layer(np.array([[1.0], [-1.0]]), np.zeros(2))
    network = Network((hidden, Layer(np.array([[0.25, -0.25]]), np.array([bias]))), "relu")
    system = System.of(linear_loop(np.eye(1) / 4, np.eye(1), network, None, np.full(1, 2.0)))
    tree = {"cuts": [0, 0, 0, -1, -1, -1, -1], "steps": steps, "ranks": ranks, "safe": 9}
    paving = read_paving(system, {"paving": tree | {"centre": [centre], "axes": [[1.0]]}})
    return system, paving, [Ball(Frame(np.zeros(1), 0.3 * np.eye(1)), np.zeros(1), True)]


def test_of_two_mirrored_cells_the_later_is_followed():
    check_paving(*paved([1, 1, 1, 1], [0, 0, 1, 2]))
    with pytest.raises(InvalidCertificateError, match="does not reach"):
        check_paving(*paved([1, 1, 1, 1], [2, 1, 1, 0]))


@pytest.mark.parametrize(
    ("ranks", "change"),
    [
        ([1, 1, 1, 2], {}),
        ([1, 1, 1, 0], {}),
        ([1, 1, 1, 1], {"centre": 1e-9}),
        ([1, 1, 1, 1], {"bias": 1e-9}),
    ],
)
def test_a_cell_is_followed_itself_unless_all_is_symmetric(ranks, change):
    check_paving(*paved(ranks, [2, 1, 1, 2], **change))
    with pytest.raises(InvalidCertificateError, match="does not reach"):
        check_paving(*paved(ranks, [0, 1, 1, 2], **change))


def test_cells_that_converge_elsewhere_say_nothing_of_their_images():
    system, paving, _ = paved([1, 0, 0, 1], [0, 0, 0, 0])
    beside = [Ball(Frame(np.full(1, 0.75), 0.3 * np.eye(1)), np.zeros(1), True)]
    with pytest.raises(InvalidCertificateError, match="does not reach"):
        check_paving(system, paving, beside)


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_mirror_of_a_node_has_the_negated_box(symmetric):
    random, growth = np.random.default_rng(0), Growth(np.ones(3), symmetric)
    for _ in range(12):
        leaves = growth.own(np.flatnonzero(growth.cuts == LEAF))
        growth.scores = random.random(growth.scores.shape)
        growth.split(leaves[random.random(len(leaves)) < 0.7])
    mirrors = growth.tree().mirrors()
    paired = mirrors >= 0
    assert np.array_equal(growth.centre[:, mirrors[paired]], -growth.centre[:, paired])
    assert np.array_equal(growth.radius[:, mirrors[paired]], growth.radius[:, paired])
    assert np.array_equal(mirrors, growth.mirrors) if symmetric else not paired.all()
