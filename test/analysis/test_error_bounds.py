import math
from fractions import Fraction

import numpy as np
import pytest

from sigi_analysis.error_bounds import compare_errors, rounding_error, simulated_errors
from sigi_model.controller_folder import load_controller
from sigi_model.network import Layer, Network
from sigi_sim.simulator import Simulator
from sigi_verification.certificate import Certificate
from sigi_verification.search.robust import assumptions_for

EFFECTS = ("backlash", "deadband_spread", "gyro_noise", "accel_noise", "cog_offset_error")


@pytest.fixture(scope="module")
def loop():
    return load_controller("default").loop


@pytest.fixture(scope="module")
def clean(robot):
    return robot.changed({f"simulator.{name}": 0 for name in (*EFFECTS, "initial_pitch")})


def test_a_clean_robot_shows_only_its_quantisation(clean, loop):
    robot = clean.changed({"simulator.initial_pitch": 0.05})
    seen, steps = simulated_errors(robot, loop.network, 1, 2), assumptions_for(robot).errors
    assert 0.4 * steps.pwm < seen.pwm <= 0.5001 * steps.pwm
    assert 0.2 * steps.encoder < seen.encoder <= 0.5001 * steps.encoder
    assert seen.deadband < 1e-12
    assert 0 < seen.arithmetic < 1e-12


def test_each_effect_appears_under_its_own_name(clean, loop):
    changes = {"deadband_spread": 0.1, "cog_offset_error": 0.03, "backlash": 0.04}
    robot = clean.changed({f"simulator.{name}": value for name, value in changes.items()})
    seen, drawn = simulated_errors(robot, loop.network, 1, 2), Simulator(robot, 0)
    misses = np.array(drawn.deadbands) - robot.motor.deadband
    assert abs(misses.mean()) - 1e-12 <= seen.deadband <= np.abs(misses).mean() + 1e-12
    assert seen.pitch == pytest.approx(abs(drawn.cog_offset - robot.body.cog_offset), abs=0.01)
    assert seen.encoder == pytest.approx(0.02 * robot.wheel.radius, abs=3e-4)


def test_an_assumption_holds_up_to_the_headroom(robot, loop):
    seen, covered = simulated_errors(robot, loop.network), assumptions_for(robot).model_dump()
    covered["errors"] |= {"pwm": seen.pwm / 1.9, "pitch": seen.pitch / 2.1}
    certificate = Certificate("robust", loop, robot.physics, np.zeros(4), {"headroom": 2}, covered)
    table = compare_errors(certificate, robot)
    assert {name: row["simulated"] for name, row in table.items()} == seen.model_dump()
    assert {name: row["proved"] for name, row in table.items()} == covered["errors"]
    assert all(row["largest"] == 2 * row["proved"] for row in table.values())
    assert (table["pwm"]["holds"], table["pitch"]["holds"]) == (True, False)


def test_the_rounding_error_is_that_of_exact_arithmetic():
    layers = (Layer(np.array([[0.1], [-1.0]]), np.zeros(2)), Layer(np.ones((1, 2)), np.ones(1)))
    state, output = np.array([0.3]), 0.1 * 0.3 + 1
    exact = abs(Fraction(0.1) * Fraction(0.3) + 1 - Fraction(output))
    found = rounding_error(Network(layers, "relu"), state, output)
    assert found == pytest.approx(float(exact), rel=1e-9, abs=0)
    smooth = math.tanh(0.03) - math.tanh(0.3) + 1
    assert rounding_error(Network(layers, "tanh"), state, smooth + 1e-6) == pytest.approx(1e-6)
