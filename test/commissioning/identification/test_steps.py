"""Step responses, from the closed form of a first-order lag with a dead time."""

import json
from dataclasses import replace

import numpy as np
import pytest

from sigi_commissioning.identification.motor import identify_motor
from sigi_commissioning.identification.recordings import read_motor_runs
from sigi_commissioning.identification.result import Method
from sigi_commissioning.identification.runs import MotorRun
from sigi_common.errors import RefusalError

GAIN, LAG, STEP = 500.0, 0.16, 0.05


def response(levels, rows=60, delay=0.12, noise=0.0, seed=0, step=STEP, deadband=0.0):
    """``levels`` maps a row to the voltage from there on; -1 is for the time before the log."""
    t, before = step * np.arange(rows), levels.get(-1, 0.0)
    volts, speed = np.full(rows, before), np.full(rows, GAIN * max(before - deadband, 0))
    for row, level in levels.items():
        if row >= 0:
            height = max(level - deadband, 0) - max(before - deadband, 0)
            speed += GAIN * height * (1 - np.exp(-(t - t[row] - delay).clip(0) / LAG))
            volts[row:], before = level, level
    speed += noise * np.ptp(speed) * np.random.default_rng(seed).standard_normal(rows)
    return MotorRun("log", "speed", t, volts, speed)


def values(found):
    return [found.parameters[name].value for name in ("gain", "time_constant", "delay")]


@pytest.mark.parametrize("delay", [0, 0.12, 0.63])
@pytest.mark.parametrize(
    "levels",
    [
        {0: 6.0},
        {1: 6.0},
        {10: 6.0},
        {-1: 3.0, 10: 3.5},
        {-1: 6.0, 10: 0.0},
        {5: 6.0, 35: 0.0},
        {0: 3.0, 30: 5.0},
    ],
    ids=str,
)
def test_sixty_rows_give_the_gain_the_lag_and_the_dead_time(robot, levels, delay):
    found = identify_motor([response(levels, delay=delay)], robot)
    assert values(found) == pytest.approx([GAIN, LAG, delay], rel=1e-3, abs=1e-4)


def test_under_noise_the_intervals_cover_the_truth(robot):
    covered = []
    for seed in range(20):
        found = identify_motor([response({seed % 2 * 8: 6.0}, noise=0.02, seed=seed)], robot)
        assert values(found) == pytest.approx([GAIN, LAG, 0.12], rel=0.2)
        lag = found.parameters["time_constant"]
        covered.append(abs(lag.value - LAG) < lag.half_width)
    assert sum(covered) >= 17


def test_a_rise_of_two_noisy_rows_gives_a_rough_figure_but_no_configuration(robot):
    run = response({6: 6.0}, noise=0.05, step=0.1, delay=0.25)
    found = identify_motor([run], robot)
    lag = found.parameters["time_constant"]
    assert abs(lag.value - LAG) < lag.half_width
    assert "known only to" in found.notes[-1]
    with pytest.raises(RefusalError, match="determines the time constant only"):
        identify_motor([replace(run, wheel_scale=1.0)], robot)


def test_a_measured_voltage_with_ripple_is_still_a_step(robot):
    ripple = 0.05 * np.random.default_rng(0).standard_normal(60)
    for run in (response({0: 6.0}), response({10: 6.0})):
        found = identify_motor([replace(run, voltage=run.voltage + ripple)], robot)
        assert values(found) == pytest.approx([GAIN, LAG, 0.12], rel=0.01)


def test_a_staircase_shows_the_slope_past_the_deadband(robot):
    run = response({5: 2.0, 30: 4.0, 55: 6.0}, rows=80, deadband=0.7)
    assert values(identify_motor([run], robot)) == pytest.approx([GAIN, LAG, 0.12], rel=1e-3)


def test_an_encoders_step_gives_the_motor_constant_with_the_configured_deadband(robot):
    fine = response({1000: 3.0}, 6000, step=STEP / 100, deadband=robot.motor.deadband)
    angle = (np.cumsum(fine.speed) - fine.speed / 2) * STEP / 100
    run = MotorRun.from_angle("log", "speed", fine.t[::100], fine.voltage[::100], angle[::100])
    found = identify_motor([run], robot)
    assert values(found) == pytest.approx([GAIN, LAG, 0.12], rel=1e-3)
    assert found.changes["motor.constant"] == pytest.approx(1 / GAIN / robot.motor.gear_ratio)
    assert "is assumed" in found.notes[0]


@pytest.mark.parametrize(
    ("run", "reason"),
    [
        (response({55: 6.0}), "5 rows after the step are too few"),
        (response({10: 6.0}, noise=1.0), "excitation"),
        (replace(response({10: 6.0}), speed=-response({10: 6.0}).speed), "the gain is -500"),
        (replace(response({10: 0.3}), wheel_scale=1.0), "within the deadband"),
        (response({-1: 6.0}, noise=1.0), "poor excitation"),
    ],
    ids=["late", "noise", "reversed", "small", "steady"],
)
def test_a_useless_step_is_refused(robot, run, reason):
    with pytest.raises(RefusalError, match=reason):
        identify_motor([run], robot)


def test_the_papers_method_points_to_the_one_that_works(robot):
    with pytest.raises(RefusalError, match="leave out --method"):
        identify_motor([response({10: 6.0})], robot, Method.PAPER)


def test_the_command_reads_a_cut_step_log_and_draws_it(cli, tmp_path):
    run, path = response({0: 6.0}), tmp_path / "step.csv"
    rows = "".join(f"{t:.2f},6,{y:.2f}\n" for t, y in zip(run.t, run.speed, strict=True))
    path.write_text(f"Time (s),Voltage (V),Speed (steps/s)\n{rows}3.00,6")
    result = cli("identify", "motor", path, "--json", "--plot", tmp_path / "fit.html")
    found = json.loads(result.stdout)
    assert [found["gain"], found["time_constant"]] == pytest.approx([GAIN, LAG], rel=1e-3)
    assert "cut short" in result.stderr
    assert "The first step" in (tmp_path / "fit.html").read_text()


def test_a_real_step_gives_the_plain_least_squares_fit(robot, data):
    found = identify_motor(read_motor_runs(data / "faults/undc_step.csv", robot.motor), robot)
    assert values(found) == pytest.approx([1209, 0.287, 0], rel=0.02)
