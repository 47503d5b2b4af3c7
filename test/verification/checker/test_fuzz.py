"""Whatever JSON a certificate holds, it gets a verdict, and a region that is accepted is true."""

import copy
import json
import math
import random

import numpy as np
import pytest
from written_loops import scalar_loop

from sigi_cli.verdicts import describe, summary
from sigi_common.errors import SigiError
from sigi_model.controller_folder import load_controller
from sigi_model.loop_file import loop_document
from sigi_verification import volume
from sigi_verification.certificate import parse_certificate
from sigi_verification.checker.claim import check_certificate
from sigi_verification.verdict import measured

EXTREMES = [0, -0.0, 1, -1, 2, 5e-324, 1e-300, 1e-60, 1e-15, 1e-12, 1e9, 1e12, 1e30, 1.7e308]
JUNK = [None, True, "", "relu", "tanh", "robust", "sos", [], [[]], {}, 10**400, math.nan, math.inf]
LOOP = {
    "A": [[0.5, 0.1], [0, 0.5]],
    "B": [[0], [0.1]],
    "layers": [
        {"weight": [[1, 0], [0.5, -1]], "bias": [-0.5, 0.5]},
        {"weight": [[0.25, 0.5]], "bias": [-0.25]},
    ],
    "activation": "relu",
    "input_limit": 4,
    "state_limits": [2, 2],
    "limit_rows": [[0.1, 0.2]],
    "sample_time": 0.1,
}
LINEAR = LOOP | {"layers": [{"weight": [[0, 0]], "bias": [0]}], "input_limit": None}
SMOOTH = LOOP | {
    "activation": "tanh",
    "layers": [each | {"bias": [0] * len(each["bias"])} for each in LOOP["layers"]],
}


def chain():
    def between(first, second):
        return {"gains": [[[-first, -second]], [[first, second]]]}

    rest = [between(1, -1), between(-1, 1), between(-1, -1)]
    inner = [{"cut": [1, 1, 0.5]}, between(1, 1), between(1, 1), *rest]
    outer = [{"cut": [1, 1, 0.25]}, {"inside": 0}, {"cut": [1, 0, 1]}, between(2, 2)]
    outer += [{"gains": (2 * np.array(node["gains"])).tolist()} for node in rest]
    links = [
        {"axes": [[size, 0], [0, size]], "rate": 0.9, "cells": cells}
        for size, cells in ((1, inner), (2, outer))
    ]
    return {"kind": "chain", "links": links}


def circle():
    link = {"axes": [[1, 0], [0, 1]], "rate": 0.9, "multipliers": [0.1, 0.1]}
    return {"kind": "chain", "links": [link]}


def squares():
    return {
        "kind": "sos",
        "frame": [[1, 0], [0, 1]],
        "neurons": [],
        "lyapunov": [[1, 0], [0, 1]],
        **{"alpha": 0.75, "level": 0.5, "floor": 1, "margin": 0.01},
        "reach": [{"fact": 1, "others": [0], "weights": [0.5]}],
        "positivity": [],
        "decrease": [{"fact": 0, "basis": [[0], [1]], "squares": [[0.1, 0]]}],
        "containment": [{"fact": 2, "others": [0], "weights": [1]}],
    }


def cells():
    face = {"cuts": [-1], "steps": [3]}
    core = {"axes": [[0.25]], "radius": [0], "rate": 0.9, "safe": True, "trees": [face, face]}
    paving = {"centre": [0], "axes": [[0.75]], "cuts": [0, -1, 0, -1, -1], "safe": 1}
    paving |= {"steps": [4, 2, 4], "ranks": [2, 1, 0]}
    return {"kind": "reach", "substeps": 1, "core": core, "paving": paving}


SEEDS = {
    "reach": (loop_document(scalar_loop("sin(x) + 10*u", "rate")), cells),
    "relu cells": (LOOP, chain),
    "tanh cells": (SMOOTH, chain),
    "relu circle": (LOOP, circle),
    "tanh circle": (SMOOTH, circle),
    "sos": (LINEAR, squares),
}


