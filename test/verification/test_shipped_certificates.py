import numpy as np
import pytest
from small_loops import certified_states
from written_loops import boundary_states

import sigi
from sigi_verification.checker.reach.proof import Reach
from sigi_verification.trust import certified_region
from sigi_verification.volume import box_share


@pytest.mark.parametrize(
    ("name", "model", "share", "safe_share"),
    [
        ("default", "linear", 0.919, 0.263),
        ("default-0.1", "linear", 0.776, 0.282),
        ("default", "robust", 0.211, 0.033),
        ("paper", "linear", 0.128, 0.070),
    ],
)
def test_they_are_accepted_for_the_shipped_robot_and_as_large_as_the_manual_says(
    robot, name, model, share, safe_share
):
    controller = sigi.load_controller(name)
    region, box = sigi.certified_region(controller, robot, model), controller.loop.state_limits
    assert box_share(region.shape, box, 100_000).value == pytest.approx(share, rel=0.02)
    assert box_share(region.safe, box, 100_000).value == pytest.approx(safe_share, rel=0.02)
    assert controller.certificate_path(model).stat().st_size < 10e6


def test_a_control_law_does_not_wait_for_the_safe_cells(robot, monkeypatch, tmp_path):
    monkeypatch.setenv("SIGI_CACHE", str(tmp_path))
    monkeypatch.delattr(Reach, "check")
    region = certified_region(sigi.load_controller("default"), robot, quickly=True)
    assert box_share(region.shape, robot.state_limits, 20_000).value > 0.7
    assert box_share(region.safe, robot.state_limits, 20_000).value < 0.1


@pytest.mark.parametrize("name", ["default", "paper"])
def test_certified_states_stay_and_converge_and_safe_ones_keep_the_limits(robot, name):
    controller = sigi.load_controller(name)
    region = sigi.certified_region(controller, robot)
    states, safe = certified_states(region.shape, 1000), certified_states(region.safe, 1000)
    safe = np.vstack([safe, boundary_states(region.safe, controller.loop, region.equilibrium, 300)])
    for step in range(1500):
        assert (np.abs(safe @ robot.quantity_rows.T) <= robot.quantity_limits).all()
        states, safe = controller.loop.step(states), controller.loop.step(safe)
        assert region.contains(states).all()
        if step == 100:  # by now they have left the edge, and their paths run together
            states, safe = states[::10], safe[::10]
    assert (np.abs(states) < 1e-4 * controller.loop.state_limits).all()


def test_a_robot_with_the_papers_estimator_gets_the_robust_certificate_for_that(robot):
    older = robot.changed({"estimator.observer": False})
    region = sigi.certified_region(sigi.load_controller("default"), older, "robust")
    assert "50 rad/s filter" in region.statement[0]
