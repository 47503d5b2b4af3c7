"""The fits, on data from plants that share no code with them or with the simulator."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from sigi_commissioning.identification import signals
from sigi_commissioning.identification.body import identify_body
from sigi_commissioning.identification.experiments import stabilising_gains
from sigi_commissioning.identification.fitting import regress
from sigi_commissioning.identification.motor import identify_motor
from sigi_commissioning.identification.motor_fit import Timing
from sigi_commissioning.identification.recordings import read_motor_runs
from sigi_commissioning.identification.result import Method
from sigi_commissioning.identification.runs import BodyRun, MotorRun
from sigi_commissioning.identification.tilt import smoothed_pitch
from sigi_common.errors import RefusalError

STEP = 0.01


def first_order(gain=14.0, lag=0.04, noise=0.0, seed=0, rows=2000):
    volts = 1.5 + 0.5 * signals.prbs(2, 20.0, STEP)[:rows]
    pole = math.exp(-STEP / lag)
    speed = signal.lfilter([0, gain * (1 - pole)], [1, -pole], volts - 0.6)
    speed += noise * np.random.default_rng(seed).standard_normal(rows)
    return MotorRun("log", "speed", STEP * np.arange(rows), volts, speed, wheel_scale=1.0)


def value(found, name):
    return found.parameters[name].value


def test_the_prbs_has_full_length_and_is_white():
    bits = signals.prbs(1, 1.0, 1.0)
    correlation = np.fft.ifft(np.abs(np.fft.fft(bits)) ** 2).real
    assert correlation == pytest.approx([511] + [-1] * 510)


def test_the_signals_have_the_papers_lengths_and_the_motors_never_reach_their_deadband():
    volts = signals.motor_voltage(signals.MOTOR_PERIODS, STEP)
    assert len(volts) == 8 * 511 * 5
    assert (volts.min(), volts.max()) == pytest.approx((0.7125, 1.9125), abs=0.02)
    reference = signals.body_reference(signals.BODY_PERIODS, 0.05, STEP)
    assert len(reference) == 3 * 511 * 10
    assert np.abs(reference).max() == pytest.approx(0.05)


def test_the_filter_has_the_papers_frequency_response():
    t = STEP * np.arange(4000)
    frequencies = np.array([2.0, 25.0])
    filtered = signals.band_passed(np.sin(np.outer(t, frequencies)).sum(axis=1), 15, 5, STEP)
    found = np.abs(np.exp(-1j * np.outer(frequencies, t)) @ filtered)
    s = 1j * frequencies
    wanted = np.abs(s / (s + 5) / (s + 15) ** 2)
    assert found[0] / found[1] == pytest.approx(wanted[0] / wanted[1], rel=0.03)


@settings(max_examples=8)
@given(gain=st.floats(0.01, 1e4), lag=st.floats(0.015, 0.5))
def test_output_error_is_exact_where_least_squares_has_eulers_bias(robot, gain, lag):
    run = first_order(gain, lag)
    exact, euler = identify_motor([run], robot), identify_motor([run], robot, Method.PAPER)
    assert value(exact, "gain") == pytest.approx(gain, rel=1e-3)
    assert value(exact, "time_constant") == pytest.approx(lag, rel=1e-3)
    assert value(euler, "time_constant") == pytest.approx(STEP / -math.expm1(-STEP / lag))
    geared = value(exact, "motor_constant") * robot.motor.gear_ratio
    assert geared == pytest.approx(1 / gain, rel=1e-3)
    resistance = value(exact, "motor_resistance")
    assert robot.wheel.inertia * resistance / geared**2 == pytest.approx(lag, rel=1e-3)
    assert not any(field.startswith("uncertainty") for field in euler.changes)


def test_intervals_cover_the_truth_under_correlated_noise():
    random, covered = np.random.default_rng(0), 0
    for _ in range(300):
        x, noise = signal.lfilter([1], [1, -0.9], random.standard_normal((2, 2000)))
        found = regress({"slope": x}, 2 * x + noise).interval("slope")
        covered += abs(found.value - 2) <= found.half_width
    assert 0.91 <= covered / 300 <= 0.99


def test_a_plain_log_of_a_held_voltage_is_recognised(robot):
    found = identify_motor([replace(first_order(noise=0.2), wheel_scale=None)], robot)
    assert value(found, "time_constant") == pytest.approx(0.04, rel=0.02)
    assert not found.changes


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize("low", [-2.0, 0.0])
def test_two_levels_that_hide_the_deadband_still_give_the_gain(robot, method, low):
    run = first_order()
    volts = np.where(run.voltage > 1.5, 2.0, low)
    past = volts - volts.clip(-robot.motor.deadband, robot.motor.deadband)
    pole = math.exp(-STEP / 0.04)
    speed = signal.lfilter([0, 14 * (1 - pole)], [1, -pole], past)
    wheel = identify_motor([replace(run, voltage=volts, speed=speed)], robot, method)
    assert value(wheel, "gain") == pytest.approx(14, rel=1e-3)
    assert "0.625 V is assumed" in wheel.notes[0]
    plain = replace(run, voltage=volts, speed=speed + 5, wheel_scale=None)
    slope = 14 * np.ptp(past) / np.ptp(volts)
    assert value(identify_motor([plain], robot, method), "gain") == pytest.approx(slope, rel=1e-3)


def test_uneven_rows_and_a_gap_do_not_bias_the_fit(robot):
    run = first_order()
    steady = np.diff(run.voltage, prepend=0) == 0
    keep = ~(steady & (np.arange(2000) % 7 == 3))
    keep[500:723] = False
    cut = replace(run, t=run.t[keep], voltage=run.voltage[keep], speed=run.speed[keep])
    found = identify_motor([cut], robot)
    assert value(found, "time_constant") == pytest.approx(0.04, rel=1e-3)
    assert np.abs(found.traces[0].model - cut.speed).max() < 0.01
    assert "a gap" in found.notes[0]


def test_held_out_rows_take_no_part_in_the_model_that_they_test(robot):
    run = first_order()
    found = identify_motor([replace(run, speed=run.speed + (run.t >= 15))], robot)
    trace = found.traces[0]
    assert trace.model == pytest.approx(run.speed, abs=0.01)
    assert found.fit == pytest.approx(100 * (1 - 1 / np.std(run.speed[1500:])), abs=0.1)


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize(
    ("run", "reason"),
    [
        (replace(first_order(noise=0.2), voltage=np.full(2000, 1.5)), "voltage is constant"),
        (replace(first_order(), speed=np.zeros(2000)), "never changes"),
        (first_order(rows=50), "too few"),
        (first_order(gain=0.01, noise=1.0), "excitation"),
        (first_order(gain=-14.0), "unphysical result: the gain is -14"),
    ],
    ids=["constant", "stalled", "short", "noise", "reversed"],
)
def test_a_useless_motor_run_is_refused_with_the_reason(robot, method, run, reason):
    with pytest.raises(RefusalError, match=reason):
        identify_motor([run], robot, method)


def test_motors_that_disagree_and_a_motor_faster_than_the_log_are_refused(robot):
    with pytest.raises(RefusalError, match="gains are 14 and 7"):
        identify_motor([first_order(), first_order(gain=7.0)], robot)
    with pytest.raises(RefusalError, match="poor excitation"):
        identify_motor([first_order(lag=1e-3, noise=0.1)], robot)


@pytest.mark.parametrize("name", ["prbs_high_speed", "prbs_high_speed_gap"])
def test_a_real_motor_gives_its_authors_model(robot, data, name):
    authors = np.loadtxt(data / "motor/prbs_high_speed_model.csv", delimiter=",", skiprows=1)
    runs = read_motor_runs(data / f"motor/{name}.csv", robot.motor)
    found = identify_motor(runs, robot)
    assert [value(found, "gain"), value(found, "time_constant")] == pytest.approx(authors, rel=0.05)
    assert ("gap" in name) == ("from 2.98 to 9.5 s" in found.notes[0])
    held = identify_motor(runs, robot, timing=Timing.HELD)
    assert held.fit > found.fit
    assert f"{value(held, 'time_constant'):.4g}" in found.notes[-1]


@pytest.fixture(scope="module")
def springy_body(robot):
    """A body unlike the fitted model: the rotors have inertia, and the teeth are springs."""
    inertia, height, offset, play, rotors = 4.6e-4, 0.0078, -0.05, math.radians(0.75), 4e-6
    geared, mass = robot.motor.gear_ratio * robot.motor.constant, robot.body.mass
    torque, weight = 2 * geared / robot.motor.resistance, mass * robot.body.gravity * height
    stiffness, damping = stabilising_gains(robot)
    lean = rate = shaft = spin = 0.0
    rows, h = [], STEP / 100
    for reference in signals.body_reference(1, 0.1, STEP)[:2500].tolist():
        past = stiffness * (lean - reference) + damping * rate
        rows.append((past + math.copysign(0.66, past), lean + offset, rate))
        for _ in range(100):
            squeeze = shaft + lean - max(-play, min(play, shaft + lean))
            contact = 20 * squeeze + 0.01 * (spin + rate) if squeeze else 0.0
            spin += h * (torque * (past - geared * spin) - contact) / rotors
            rate += h * (weight * math.sin(lean) - contact) / (inertia + mass * height**2)
            shaft, lean = shaft + h * spin, lean + h * rate
    volts, pitch, rates = np.array(rows).T
    run = BodyRun("log", STEP * np.arange(len(rows)), volts[:, None], pitch, rates)
    return run, {"body_inertia": inertia, "cog_height": height, "cog_offset": offset}


def test_the_body_is_found_through_a_gearbox_that_the_model_does_not_describe(robot, springy_body):
    run, truth = springy_body
    found = identify_body(run, robot)
    for name in ("body_inertia", "cog_height"):
        assert value(found, name) == pytest.approx(truth[name], rel=0.1)
    assert value(found, "cog_offset") == pytest.approx(truth["cog_offset"], abs=math.radians(0.2))
    assert value(found, "deadband") == pytest.approx(0.66, abs=0.01)


def test_the_papers_body_fit_inverts_its_euler_step(robot):
    body, geared = robot.body, robot.motor.gear_ratio * robot.motor.constant
    stiffness, damping = stabilising_gains(robot)
    inertia, rows, lean, rate = body.inertia + body.mass * body.cog_height**2, [], 0.0, 0.0
    for reference in signals.body_reference(1, 0.0436, STEP)[:1000]:
        past = stiffness * (lean - reference) + damping * rate
        rows.append((past + np.sign(past) * robot.motor.deadband, lean + 0.02, rate))
        torque = 2 * geared / robot.motor.resistance * (past + geared * rate)
        tipping = body.mass * body.gravity * body.cog_height * lean
        lean, rate = lean + STEP * rate, rate + STEP * (tipping - torque) / inertia
    volts, pitch, rates = np.array(rows).T
    run = BodyRun("log", STEP * np.arange(1000), volts[:, None], pitch, rates)
    found = identify_body(run, robot, Method.PAPER)
    wanted = {"body_inertia": body.inertia, "cog_height": body.cog_height, "cog_offset": 0.02}
    assert {name: value(found, name) for name in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize("method", Method)
def test_an_unphysical_body_is_refused(robot, springy_body, method):
    run = springy_body[0]
    with pytest.raises(RefusalError, match="unphysical result: the inertia is -"):
        identify_body(run, robot.changed({"body.mass": 0.001}), method)
    with pytest.raises(RefusalError, match=r"unphysical|fits only"):
        identify_body(replace(run, voltage=-run.voltage), robot, method)
    noise = np.random.default_rng(0).normal(0, 0.002, len(run.t))
    with pytest.raises(RefusalError, match="excitation"):
        identify_body(replace(run, pitch=0 * noise, pitch_rate=noise), robot, method)


def test_the_smoothed_pitch_needs_neither_a_calibration_nor_the_lever_arm():
    t = STEP * np.arange(4000)
    swing, rate = 0.1 * np.sin(9 * t), 0.9 * np.cos(9 * t)
    pitch, zero = swing - 0.06, np.zeros_like(t)
    forward = -9.81 * np.sin(pitch) - 81 * swing * 0.08
    force = np.column_stack([forward, zero, 9.81 * np.cos(pitch) - 0.08 * rate**2])
    found, found_rate = smoothed_pitch(t, np.column_stack([zero, rate + 0.05, zero]), force)
    assert found == pytest.approx(pitch, abs=3e-3)
    assert np.mean(found - pitch) == pytest.approx(0, abs=math.radians(0.02))
    assert found_rate == pytest.approx(rate, abs=2e-4)
