import io
import json
import math

import numpy as np
import pytest
from scipy import signal

from sigi_commissioning.identification import signals
from sigi_commissioning.identification.motor import identify_motor
from sigi_commissioning.identification.recordings import read_body_run, read_motor_runs
from sigi_common.errors import InputError
from sigi_model.robot.config import load_robot


def motor_log(path, robot, header="t,u,wheel_speed", scale=1.0):
    geared = robot.motor.gear_ratio * robot.motor.constant
    pole = math.exp(-0.01 * geared**2 / (robot.wheel.inertia * robot.motor.resistance))
    volts = 1.5 + 0.5 * signals.prbs(1, 20.0, 0.01)[:600]
    speed = signal.lfilter([0, (1 - pole) / geared], [1, -pole], volts - 0.6)
    rows = np.column_stack([np.arange(600) / 100, volts, scale * speed])
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


def test_the_real_recording_needs_no_flags(cli, data):
    result = cli("identify", "motor", data / "motor/prbs_high_speed.csv", "--json")
    found = json.loads(result.stdout)
    assert [found["gain"], found["time_constant"]] == pytest.approx([157.75, 0.1625], rel=0.05)
    low, high = found["intervals"]["gain"]
    assert low < found["gain"] < high
    assert "motor_constant" not in found
    assert "--timing held" in result.stderr


def test_a_recorded_experiment_is_fitted_again_with_the_bags_own_robot(cli, config_with, tmp_path):
    config = config_with({"body.mass": 0.4, "simulator.actual": {"body.inertia": 4.5e-4}})
    bag, out, plot = tmp_path / "bag", tmp_path / "new.yaml", tmp_path / "fit.html"
    live = cli("identify", "body", "--config", config, "--periods", 1, "--record", bag, "--json")
    assert json.loads(live.stdout)["source"] == "simulation"
    assert "body_inertia" in cli("identify", "body", bag, "--out", out, "--plot", plot).stdout
    written = load_robot(out)
    assert written.body.mass == 0.4
    assert written.body.inertia == pytest.approx(4.5e-4, rel=0.02)
    assert written.body.inertia == pytest.approx(json.loads(live.stdout)["body_inertia"], rel=0.01)
    assert "# kg m^2" in out.read_text()
    assert "Held-out fit 9" in plot.read_text()


def test_a_body_log_with_its_gyro_in_degrees_is_refused_until_the_unit_is_given(tmp_path):
    t = np.arange(1000) / 100
    pitch, rate, zero = 0.1 * np.sin(3 * t), 0.3 * np.cos(3 * t), 0 * t
    rows = [t, pitch, zero, np.degrees(rate), zero, -np.sin(pitch), zero, np.cos(pitch)]
    header, log = "t,u,gx,gy,gz,ax,ay,az", tmp_path / "log.csv"
    np.savetxt(log, np.transpose(rows), delimiter=",", header=header, comments="")
    with pytest.raises(InputError, match="--gyro-unit deg/s"):
        read_body_run(log)
    run = read_body_run(log, "deg/s")
    assert run.pitch == pytest.approx(0.1 * np.sin(3 * run.t), abs=5e-3)


def test_absurd_magnitudes_are_refused_before_the_fit(robot, tmp_path):
    with pytest.raises(InputError, match="wheel_speed: reaches"):
        read_motor_runs(motor_log(tmp_path / "log.csv", robot, scale=1e90), robot.motor)
    with pytest.raises(InputError, match="rises by only"):
        read_motor_runs(motor_log(tmp_path / "log.csv", robot, "t [ns],u,y"), robot.motor)


def test_a_file_is_replaced_only_on_request_and_never_by_a_refused_fit(cli, robot, tmp_path):
    log, out = tmp_path / "log.csv", tmp_path / "robot.yaml"
    out.write_text("mine")
    assert "--overwrite" in cli("identify", "motor", "--out", out, status=2).stderr
    motor_log(log, robot, scale=-1)
    refused = cli("identify", "motor", log, "--out", out, "--overwrite", "--json", status=1)
    assert "unphysical" in refused.stderr
    assert (refused.stdout, out.read_text()) == ("", "mine")
    motor_log(log, robot, scale=0.8)
    assert "gear ratio" in cli("identify", "motor", log, "--out", out, "--overwrite").stderr
    written = load_robot(out)
    assert written.motor.constant == pytest.approx(robot.motor.constant / 0.8, rel=1e-3)
    assert written.motor.deadband == robot.motor.deadband
    assert 0.02 <= written.uncertainty.motor_constant < 0.025


def test_the_real_robot_waits_for_the_user(cli, config_with, tmp_path, monkeypatch):
    config = config_with({"hardware.bus": str(tmp_path / "absent")})
    command = ("identify", "motor", "--robot", "--config", config)
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    silent = cli(*command, status=1).stderr
    assert "upside down" in silent
    assert "absent" not in silent
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    assert "absent" in cli(*command, status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["body", "--amplitude", "nan"], "--amplitude"),
        (["body", "--amplitude", "2.5"], "radians"),
        (["motor", "log.csv", "--robot"], "needs no experiment"),
        (["motor", "log.csv", "--out", "log.csv", "--overwrite"], "one file twice"),
    ],
)
def test_bad_flags_are_refused(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert message in cli("identify", *arguments, status=2).stderr


@pytest.mark.parametrize(
    ("name", "scale"), [("wheel_speed [deg/s]", 180 / math.pi), ("Motor speed (rpm)", 476.128)]
)
def test_the_gain_is_in_the_logs_units_and_k_and_r_in_si(robot, tmp_path, name, scale):
    log = motor_log(tmp_path / "log.csv", robot, f"time,voltage,{name}", scale)
    found = {
        k: v.value
        for k, v in identify_motor(read_motor_runs(log, robot.motor), robot).parameters.items()
    }
    assert found["gain"] == pytest.approx(scale / (49.86 * robot.motor.constant), rel=1e-3)
    assert found["motor_constant"] == pytest.approx(robot.motor.constant, rel=1e-3)
    assert found["motor_resistance"] == pytest.approx(robot.motor.resistance, rel=1e-3)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("t,other,y", "voltage is missing"),
        ("t,u,other", "speed is missing"),
        ("t,u,wheel_speed [m/s]", "angular speed"),
        ("a,b,c", "t,u,y"),
    ],
)
def test_a_log_without_the_columns_says_which_it_needs(robot, tmp_path, header, message):
    log = motor_log(tmp_path / "log.csv", robot, header)
    with pytest.raises(InputError, match=message):
        read_motor_runs(log, robot.motor)
    with pytest.raises(InputError, match=r"missing|t,u,pitch,pitch_rate"):
        read_body_run(log)
