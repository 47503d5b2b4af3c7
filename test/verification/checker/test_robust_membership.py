"""At run time, "inside" is about the whole invariant set, of which the region is a slice."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from flint import ctx

from sigi_control.laws import network_law
from sigi_model.robot.closed_loop import predictor
from sigi_sim.rig import SimulatedRig
from sigi_verification.checker import robust
from sigi_verification.checker.claim import robust_assumptions
from sigi_verification.checker.robot_step import step
from sigi_verification.robust_statement import robust_statement


@pytest.fixture(scope="module")
def verdict(small_robust):
    return small_robust[1]


def largest_level(certificate, states, previous, residuals):
    """The largest V, over the cases and the corners of the errors, from the checker's own maps."""
    covered, first = robust_assumptions(certificate), certificate.proof["stages"][0]
    memory = np.vstack([-np.outer(np.array(covered.observer.gain)[:, 0], residuals), previous])
    levels = []
    for case, entry in robust._leaves(first):
        with ctx.workprec(robust.PRECISION):
            maps = step(certificate.physics, covered, case, first["path"]).starts.astype(float)
        for start in maps:
            for corner in 2 * np.array(list(np.ndindex(2, 2, 2, 2))) - 1:
                s = start[:, :4] @ states.T
                s += (start[:, 4:] @ corner - np.multiply(entry["offset"], corner[3]))[:, None]
                s[4:] += memory
                levels.append((s * (np.array(entry["functions"][0]["shape"]) @ s)).sum(axis=0))
    return np.max(levels, axis=0)


def test_it_is_the_level_set_and_not_the_region(verdict):
    certificate, random = verdict.certificate, np.random.default_rng(0)
    region, observer = (
        pickle.loads(pickle.dumps(verdict.region)),
        certificate.assumptions["observer"],
    )
    points = random.standard_normal((2000, 4))
    points *= random.uniform(0, 1.3, (2000, 1)) / np.linalg.norm(points, axis=1, keepdims=True)
    states, previous = points @ region.shape.axes.T, random.uniform(-2, 2, 2000)
    residuals = observer["gate"] * random.uniform(-1, 1, 2000) ** 3
    ahead, _ = predictor(certificate.physics, observer["delay"])
    seen = np.c_[states, previous] @ ahead.T
    inside = np.array([region.contains_running(y) for y in np.c_[seen, previous, residuals]])
    levels = largest_level(certificate, states, previous, residuals)
    assert levels[inside].max() < 1
    assert inside[levels < 0.9].all()
    assert inside.sum() > 200
    assert (levels[region.contains(seen)] > 1).any()  # the region alone would be wrongly true


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
def test_what_is_not_a_state_is_outside(verdict, value):
    assert verdict.region.contains_running([0.0] * 6)
    assert not any(verdict.region.contains_running(y) for y in np.diag([value] * 6))


def test_the_running_robot_is_outside_while_its_observer_recovers(small_robust, verdict):
    robot = small_robust[0]
    law = replace(network_law(robot, verdict.certificate.loop.network), region=verdict.region)
    rig = SimulatedRig(robot, law, 0)
    control = rig.tick.control
    rig.calibrate()
    assert control.arm().accepted
    commands = [rig.step().command for _ in range(50)]
    assert control.inside_region() is True
    assert control.loop_state.previous == commands[-2].feedback != 0
    assert 0 < abs(control.loop_state.residual) < 0.002
    rig.simulator.world.turn_wheels(0.5, 0.5)
    rig.step()
    rig.step()
    assert control.observer.recoveries
    assert control.observer.recovering
    assert control.inside_region() is False


def test_the_statement_rounds_inwards_and_names_the_manoeuvre(verdict):
    certificate = verdict.certificate
    claim = robust.claim(certificate, robust.prove_rest(certificate.loop, certificate.equilibrium))
    shares = claim.assumptions.uncertainty.model_copy(update={"cog_height": 0.0499999})
    changes = {"delay": (0.0020000001, 0.0079999999), "uncertainty": shares}
    narrower = replace(claim, assumptions=claim.assumptions.model_copy(update=changes))
    first, *_, last = robust_statement(narrower, certificate.loop)
    assert "from 2.01 to 7.99 ms" in first
    assert "cog_height +-4.99 %" in first
    assert "manoeuvre" in last
    assert "supply" in last
