"""A link of boxes: its bound is below the truth, and what is false or changed is refused."""

import copy
import json
from dataclasses import replace

import numpy as np
import pytest
from small_loops import assert_invariant_and_converging, in_units, random_loop

from sigi_common.errors import InvalidCertificateError
from sigi_model.loop import linear_loop
from sigi_model.network import Layer, Network
from sigi_verification.certificate import Certificate
from sigi_verification.checker.boxes import PARTS, Decrease, cut, within_ball
from sigi_verification.diagnosis import find_target
from sigi_verification.search import boxes
from sigi_verification.search.budget import Budget
from sigi_verification.search.condition import centred, sphere, squares
from sigi_verification.search.lyapunov import decrease, first_guess
from sigi_verification.trust import check

ROOT = np.array([[[-1.0]] * 3, [[1.0]] * 3])


def attempt(loop, axes, rate, exempt=(), share=map):
    target = find_target(loop)
    condition = decrease(centred(loop, target.centre), axes, rate, exempt)
    return boxes.cut_until_proved(loop, target, condition, Budget(2), 1e4, share)


def chain(loop, scales):
    """Prove these multiples of the first guess, one after the other."""
    centre, links = find_target(loop).centre, []
    axes, rate = first_guess(centred(loop, centre), loop.state_limits)
    for scale in scales:
        found = attempt(loop, scale * axes, rate, tuple(np.array(e["axes"]) for e in links))
        assert found.proved
        links.append(found.fields | {"rate": rate})
    proof = json.loads(json.dumps({"kind": "chain", "links": links}))
    return Certificate("linear", loop, None, centre, proof)


@pytest.mark.parametrize("rays", [False, True])
@pytest.mark.parametrize("inputs", [1, 2])
@pytest.mark.parametrize("activation", ["relu", "tanh"])
def test_the_bound_on_a_box_is_below_every_value_in_it_and_near_the_least(activation, inputs, rays):
    loop, random = random_loop(1, activation, 3, inputs, offset=0.01), np.random.default_rng(0)
    target, axes = find_target(loop), random.standard_normal((3, 3))
    allowance, demand = random.standard_normal((3, 3)), random.standard_normal((inputs, 3 + inputs))
    test = Decrease(loop, target, axes, allowance, demand, () if rays else (1e-3 * axes,))
    centre = sphere(random, 300, 3).T * random.uniform(0.1, 1.0, 300)
    radius = np.geomspace(1e-6, 1, 300) * random.uniform(0.2, 1, (3, 300))
    least, error, _ = test._bound(centre, radius, *test._inputs(centre, radius))

    w = centre.T + radius.T * random.uniform(-1.5, 1.5, (400, 300, 3)).clip(-1, 1)
    t = random.uniform(1e-3, 1.2, (400, 300, 1)).clip(max=1) if rays else 1.0
    u = (loop.control(target.centre + t * w @ axes.T) - loop.control(target.centre)) / t
    values = squares(w @ allowance.T) - squares(np.concatenate([w, u], axis=-1) @ demand.T)
    sampled = np.where(squares(w) <= 1, values, np.inf).min(axis=0)
    assert (least - error <= sampled).all()
    assert rays or np.median(sampled - least) < 1e-3


def test_cutting_and_shrinking_lose_no_point_of_the_ball():
    random, parts = np.random.default_rng(0), ROOT
    points = sphere(random, 600, 3) * random.uniform(0.3, 1.6, (600, 1)).clip(max=1 - 1e-15)
    points = np.vstack([points, np.eye(3), -np.eye(3)])[..., None]
    for _ in range(9):
        parts = within_ball(cut(parts, random.integers(1, 3 * PARTS, parts.shape[-1])))
    assert ((parts[0] <= points) & (points <= parts[1])).all(axis=1).any(axis=1).all()
    assert (parts[1] - parts[0]).clip(0).prod(axis=0).sum() < 7


@pytest.mark.parametrize(
    ("activation", "states", "inputs", "offset"),
    [("relu", 5, 1, 0.0), ("tanh", 5, 2, 0.001), ("relu", 3, 2, 0.01), ("tanh", 11, 1, 0.0)],
)
def test_simulation_agrees_with_the_region(activation, states, inputs, offset):
    loop = random_loop(2, activation, states, inputs, (3 * states,), offset)
    assert_invariant_and_converging(loop, check(chain(loop, (0.005, 0.02))), steps=600)


def test_the_units_do_not_matter():
    loop = in_units(random_loop(2, states=3), np.array([1e6, 1e-4, 1.0]))
    assert_invariant_and_converging(loop, check(chain(loop, (0.005, 0.02))), steps=600)


def trapped(height, width=1e-6):
    """x+ = x / 2 in five states, but for a bump that at height 1 makes a second equilibrium."""
    place, normals = np.full(5, 0.3), np.vstack([np.eye(5), -np.eye(5)])
    layers = (
        Layer(normals, -normals @ place),
        Layer(-np.ones((1, 10)) / width, np.ones(1)),
        Layer(np.array([[height]]), np.zeros(1)),
    )
    return linear_loop(np.eye(5) / 2, place[:, None] / 2, Network(layers, "relu"))


