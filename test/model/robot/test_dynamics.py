import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from sigi_model.robot.dynamics import continuous_model, dynamics, sampled_model
from sigi_model.robot.physics import Physics

PRINTED = [
    [1, 9.8779e-3, -3.8056e-5, 4.7540e-6, 6.7532e-5],
    [0, 9.7583e-1, -7.4328e-3, 9.2858e-4, 1.3370e-2],
    [0, 4.6068e-3, 1.0047, 9.8313e-3, -2.5488e-3],
    [0, 9.1259e-1, 9.2604e-1, 9.6816e-1, -5.0491e-1],
]


def rates(physics, state, voltage, deadband=0.0):
    return dynamics(physics, deadband)(state, voltage).full().ravel()


def energy(p, state):
    """From the bodies' own velocities, not from the mass matrix."""
    _, speed, pitch, rate = state
    forward = speed + p.cog_height * np.cos(pitch) * rate
    upward = -p.cog_height * np.sin(pitch) * rate
    wheels = p.wheel_mass * speed**2 + p.wheel_inertia * (speed / p.wheel_radius) ** 2
    body = (p.body_mass * (forward**2 + upward**2) + p.body_inertia * rate**2) / 2
    return wheels + body + p.body_mass * p.gravity * p.cog_height * np.cos(pitch)


def test_the_linear_model_is_the_papers(robot):
    assert np.allclose(np.hstack(sampled_model(robot.physics)), PRINTED, rtol=5e-5, atol=0)
    poles = np.sort(np.linalg.eigvals(continuous_model(robot.physics)[0]))
    assert poles == pytest.approx([-12.70, -1.576, 0, 8.026], abs=5e-3)


@given(seed=st.integers(0, 2**32 - 1))
def test_energy_changes_by_the_electric_power_less_the_heat(robot, seed):
    random = np.random.default_rng(seed)
    p = Physics(**{name: value * random.uniform(0.5, 2) for name, value in robot.physics})
    state, voltage = random.uniform(-1, 1, 4) * [1, 1, np.pi, 10], random.uniform(-3, 3)
    gain = energy(p, state + 1e-30j * rates(p, state, voltage)).imag / 1e-30  # the complex step
    shaft = p.gear_ratio * (state[1] / p.wheel_radius - state[3])
    current = (voltage - p.motor_constant * shaft) / p.motor_resistance
    power = 2 * (voltage * current - p.motor_resistance * current**2)
    assert gain == pytest.approx(power, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(("terminal", "past"), [(0.6, 0), (-0.625, 0), (1, 0.375), (-2.625, -2)])
def test_the_deadband_takes_its_volts(robot, terminal, past):
    state = [0.1, 0.2, 0.3, -1.0]
    expected = rates(robot.physics, state, past)
    assert rates(robot.physics, state, terminal, 0.625) == pytest.approx(expected)


def test_the_sampled_model_is_the_nonlinear_flow_near_upright(robot):
    physics, start, voltage = robot.physics, 1e-4 * np.array([1, -2, 3, 20]), 3e-4
    function, span = dynamics(physics), (0, physics.sample_time)
    flow = solve_ivp(
        lambda _, x: function(x, voltage).full().ravel(), span, start, rtol=1e-11, atol=1e-16
    )
    a, b = sampled_model(physics)
    assert flow.y[:, -1] == pytest.approx(a @ start + b[:, 0] * voltage, rel=1e-6)
