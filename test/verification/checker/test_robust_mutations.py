"""A robust certificate is refused once any part of it no longer holds."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from sigi_common.errors import InvalidCertificateError
from sigi_model.network import Layer
from sigi_model.robot.loop import robot_loop
from sigi_verification.certificate import certificate_document, parse_certificate
from sigi_verification.checker.claim import check_certificate


@pytest.fixture
def certificate(small_robust):
    """A copy in which ``first`` and ``last`` name the outermost cases of each tree."""
    document = certificate_document(small_robust[1].certificate)
    document["assumptions"] = copy.deepcopy(document["assumptions"])
    document["assumptions"]["observer"]["gain"] = list(document["assumptions"]["observer"]["gain"])
    found = parse_certificate(copy.deepcopy(document), "the copy")
    for holder in (*found.proof["stages"], found.proof["safe"]):
        leaves = [node for node in holder["cases"] if "functions" in node]
        holder |= {"first": leaves[0], "last": leaves[-1]}
    return found


def refused(certificate, words):
    with pytest.raises(InvalidCertificateError, match=words):
        check_certificate(certificate)


def multiply(holder, path, factor):
    *steps, last = (int(step) if step.lstrip("-").isdigit() else step for step in path.split("."))
    for step in steps:
        holder = holder[step]
    holder[last] = (np.array(holder[last]) * factor).tolist()


def test_unchanged_it_is_accepted(certificate):
    assert check_certificate(certificate).model == "robust"


CASE = "stages.0.first"
FUNCTION = "stages.0.first.functions.0"
FALL = "does not fall at a sample"


@pytest.mark.parametrize(
    ("path", "factor", "words"),
    [
        ("stages.0.region", 1.01, "larger than its level set"),
        ("stages.0.region", 0, "flat"),
        ("stages.0.domain", 0.9, "leaves the network's domain"),
        ("stages.0.domain", 1.5, "cell|network leaves"),
        ("stages.0.path.0", 0.5, f"leaves its bounds|{FALL}"),
        ("stages.0.path.0", 2, f"{FALL}|out of range"),
        ("stages.0.path.1", 0.5, "leaves its bounds"),
        ("stages.0.path.1", 10, FALL),
        ("stages.0.path.1", -1, "not positive"),
        ("stages.0.constraints.0.quadratic", -1, f"{FALL}|not concave"),
        *(
            (f"stages.{stage}.bounds.{state}", 0.99, "final set")
            for stage in (0, 2)
            for state in range(4)
        ),
        ("stages.1.domain", 0.99, "leaves the network's domain"),
        ("stages.1.path.0", 0.99, "leaves its bounds"),
        ("stages.1.path.1", 0.99, "leaves its bounds"),
        ("safe.region", 1.1, "larger than its level set|not inside its region"),
        ("stages.0.region", 0.1, "not inside its region"),
        ("safe.path", 0.3, f"leaves its bounds|{FALL}"),
        (f"{CASE}.offset", -5, FALL),
        (f"{CASE}.start_weights", 0, "larger than its level set"),
        (f"{CASE}.start_weights", 1e3, "larger than its level set"),
        *(
            (f"{CASE}.{name}_weights", factor, "leaves the network's domain")
            for name in ("domain", "level")
            for factor in (0, 1e3)
        ),
        (f"{FUNCTION}.rate", 0.9, FALL),
        (f"{FUNCTION}.rate", 1.1, "does not contract"),
        (f"{FUNCTION}.error_weights", 0.01, FALL),
        (f"{FUNCTION}.error_weights", 100, "drive the state out"),
        (f"{FUNCTION}.remainder_weights", 0.1, FALL),
        (f"{FUNCTION}.remainder_weights", -1, "negative"),
        (f"{FUNCTION}.constraint_weights", 0, FALL),
        (f"{FUNCTION}.constraint_weights", -1, "negative"),
        (f"{FUNCTION}.shares", 0, "share is zero"),
        (f"{FUNCTION}.shares.3.6", 1e3, FALL),
        (f"{FUNCTION}.shape", -1, "symmetric and positive"),
        (f"{FUNCTION}.shape.0.1", 1.001, "symmetric and positive"),
        ("stages.0.last.functions.0.rate", 0.9, FALL),
        ("stages.2.last.functions.0.rate", 0.9, FALL),
        ("safe.last.functions.0.rate", 0.9, FALL),
    ],
)
def test_a_false_number_in_the_proof(certificate, path, factor, words):
    multiply(certificate.proof, path, factor)
    refused(certificate, words)


@pytest.mark.parametrize(
    ("path", "factor", "words"),
    [
        *(
            (f"errors.{name}", 30, f"{FALL}|drive the state out")
            for name in (
                "deadband",
                "pwm",
                "encoder",
                "pitch",
                "pitch_rate",
                "backlash",
                "balance_point",
            )
        ),
        ("errors.arithmetic", 1e9, "drive the state out"),
        *(
            (f"driving.{name}", 300, "drive the state out|leaves its bounds")
            for name in ("pitch", "pitch_rate", "pitch_acceleration", "voltage_step")
        ),
        ("driving.voltage", 2.5, "network leaves its bounds"),
        ("driving.voltage", 5, "takes the whole voltage"),
        ("jitter", 10, FALL),
        ("delay", 1.24, FALL),
        ("delay", 2, "longer than a sample"),
        ("observer.gain.1", 3, FALL),
        ("observer.delay", 2, FALL),
        ("observer.slew", 100, "drive the state out"),
        ("observer.gate", 0.1, "may start again"),
    ],
)
def test_a_claim_to_cover_more(certificate, path, factor, words):
    multiply(certificate.assumptions, path, factor)
    refused(certificate, words)


@pytest.mark.parametrize(
    "name", ["motor_constant", "motor_resistance", "body_inertia", "cog_height"]
)
def test_a_claim_to_cover_other_robots(certificate, name):
    certificate.assumptions["uncertainty"][name] = 0.1
    refused(certificate, FALL)


def test_it_is_about_one_estimator(certificate):
    certificate.assumptions["velocity_cutoff"] = 50.0
    refused(certificate, "one estimator")
    certificate.assumptions["observer"] = None
    refused(certificate, "driving without an observer")


def test_the_cases_must_cover_every_robot(certificate):
    stage = certificate.proof["stages"][0]
    leaf = stage["first"]
    for cases, words in (
        ([], "do not cover"),
        ([{"halve": 3}, leaf], "do not cover"),
        ([leaf, leaf], "malformed"),
        ([{"halve": 4}, leaf, leaf], "halves a case wrongly"),
        ([{"halve": 3}] * 30, "halves a case wrongly"),
        ([leaf | {"functions": []}], "functions"),
    ):
        stage["cases"] = cases
        refused(certificate, words)


def test_a_function_cannot_lean_on_others_for_free(certificate):
    cases = certificate.proof["stages"][-1]["cases"]
    function = next(node for node in cases if node.get("functions", [])[2:])["functions"][2]
    function["support"] = [0.0, 0.0]
    refused(certificate, FALL)
    function["support"] = [1e3, 1e3]
    refused(certificate, "final set|leaves its bounds")


def test_a_stage_cannot_be_skipped(certificate):
    del certificate.proof["stages"][1]
    refused(certificate, f"{FALL}|leaves")


@pytest.mark.parametrize(("stage", "tree"), [(0, 0), (0, 1), (1, 0), (2, 0)])
def test_every_stage_needs_its_cells_for_every_voltage_limit(certificate, stage, tree):
    trees = certificate.proof["stages"][stage]["constraints"][-1]["cells"]
    trees[tree].pop()
    refused(certificate, "cell")
    del trees[tree]
    refused(certificate, "lacks the cells")


def test_the_safe_set_must_keep_the_limits(small_robust, certificate):
    tight = small_robust[0].changed({"limits.pitch": 0.05, "limits.position": 0.02})
    refused(
        replace(certificate, loop=robot_loop(tight, certificate.loop.network)), "leaves the limits"
    )


def test_another_robot(robot, certificate):
    heavy = robot.changed({"body.mass": 2 * robot.body.mass})
    refused(replace(certificate, physics=heavy.physics), "physical parameters")
    loop = robot_loop(heavy, certificate.loop.network)
    refused(replace(certificate, physics=heavy.physics, loop=loop), FALL)


def test_another_network(certificate):
    (layer,) = certificate.loop.network.layers
    weaker = replace(certificate.loop.network, layers=(Layer(layer.weight / 3, layer.bias),))
    refused(replace(certificate, loop=replace(certificate.loop, network=weaker)), "network leaves")