def valid_document(name):
    loop, proof = SEEDS[name]
    document = {"version": 1, "model": "linear", "physics": None, "equilibrium": [0, 0]}
    document["model"] = "nonlinear" if name == "reach" else "linear"
    document["equilibrium"] = [0] if name == "reach" else [0, 0]
    return json.loads(json.dumps(document | {"loop": loop, "proof": proof()}))


def scaled(value, factor):
    if isinstance(value, list):
        return [scaled(entry, factor) for entry in value]
    return value * factor if type(value) is float or value in range(-99, 99) else value


def mutate(document, dice):
    """Walk down at random, and change what is found there."""
    holder, key = document, dice.choice([*document, *["loop", "proof"] * 6])
    while isinstance(
        inner := holder.get(key) if isinstance(holder, dict) else holder[key], dict | list
    ):
        if not inner or dice.random() < (0.02 if isinstance(inner, dict) else 0.2):
            break
        holder, key = (
            inner,
            dice.choice(list(inner) if isinstance(inner, dict) else range(len(inner))),
        )
    kind, extreme = dice.random(), dice.choice(EXTREMES) * dice.choice([1, -1])
    if kind < 0.1:
        holder[key] = copy.deepcopy(dice.choice(JUNK))
    elif kind < 0.15 and isinstance(holder, list):
        holder[key : key + 1] = [copy.deepcopy(inner)] * dice.choice([0, 2])
    elif kind < 0.5 and not isinstance(inner, list):
        holder[key] = extreme
    else:
        holder[key] = scaled(inner, dice.choice([extreme, 10 ** dice.uniform(-2, 2)]))


def verdict(document):
    """Do what ``sigi check`` does, and return whether the certificate was accepted."""
    try:
        certificate = parse_certificate(document, "certificate")
        region = check_certificate(certificate)
    except SigiError as error:
        assert "\n" not in str(error)  # noqa: PT017
        return False
    result = summary(measured(certificate, region))
    json.dumps(result, allow_nan=False)
    describe(result, "valid")
    if region.model == "linear" and not region.equilibrium.any():
        rays = np.random.default_rng(0).uniform(-1, 1, (50, len(region.equilibrium)))
        states = np.vstack([rays @ part.axes.T for part in region.shape.cover])
        states = states[region.contains(states)]
        # A bias hides a tiny region from a simulation in floating point.
        if region.extent.min() > 1e-6:
            assert region.contains(0.999 * certificate.loop.step(states)).all()
    return True


@pytest.fixture(autouse=True)
def _few_samples(monkeypatch):
    for function in (volume.volume, volume.share_of_limits):
        monkeypatch.setattr(function, "__defaults__", (*function.__defaults__[:-1], 50))


def fuzz(original, seeds):
    accepted = 0
    for seed in seeds:
        dice, document = random.Random(seed), copy.deepcopy(original)
        for _ in range(dice.choice([1, 1, 2, 3, 5])):
            mutate(document, dice)
        try:
            accepted += verdict(document)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
    return accepted


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SEEDS)
def test_a_linear_certificate(name):
    assert verdict(valid_document(name))
    assert 10 < fuzz(valid_document(name), range(200)) < 150


def robust_document(name):
    """A shipped certificate with one case of one stage, and without cells."""
    document = json.loads(load_controller(name).certificate_path("robust").read_text())
    proof = document["proof"]
    first = proof["stages"][0]
    first["cases"] = [next(case for case in first["cases"] if "functions" in case)]
    if proof["kind"] == "clocked":
        first["cells"], proof["cases"] = [], [{"drives": [0, 1], "delays": [0, 1]}]
    else:
        first["constraints"][0]["cells"] = [[], []]
        del proof["safe"]
    proof["stages"] = [first]
    return document


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["default", "default-0.1"])
def test_a_robust_certificate(name):
    assert fuzz(robust_document(name), range(40)) == 0
