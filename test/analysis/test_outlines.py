import numpy as np
import pytest
from scipy.integrate import solve_ivp

from sigi_analysis.report import outlines
from sigi_control.laws import lqr_loop
from sigi_model.robot.dynamics import dynamics
from sigi_verification.region import Ellipsoid


def test_a_thin_ellipsoids_slice_has_its_area_and_volume():
    axes = np.linalg.qr(np.random.default_rng(0).standard_normal((4, 4)))[0] * [1, 0.5, 0.1, 0.02]
    shape, form = Ellipsoid(np.zeros(4), axes), np.linalg.inv(axes @ axes.T)

    def traced(kept, directions):
        rays = outlines.spread(shape, kept, directions, np.ones(4))
        points = outlines.outline(shape.contains, shape.centre, rays, (8, 8, 8))
        assert shape.contains(points).all()
        return points[:, kept], np.linalg.det(form[np.ix_(kept, kept)]) ** -0.5

    points, size = traced([0, 2], outlines.circle(90))
    area = np.linalg.det(np.stack([points[:-1], points[1:]], axis=1)).sum() / 2
    assert abs(area) == pytest.approx(np.pi * size, rel=0.01)
    directions, triangles = outlines.sphere(24)
    points, size = traced([3, 1, 0], directions)
    volume = np.linalg.det(points[triangles]).sum() / 6
    assert volume == pytest.approx(4 / 3 * np.pi * size, rel=0.02)


def test_an_outline_stops_at_the_first_gap_or_at_the_window():
    def contains(states):
        return (states[:, 0] < 0.3) | (states[:, 0] > 0.6)

    points = outlines.outline(contains, np.zeros(1), np.array([[1.0], [-1.0]]), (8, 8, 8))
    assert points[:, 0] == pytest.approx([0.3, -1], abs=0.002)


def test_simulation_finds_a_known_region_of_attraction():
    def step(x):  # x+ = 2 x - clip(1.5 x, 1) converges exactly where |x| < 1
        return 2 * x - np.clip(1.5 * x, -1, 1)

    states = np.array([[0.99], [-0.99], [1.0], [1.01]])
    settled = outlines.converging(step, states, np.zeros(1), np.ones(1), 0.01)
    assert settled.tolist() == [True, True, False, False]


def test_the_nonlinear_step_is_the_models(robot):
    loop = lqr_loop(robot)
    state = np.array([0.05, -0.1, 0.6, 3.0])
    rates, voltage = dynamics(robot.physics), loop.control(state)
    exact = solve_ivp(
        lambda _, x: rates(x, voltage).full().ravel(), (0, robot.sample_time), state, rtol=1e-10
    )
    stepped = outlines.nonlinear_step(robot.physics, loop)(state[None])
    assert stepped[0] == pytest.approx(exact.y[:, -1], abs=1e-5)
