"""The robust search from start to end, on a problem with one case."""

from dataclasses import replace

import numpy as np
import pytest
from true_robots import Fleet

import sigi
from sigi_verification.search import robust
from sigi_verification.search.local_stability import CERTAIN
from sigi_verification.search.robust_stages import Narrower


@pytest.fixture(scope="module")
def searched(robot):
    """A search too short to cover the whole errors, whose first attempt to narrow stalls.

    It gives the verdict, the errors at which narrowing was tried, and the last ``_proof`` call.
    """
    wanted = robust.assumptions_for(robot)
    wanted = wanted.model_copy(update={"uncertainty": CERTAIN, "delay": False})
    tried, calls = [], []

    def stall_once(narrower, first, stages=Narrower.stages):
        if narrower._budget.exhausted:  # the early proof, which is not narrowed
            return [first]
        tried.append(narrower._errors)
        return stages(narrower, first) if tried[1:] else [first]

    def noted(*arguments, proof=robust._proof):
        calls.append(arguments)
        return proof(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(robust, "_ROUNDS", robust._ROUNDS[:1])
        patch.setattr(robust, "_proof", noted)
        patch.setattr("sigi_verification.search.robust_stages.MAX_STAGES", 3)
        patch.setattr(Narrower, "stages", stall_once)
        loop = sigi.load_controller("default").loop
        verdict = sigi.verify_robust(loop, robot, work=600, assumptions=wanted)
    return verdict, tried, calls[-1]


def test_a_stalled_final_set_falls_back_on_smaller_errors(searched):
    verdict, tried, (_, wanted, *_) = searched
    assert len(tried) == 2
    assert tried[1] / tried[0] == pytest.approx(0.85)
    assert verdict.certificate.proof["headroom"] == pytest.approx(1 / 0.85)
    stated = verdict.certificate.assumptions["errors"]["pitch"] / wanted.errors.pitch
    assert stated == pytest.approx(tried[1] * robust._HEADROOM)
    assert "1.17 times as large it still stays" in verdict.region.statement[1]


def test_if_every_fallback_stalls_the_largest_errors_are_stated(searched, monkeypatch):
    verdict, _, arguments = searched
    attempts = []
    monkeypatch.setattr(Narrower, "stages", lambda _, first: attempts.append(first) or [first])
    monkeypatch.setattr(Narrower, "sharpened", lambda _, stages: stages)
    covered, proof = robust._proof(*arguments)
    assert (len(attempts), proof["headroom"]) == (4, pytest.approx(1))
    region = sigi.check(replace(verdict.certificate, proof=proof, assumptions=covered.model_dump()))
    assert (region.final_set > verdict.region.final_set).all()


def test_a_new_proof_is_checked_narrowed_and_true(searched, robot):
    verdict, loop = searched[0], sigi.load_controller("default").loop
    assert verdict.certified, verdict.reason
    region = sigi.check(verdict.certificate, loop)
    assert region.model == "robust"
    assert "no delay" in region.statement[0]
    assert len(verdict.certificate.proof["stages"]) == 3
    assert (region.final_set < region.extent).all()

    edge = np.vstack([region.shape.axes.T, -region.shape.axes.T]) * 0.999
    fleet = Fleet(robot, loop, edge, {}, np.zeros(len(edge)))
    for _ in range(600):
        fleet.step()
    assert (np.abs(fleet.states.T) < 0.01 * region.extent).all()
