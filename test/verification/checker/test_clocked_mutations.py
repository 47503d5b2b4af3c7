"""A robust certificate of the kind clocked is refused once any part of it no longer holds."""

import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sigi_common.errors import InvalidCertificateError
from sigi_model.network import Layer
from sigi_model.robot.loop import robot_loop
from sigi_verification.certificate import load_certificate
from sigi_verification.checker.claim import check_certificate

RELEASED = "robust_controller/certificate.robust.json"
LAST_STEP = "its cells do not cover the region"


@pytest.fixture(scope="module")
def shipped():
    return load_certificate(Path(__file__).parents[2] / "release/stored" / RELEASED)


@pytest.fixture
def short(shipped):
    """Its first stage alone, without cells, so that all else is checked in a moment."""
    return first_stages(shipped, 1)


def first_stages(shipped, count):
    stages = [stage | {"cells": []} for stage in shipped.proof["stages"][:count]]
    proof = copy.deepcopy(shipped.proof | {"stages": stages})
    return replace(shipped, proof=proof, assumptions=copy.deepcopy(shipped.assumptions))


def refused(certificate, words):
    with pytest.raises(InvalidCertificateError, match=words):
        check_certificate(certificate)


def multiply(holder, path, factor):
    *steps, last = (int(step) if step.lstrip("-").isdigit() else step for step in path.split("."))
    for step in steps:
        holder = holder[step]
    holder[last] = (np.array(holder[last]) * factor).tolist()


def test_unchanged_it_gets_as_far_as_its_cells(short):
    refused(short, LAST_STEP)


STAGE = "stages.0"
FIRST = "stages.0.cases.0.functions.0"


@pytest.mark.parametrize(
    ("path", "factor", "words"),
    [
        ("region", 1.5, "larger than its level set"),
        ("region", 0, "flat"),
        (f"{STAGE}.domain", 0.5, "leaves the network's domain"),
        (f"{STAGE}.domain", 0, "flat"),
        (f"{STAGE}.path.0", 0.5, "leaves its bounds"),
        (f"{STAGE}.path.1", 0.5, "leaves its bounds"),
        (f"{STAGE}.path.1", 10, "does not fall"),
        ("headroom", 100, "drive the state out"),
        ("headroom", 0.001, "headroom"),
        (f"{STAGE}.form", -1, "rises at a sample"),
        *(
            (f"{STAGE}.cases.0.{name}_weights", factor, "leaves the network's domain")
            for name in ("error", "level")
            for factor in (0, 1e6)
        ),
        (f"{FIRST}.decay", 30, "does not fall"),
        (f"{FIRST}.decay", 0, "not positive"),
        (f"{FIRST}.voltage_cost", 0.01, "does not fall"),
        (f"{FIRST}.sensor_costs", 0.01, "rises at a sample"),
        (f"{FIRST}.form_weight", 0, "rises at a sample"),
        (f"{FIRST}.form_weight", -1, "negative"),
        (f"{FIRST}.remainder_weights", 0, "does not fall"),
        (f"{FIRST}.remainder_weights", -1, "negative"),
        (f"{FIRST}.knots", -1, "symmetric and positive"),
        (f"{FIRST}.knots.0.0.1", 1.001, "symmetric and positive"),
        (f"{FIRST}.knots.0", 2, "does not fall|rises"),
        (f"{FIRST}.knots.-1", 2, "does not fall|larger than its level set"),
        (f"{STAGE}.cases.-1.functions.0.decay", 30, "does not fall"),
        ("cases.-1.delays.1", 0.99, "every delay"),
        ("cases.-1.drives.1", 0.99, "every drive"),
    ],
)
def test_a_false_number_in_the_proof(short, path, factor, words):
    multiply(short.proof, path, factor)
    refused(short, words)


@pytest.mark.parametrize(
    ("path", "factor"),
    [
        *(
            (f"errors.{name}", 100)
            for name in ("deadband", "pwm", "encoder", "pitch", "pitch_rate")
        ),
        ("errors.arithmetic", 1e10),
        *((f"uncertainty.motor_{name}", 4) for name in ("constant", "resistance")),
        *((f"uncertainty.{name}", 4) for name in ("body_inertia", "cog_height")),
        ("velocity_cutoff", 0.3),
    ],
)
def test_a_claim_to_cover_more(short, path, factor):
    multiply(short.assumptions, path, factor)
    refused(short, "does not fall|rises at a sample")


def test_no_case_can_be_dropped(short):
    cases = short.proof["cases"]
    for index in {0, len(cases) // 2, len(cases) - 1}:
        proof = copy.deepcopy(short.proof)
        del proof["stages"][0]["cases"][index]
        refused(replace(short, proof=proof), "does not have all cases")
        del proof["cases"][index]
        refused(replace(short, proof=proof), "do not cover every")


def test_one_case_cannot_stand_for_all(short):
    short.proof["cases"] = [{"drives": [0, 1], "delays": [0, 1]}]
    del short.proof["stages"][0]["cases"][1:]
    refused(short, "lacks multipliers|does not fall")


@pytest.mark.parametrize(
    ("path", "factor", "words"),
    [
        ("path", 1, LAST_STEP),
        ("path.0", 0.3, "leaves its bounds"),
        ("domain", 0.9, "leaves the network's domain"),
        ("cases.0.level_weights", 100, "leaves the network's domain"),
        ("cases.0.level_weights", 0.01, "leaves the network's domain"),
        ("cases.0.functions.0.decay", 3, "does not fall"),
        ("cases.0.functions.0.voltage_cost", 0.1, "does not fall"),
        ("cases.0.functions.0.support", -1, "negative"),
    ],
)
def test_a_false_narrowing_of_the_final_set(shipped, path, factor, words):
    two = first_stages(shipped, 2)
    multiply(two.proof["stages"][1], path, factor)
    refused(two, words)


def test_a_later_stage_needs_its_cells_too(shipped):
    two = first_stages(shipped, 2)
    two.proof["stages"][0]["cells"] = shipped.proof["stages"][0]["cells"]
    refused(two, LAST_STEP)


def test_another_robot(robot, short):
    heavy = robot.changed({"body.mass": 2 * robot.body.mass})
    refused(replace(short, physics=heavy.physics), "physical parameters")
    loop = robot_loop(heavy, short.loop.network)
    refused(replace(short, physics=heavy.physics, loop=loop), "does not fall")


def test_another_network(shipped, short):
    *hidden, last = short.loop.network.layers
    negated = replace(short.loop.network, layers=(*hidden, Layer(-last.weight, -last.bias)))
    short.proof["stages"][0]["cells"] = shipped.proof["stages"][0]["cells"]
    refused(replace(short, loop=replace(short.loop, network=negated)), "network leaves its bounds")


def test_a_dropped_cell(shipped, short):
    cells = shipped.proof["stages"][0]["cells"]
    index = next(index for index, node in enumerate(cells) if "gains" in node)
    short.proof["stages"][0]["cells"] = cells[:index] + cells[index + 1 :]
    refused(short, "cell|cut")
