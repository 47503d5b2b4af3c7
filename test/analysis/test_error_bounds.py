import math
from fractions import Fraction

import numpy as np
import pytest

from sigi_analysis.error_bounds import compare_errors, rounding_error, simulated_errors
from sigi_model.controller_folder import load_controller
from sigi_model.network import Layer, Network
from sigi_model.robot.assumptions import assumptions_for
from sigi_sim.simulator import Simulator
from sigi_verification.certificate import Certificate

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
    assert 0.8 * steps.pwm < seen.pwm <= 1.0001 * steps.pwm
    assert 0.4 * steps.encoder < seen.encoder <= 1.0001 * steps.encoder
    assert max(seen.deadband, seen.backlash, seen.balance_point) < 1e-12
    assert 0 < seen.arithmetic < 1e-12


def test_each_effect_appears_under_its_own_name(clean, loop):
    changes = {"deadband_spread": 0.1, "cog_offset_error": 0.03, "backlash": 0.04}
    robot = clean.changed({f"simulator.{name}": value for name, value in changes.items()})
    seen, drawn = simulated_errors(robot, loop.network, 1, 2), Simulator(robot, 0)
    misses = np.array(drawn.deadbands) - robot.motor.deadband
    assert abs(misses.mean()) - 1e-12 <= seen.deadband <= np.abs(misses).mean() + 1e-12
    assert seen.balance_point == abs(drawn.cog_offset - robot.body.cog_offset) > 4 * seen.pitch
    assert seen.backlash == pytest.approx(0.04)


def test_the_bounds_cover_the_simulated_robot_and_a_smaller_one_is_named(robot, loop):
    covered = assumptions_for(robot).model_dump()
    covered["errors"]["pwm"] /= 2
    proof = {"kind": "sampled"}
    table = compare_errors(
        Certificate("robust", loop, robot.physics, np.zeros(4), proof, covered), robot
    )
    assert [name for name, row in table.items() if not row["holds"]] == ["pwm"]
    assert {name: table[name]["proved"] for name in covered["errors"]} == covered["errors"]
    idle = [name for name, row in table.items() if row["simulated"] < 0.4 * row["proved"]]
    assert idle == ["arithmetic", "jitter"]  # the second bound is for the real stack's scheduling
    assert table["jitter"]["simulated"] == pytest.approx(np.ptp(robot.simulator.board_latency))


def test_the_rounding_error_is_that_of_exact_arithmetic():
    layers = (Layer(np.array([[0.1], [-1.0]]), np.zeros(2)), Layer(np.ones((1, 2)), np.ones(1)))
    state, output = np.array([0.3]), 0.1 * 0.3 + 1
    exact = abs(Fraction(0.1) * Fraction(0.3) + 1 - Fraction(output))
    found = rounding_error(Network(layers, "relu"), state, output)
    assert found == pytest.approx(float(exact), rel=1e-9, abs=0)
    smooth = math.tanh(0.03) - math.tanh(0.3) + 1
    assert rounding_error(Network(layers, "tanh"), state, smooth + 1e-6) == pytest.approx(1e-6)