@pytest.mark.parametrize("exempt", [(), (np.eye(5) / 8,)])
def test_a_bump_that_sampling_misses_is_not_proved_away(exempt):
    assert not attempt(trapped(1.0), np.eye(5), 0.9, exempt).proved
    links = [attempt(trapped(0.0), size * np.eye(5), 0.9).fields for size in (1 / 8,) * len(exempt)]
    links.append(attempt(trapped(0.0), np.eye(5), 0.9, exempt).fields)
    proof = {"kind": "chain", "links": [link | {"rate": 0.9} for link in links]}
    harmless = Certificate("linear", trapped(0.0), None, np.zeros(5), proof)
    check(harmless)
    with pytest.raises(InvalidCertificateError, match="not proved to fall"):
        check(replace(harmless, loop=trapped(1.0)))


def scalar(gain, size=1.0, weight=1.0):
    """x+ = gain x, with the claim that V falls to a quarter."""
    layers = (Layer(np.array([[weight]]), np.zeros(1)), Layer(np.array([[gain]]), np.zeros(1)))
    loop = linear_loop(np.zeros((1, 1)), np.eye(1), Network(layers, "tanh"))
    link = {"axes": [[size]], "rate": 0.25, "allowance": [[0.5]], "demand": [[0, 1 / size]]}
    link["boxes"] = [1, 0, 7, 0, 0]
    return Certificate("linear", loop, None, np.zeros(1), {"kind": "chain", "links": [link]})


@pytest.mark.parametrize("size", [2.0**-20, 2.0**-90])
def test_a_claim_that_is_false_in_the_last_bit_is_refused(size):
    check(scalar(0.49, size))
    with pytest.raises(InvalidCertificateError, match="not proved to fall"):
        check(scalar(np.nextafter(0.5, 1), size))


def test_a_gain_beyond_the_range_of_the_rounding_bound_proves_nothing():
    with pytest.raises(InvalidCertificateError, match="not proved to fall"):
        check(scalar(1e12, 2.0**90, 1e12))


@pytest.fixture(scope="module")
def proved():
    certificate = chain(random_loop(2, "tanh", 3), (0.005, 0.3))
    check(certificate)
    return certificate


def times(factor):
    return lambda value: (factor * np.array(value)).tolist()


@pytest.mark.parametrize("link", [0, 1])
@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("allowance", times(1.0001), "do not imply"),
        ("allowance", times(0.3), "not proved to fall"),
        ("allowance", times(0), "singular"),
        ("allowance", times(1e-50), "too small"),
        ("allowance", lambda value: value[1:], "misshapen"),
        ("demand", times(0.9999), "do not imply"),
        ("demand", times(3), "not proved to fall"),
        ("demand", times(np.nan), "must hold numbers"),
        ("axes", times(100), "do not imply"),
        ("rate", times(0.9), "do not imply"),
        ("boxes", lambda codes: [0], "not proved to fall"),
        ("boxes", lambda codes: [], "tree"),
        ("boxes", lambda codes: codes[:-2], "tree"),
        ("boxes", lambda codes: [0, *codes[:-1]], "tree"),
        ("boxes", lambda codes: [*codes, 4, 0], "tree"),
        ("boxes", lambda codes: [3 * PARTS, *codes[1:]], "whole numbers"),
        ("boxes", lambda codes: [-1, *codes[1:]], "whole numbers"),
        ("boxes", lambda codes: [True, *codes[1:]], "whole numbers"),
        ("boxes", lambda codes: None, "malformed"),
    ],
)
def test_a_changed_field_is_refused(proved, link, name, change, words):
    proof = copy.deepcopy(proved.proof)
    proof["links"][link][name] = change(proof["links"][link][name])
    with pytest.raises(InvalidCertificateError, match=words):
        check(replace(proved, proof=proof))


def test_a_link_is_refused_without_the_one_inside_it(proved):
    with pytest.raises(InvalidCertificateError, match="not proved to fall"):
        check(replace(proved, proof={"kind": "chain", "links": proved.proof["links"][1:]}))


def test_sharing_the_boxes_out_gives_the_same_tree(proved, monkeypatch):
    first, second = (np.array(link["axes"]) for link in proved.proof["links"])
    arguments = (proved.loop, second, proved.proof["links"][0]["rate"], (first,))
    alone, tasks = attempt(*arguments), []

    def share(function, items):
        tasks.extend(items)
        return map(copy.deepcopy(function), items)

    monkeypatch.setattr(boxes, "_SHARED_FROM", 0.0)
    monkeypatch.setattr(boxes, "_TASK", 2e-5)
    assert attempt(*arguments, share).fields == alone.fields != {}
    assert len(tasks) > 5
