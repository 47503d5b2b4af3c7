import numpy as np
import pytest
from small_loops import certified_states

import sigi
from sigi_verification.volume import box_share


@pytest.mark.parametrize(
    ("name", "model", "share"),
    [("default", "linear", 0.4), ("default", "robust", 0.01), ("paper", "linear", 0.01)],
)
def test_they_are_accepted_for_the_shipped_robot_and_large(robot, name, model, share):
    controller = sigi.load_controller(name)
    region = sigi.certified_region(controller, robot, model)
    assert box_share(region.shape, controller.loop.state_limits).value > share
    assert controller.certificate_path(model).stat().st_size < 10e6


@pytest.mark.parametrize("name", ["default", "paper"])
def test_certified_states_stay_and_converge_and_safe_ones_keep_the_limits(robot, name):
    controller = sigi.load_controller(name)
    region = sigi.certified_region(controller, robot)
    states, safe = certified_states(region.shape, 1000), certified_states(region.safe, 1000)
    for _ in range(1500):
        assert (np.abs(safe @ robot.quantity_rows.T) <= robot.quantity_limits).all()
        states, safe = controller.loop.step(states), controller.loop.step(safe)
        assert region.contains(states).all()
    assert (np.abs(states) < 1e-4 * controller.loop.state_limits).all()
