from functools import partial

import numpy as np
import pytest

from sigi_model.network import Layer, Network
from sigi_model.robot.loop import robot_loop
from sigi_verification import verdict
from sigi_verification.verify import verify_robust


@pytest.fixture
def coarse_volumes(monkeypatch):
    """Measure regions with fewer samples, which would otherwise take longer than a small proof."""
    for name in ("volume", "share_of_limits"):
        monkeypatch.setattr(verdict, name, partial(getattr(verdict, name), samples=20_000))


@pytest.fixture(scope="session")
def small_robust(robot):
    """The verdict of a short robust search: a linear law, few cases, and two narrowing stages."""
    sure = {f"uncertainty.{name}": 0 for name, _ in robot.uncertainty}
    robot = robot.changed(sure | {"error_bounds.delay": (0.002, 0.008)})
    law = Network((Layer(np.array([[6.0, 9.2, 6.8, 0.65]]), np.zeros(1)),), "relu")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "robust._DEPTHS": ((2, 0.0),),
            "robust._GROWING": (0.7,),
            "robust._SETTLING": (0.4, 0.05),
            "robust._REPEATS": 1,
            "robust_stages.MAX_STAGES": 3,
            "robust_stages._FITS": 1,
            "robust_safe._FITS": 1,
        }.items():
            patch.setattr(f"sigi_verification.search.{name}", value)
        return robot, verify_robust(robot_loop(robot, law), robot, work=100)
