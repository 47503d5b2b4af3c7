"""The robust search from start to end, on a problem with one case."""

import numpy as np
from true_robots import Fleet

import sigi
from sigi_verification.search import robust
from sigi_verification.search.local_stability import CERTAIN


def test_a_new_proof_is_checked_narrowed_and_true(robot, monkeypatch):
    monkeypatch.setattr(robust, "_ROUNDS", robust._ROUNDS[:1])
    monkeypatch.setattr("sigi_verification.search.robust_stages.MAX_STAGES", 3)
    wanted = robust.assumptions_for(robot).model_copy(
        update={"uncertainty": CERTAIN, "delay": False}
    )
    loop = sigi.load_controller("default").loop
    verdict = sigi.verify_robust(loop, robot, work=600, assumptions=wanted)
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
