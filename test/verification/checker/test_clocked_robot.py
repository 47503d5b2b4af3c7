"""The checker's robot is the robot of the model and the estimator."""

from itertools import product

import numpy as np
import pytest
from flint import fmpq

from sigi_estimator.attitude import Attitude
from sigi_estimator.estimator import Estimator
from sigi_model.robot.dynamics import dynamics
from sigi_verification.checker.clocked.coefficients import coefficients
from sigi_verification.checker.clocked.uncertain_robot import SIZE, jump, read_assumptions
from sigi_verification.checker.exact import rounded


def true_coefficients(physics, pitch, rate):
    """Read the coefficients off the CasADi model, which is affine in the voltage and the speed."""
    motion = dynamics(physics)

    def answer(state, voltage):
        return motion(state, voltage).full()[1::2, 0]

    rolling = np.array([0, physics.wheel_radius * rate, pitch, rate])  # the motors stand still
    free = answer(rolling, 0)
    driven = answer(rolling, 1) - free
    braked = answer(rolling + physics.wheel_radius * np.eye(4)[1], 0) - free
    ratio, upright = driven[0] / driven[1], answer(np.zeros(4), 1)
    return {
        "emf": -braked[1] / driven[1],
        "upright_drive": upright[1],
        "droop": driven[1] / upright[1],
        "tip": free[1] / pitch,
        "shift": upright[0] / upright[1],
        "couple": ratio - upright[0] / upright[1],
        "pull": (free[0] - ratio * free[1]) / pitch,
    }


@pytest.mark.parametrize(("pitch", "rate"), [(0.01, 0.1), (0.25, 4.0), (1.2, 20.0)])
@pytest.mark.parametrize("shifted", [True, False])
def test_the_ranges_hold_the_model_and_are_not_idle(robot, pitch, rate, shifted):
    spans = coefficients(robot.physics, robot.uncertainty, pitch, rate, shifted)
    shares, random, found = robot.uncertainty.model_dump(), np.random.default_rng(0), []
    for signs in [*product((-1, 1), repeat=4), *random.uniform(-1, 1, (8, 4))]:
        changes = zip(shares.items(), signs, strict=True)
        values = {name: getattr(robot.physics, name) * (1 + s * w) for (name, w), s in changes}
        physics = robot.physics.model_copy(update=values)
        for place in [*product((1e-4, -1), (0, 1)), random.uniform(-1, 1, 2)]:
            found.append(true_coefficients(physics, place[0] * pitch, place[1] * rate))
            if not shifted:
                found[-1] |= {"shift": 0, "couple": found[-1]["shift"] + found[-1]["couple"]}
    for name in found[0]:
        span, values = getattr(spans, name), np.array([entry[name] for entry in found])
        assert np.abs(values - float(span.middle)).max() <= float(span.radius) + 1e-9, name
        assert np.ptp(values) >= float(span.radius), name
    for entry in found:
        weakest = spans.upright_drive.middle + spans.upright_drive.radius
        share = (float(weakest) - entry["upright_drive"]) / float(2 * spans.upright_drive.radius)
        band = spans.drive(fmpq(int(4 * share), 4), fmpq(int(4 * share) + 1, 4))
        drive = entry["upright_drive"] * entry["droop"]
        assert abs(drive - float(band.middle)) <= float(band.radius)


class Told:
    """An attitude filter that answers what it is told."""

    pitch = rate = 0.0

    def reset(self, accel):
        pass

    def update(self, gyro, accel, wheel_yaw, dt):
        return Attitude(0.0, self.pitch, 0.0, self.rate, 0.0)


@pytest.mark.parametrize(("cutoff", "period"), [(50.0, 0.01), (12.0, 0.02), (300.0, 0.005)])
def test_the_jump_is_the_estimator(robot, cutoff, period):
    robot = robot.changed({"estimator.velocity_cutoff": cutoff, "sample_time": period})
    errors = {
        "deadband": 0,
        "pwm": 0,
        "arithmetic": 0,
        "encoder": 4e-4,
        "pitch": 1e-3,
        "pitch_rate": 0.01,
    }
    given = {
        "velocity_cutoff": cutoff,
        "delay": True,
        "uncertainty": robot.uncertainty,
        "errors": errors,
    }
    covered, told, random = read_assumptions(given), Told(), np.random.default_rng(0)
    sample, radius = jump(robot.physics, covered), robot.wheel.radius
    estimator = Estimator(robot, attitude=told, calibrate=False)
    sizes = [covered.errors.encoder, covered.errors.pitch, covered.errors.pitch_rate]

    def estimate(rolled, pitch, rate):
        told.pitch, told.rate = pitch + robot.body.cog_offset, rate
        return estimator.update((0, 0, 0), (0, 0, 9.81), (rolled / radius,) * 2).state

    state = random.standard_normal(4)
    rolled, rolling = state[:2] - radius * state[2:]
    for age in range(300, 0, -1):
        estimate(rolled - rolling * age * period, 0, 0)
    whole = np.mean([rounded(start) for start in sample.starts], axis=0) @ state
    assert whole[:4] == pytest.approx(state)
    assert not whole[6:].any()
    for _ in range(20):
        errors, voltage = random.uniform(-1, 1, 3), random.standard_normal()
        vector = np.r_[whole, voltage, errors]
        sensed = np.array([whole[0] - radius * whole[2], whole[2], whole[3]]) + errors * sizes
        assert rounded(sample.measured) @ vector == pytest.approx(estimate(*sensed), abs=1e-9)
        after = rounded(sample.after) @ vector
        assert after[[0, 1, 2, 3, 6, 7]] == pytest.approx([*whole[:4], voltage, whole[6]])
        whole = np.r_[random.standard_normal(4), after[4:SIZE]]
