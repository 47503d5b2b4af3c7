"""The robust search from start to end, on a problem with few cases."""

from dataclasses import replace

import numpy as np
import pytest
from true_robots import Fleet

import sigi
from sigi_model.robot.assumptions import assumptions_for
from sigi_verification.checker.claim import robust_assumptions
from sigi_verification.coverage import uncovered
from sigi_verification.search import robust


def test_a_new_proof_covers_everything_and_is_narrowed_and_true(small_robust):
    robot, verdict = small_robust
    assert verdict.certified, verdict.reason
    certificate, region = verdict.certificate, verdict.region
    assert robust_assumptions(certificate) == assumptions_for(robot)
    assert "any delay from 2 to 8 ms" in region.statement[0]
    assert len(certificate.proof["stages"]) == 3
    assert (region.final_set < 0.6 * np.array(certificate.proof["stages"][0]["bounds"])).all()
    assert 0 < verdict.safe_box_share < verdict.box_share

    edge = np.vstack([region.shape.axes.T, -region.shape.axes.T]) * 0.999
    fleet = Fleet(robot, certificate.loop, edge, {}, np.full(len(edge), 0.8))
    for _ in range(600):
        fleet.step()
    assert (np.abs(fleet.states.T) < 0.01 * region.extent).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, None),
        ({"control.max_speed": 0.1, "error_bounds.deadband": 0.01}, None),
        ({"estimator.observer": False}, "is for the observer, and this robot has the paper's"),
        ({"estimator.delay": 0.002}, "another observer"),
        ({"error_bounds.delay": (0.001, 0.008)}, "a delay of 2 to 8 ms, not 1 to 8 ms"),
        ({"error_bounds.delay": None}, "not 0 to 10 ms"),
        ({"error_bounds.jitter": 0.003}, "covers jitter up to 0.002, not 0.003"),
        ({"error_bounds.deadband": 0.1}, "covers deadband up to 0.05, not 0.1"),
        ({"hardware.board.supply_voltage": 7.2}, "covers pwm"),
        ({"uncertainty.cog_height": 0.01}, "less uncertainty in cog_height"),
        ({"control.max_speed": 0.5}, "control.max_speed"),
        ({"control.max_acceleration": 0.3}, "control.max_acceleration"),
        ({"safety.fall_tilt": 0.2}, "trips safety.fall_tilt"),
    ],
)
def test_what_a_robot_has_beyond_the_certificate_is_named(small_robust, changes, words):
    robot, verdict = small_robust
    faults = uncovered(verdict.certificate, robot.changed(changes))
    assert len(faults) == (words is not None)
    assert all(words in fault for fault in faults)


def test_with_the_papers_estimator_the_errors_shrink_until_they_are_proved(
    small_robust, monkeypatch
):
    robot = small_robust[0].changed(
        {"estimator.observer": False, "error_bounds.delay": (0.004, 0.004)}
    )
    robot = robot.changed({"error_bounds.deadband": 1.0})
    for name, value in (("_GROWING", (0.7, 0.7)), ("_SETTLING", (0.1,)), ("_REPEATS", 1)):
        monkeypatch.setattr(robust, name, value)
    monkeypatch.setattr(robust, "narrowed", lambda *_: [])
    monkeypatch.setattr(robust, "safe_part", lambda *_: None)
    verdict = sigi.verify_robust(small_robust[1].certificate.loop, robot, work=100)
    assert verdict.certified, verdict.reason
    assert 0.01 < robust_assumptions(verdict.certificate).errors.deadband < 1
    assert "Driving is not covered: the reference stands." in verdict.region.statement


def test_what_the_proof_cannot_cover_is_refused_with_a_remedy(small_robust):
    robot, loop = small_robust[0], small_robust[1].certificate.loop
    late = robot.changed({"error_bounds.delay": (0.0, 0.02)})
    assert "lower error_bounds.delay" in sigi.verify_robust(loop, late, work=1).reason
    free = replace(loop, plant=replace(loop.plant, input_limit=None))
    assert "no voltage limit" in sigi.verify_robust(free, robot, work=1).reason
    assert "budget was exhausted" in sigi.verify_robust(loop, robot, work=0.1).reason
