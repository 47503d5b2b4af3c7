"""Loops that are small enough to prove in a test."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_are

from sigi_model.loop import linear_loop
from sigi_model.network import Layer, Network
from sigi_verification.certificate import Certificate
from sigi_verification.checker.reach.proof import Piece
from sigi_verification.diagnosis import find_target
from sigi_verification.region import Union
from sigi_verification.search import chaining
from sigi_verification.search.budget import Budget


def lqr_gain(a, b):
    cost = solve_discrete_are(a, b, np.eye(len(a)), np.eye(b.shape[1]))
    return -np.linalg.solve(np.eye(b.shape[1]) + b.T @ cost @ b, b.T @ cost @ a)


def random_loop(seed, activation="relu", states=2, inputs=1, widths=(6, 5), offset=0.0):
    """An unstable plant, and a random network that is bent to have the LQR's gain at the origin."""
    random = np.random.default_rng(seed)
    a = np.eye(states) + 0.15 * random.standard_normal((states, states))
    a *= 1.05 / np.abs(np.linalg.eigvals(a)).max()
    b = 0.3 * random.standard_normal((states, inputs))
    layers, width = [], states
    for size in widths:
        weight = random.standard_normal((size, width)) / np.sqrt(width)
        layers.append(
            Layer(
                weight, random.uniform(0.1, 0.8, size) * (np.arange(size) % 4 * 2.0 - 1).clip(-1, 1)
            )
        )
        width = size
    hidden = Network((*layers, Layer(np.eye(width), np.zeros(width))), activation)
    origin = np.zeros(states)
    weight = lqr_gain(a, b) @ np.linalg.pinv(hidden.gain(origin))
    layers.append(Layer(weight, offset - weight @ hidden(origin)))
    return linear_loop(
        a, b, Network(tuple(layers), activation), np.ones(inputs), np.full(states, 2.0)
    )


def in_units(loop, units):
    """The same loop, for states that are times ``units``."""
    first, *rest = loop.network.layers
    network = Network((Layer(first.weight / units, first.bias), *rest), loop.network.activation)
    a, b = loop.A * units[:, None] / units, loop.B * units[:, None]
    return linear_loop(a, b, network, loop.input_limit, loop.state_limits * units)


def trapped_loop(place, width):
    """x+ = x / 2, but for a bump of this ``width`` that makes a second equilibrium at ``place``."""
    normals = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]])
    layers = (
        Layer(normals, -normals @ place),
        Layer(-np.ones((1, 4)) / width, np.ones(1)),
        Layer(place[:, None] / 2, np.zeros(2)),
    )
    return linear_loop(np.eye(2) / 2, np.eye(2), Network(layers, "relu"), None, np.ones(2))


def growing_certificates(loop):
    """The search's certificates, unchecked, so that a test pays only for those it takes."""
    target = find_target(loop)
    for proof in chaining.proofs(loop, target, Budget(5), lambda *_: None, map):
        yield Certificate("linear", loop, None, target.centre, proof)


def certified_states(region, count, seed=0):
    """States of the region, half of them at the very edge of one of its ellipsoids."""
    random, parts = np.random.default_rng(seed), []
    for ellipsoid in region.cover:
        points = random.standard_normal((count, len(ellipsoid.axes)))
        points *= (1 - 1e-6) / np.linalg.norm(points, axis=1, keepdims=True)
        points[::2] *= random.random((len(points[::2]), 1))
        parts.append(ellipsoid.centre + points @ ellipsoid.axes.T)
    states = np.vstack(parts)
    return states[region.contains(states)]


def assert_invariant_and_converging(loop, region, steps=3000):
    """Cells need not be invariant, so of a region with cells only the ellipsoids are tested."""
    parts = getattr(region.shape, "parts", [region.shape])
    invariant = Union(tuple(part for part in parts if not isinstance(part, Piece)))
    states = certified_states(invariant, 300)
    assert len(states) >= 250
    reach = np.abs(states - region.equilibrium).max()
    for step in range(steps):
        states = loop.step(states)
        assert step > 30 or invariant.contains(states).all()
    assert np.abs(states - region.equilibrium).max() < 1e-3 * reach


def with_plant(loop, **changes):
    """Return a copy of a loop with some fields of its plant changed."""
    return replace(loop, plant=replace(loop.plant, **changes))
