import json
import os
import re
from pathlib import Path

import pytest

from sigi_commissioning.doctor.chips import check_chips
from sigi_commissioning.doctor.clocks import check_clock
from sigi_commissioning.doctor.computer import check_computer, judge
from sigi_commissioning.doctor.examination import examine_simulator
from sigi_commissioning.doctor.hands import no_hands, simulated_hands
from sigi_commissioning.doctor.installation import check_installation
from sigi_commissioning.doctor.timing import check_timing
from sigi_commissioning.doctor.wheels import check_wheels
from sigi_sim.rig import SimulatedRig
from sigi_sim.simulator import Simulator

BOARD, LAYOUT = "hardware.board", "hardware.board.layout"


def complaints(findings):
    return {f.check: f.remedy for f in findings if f.status in ("problem", "warning")}


@pytest.mark.parametrize(
    ("actual", "check", "remedy"),
    [
        ({"hardware.imu.address": 0x6A}, "IMU", "address to 0x6a"),
        ({f"{BOARD}.address": 0x15}, "board", "load the I2C slave sketch"),
        ({"hardware.imu.axes": ["z", "-y", "x"]}, "IMU axes", "[z, -y, x]"),
        ({"hardware.imu.axes": ["y", "x", "-z"]}, "IMU axes", "[y, x, -z]"),
        ({f"{BOARD}.encoder_signs": [1, -1]}, "encoders", "encoder_signs to [1, -1]"),
        ({f"{BOARD}.motor_signs": [-1, 1]}, "motors", "motor_signs to [-1, 1]"),
        ({f"{LAYOUT}.left_motor": 8, f"{LAYOUT}.right_motor": 6}, "motors", "exchange left_motor"),
        ({f"{LAYOUT}.left_encoder": 41, f"{LAYOUT}.right_encoder": 39}, "encoders", "exchange"),
        ({"motor.constant": 2.9e-3}, "motors", "sigi identify motor"),
        ({"body.gravity": 5}, "gravity", "replace the IMU"),
    ],
)
def test_each_fault_is_found_alone_with_its_remedy(robot, actual, check, remedy):
    found = complaints(examine_simulator(robot.changed({"simulator.actual": actual}), lifted=True))
    assert list(found) == [check]
    assert remedy in found[check]


@pytest.mark.parametrize(
    ("assumed", "compensate", "actual", "status", "words"),
    [
        (5.0, False, 5.0, "ok", "taken as 5 V"),
        (5.0, False, 7.5, "warning", "supply_voltage to"),
        (7.2, False, 5.0, "warning", "switch the battery on"),
        (8.4, False, 7.0, "warning", "compensate to true"),
        (8.4, True, 7.0, "ok", "7.0 V"),
        (8.4, True, 6.3, "warning", "charge it"),
        (8.4, True, 5.8, "problem", "charge or replace it"),
        (8.4, True, 5.0, "problem", "switch it on"),
    ],
)
def test_the_supply_is_compared_with_its_setting(robot, assumed, compensate, actual, status, words):
    robot = robot.changed(
        {
            f"{BOARD}.supply_voltage": assumed,
            f"{BOARD}.battery.compensate": compensate,
            "simulator.actual": {f"{BOARD}.supply_voltage": actual},
        }
    )
    found = next(finding for finding in examine_simulator(robot) if finding.check == "supply")
    assert found.status == status
    assert words in found.detail + found.remedy


def test_a_robot_that_is_configured_as_it_is_wired_passes(robot):
    wiring = {f"{BOARD}.motor_signs": [-1, -1], f"{BOARD}.encoder_signs": [-1, 1]}
    findings = examine_simulator(
        robot.changed(wiring | {"hardware.imu.axes": ["y", "z", "x"]}), True
    )
    assert {finding.status for finding in findings} == {"ok"}


def test_no_wheel_is_driven_unless_the_robot_is_lifted(robot):
    rig, driven = SimulatedRig(robot), []
    rig.simulator.on_drive = driven.append
    assert [f.status for f in check_wheels(rig, simulated_hands, False)] == ["ok", "skipped"]
    assert not driven
    assert [f.status for f in check_wheels(rig, no_hands, True)] == ["skipped", "ok"]
    assert driven[-1] == (0, 0)


def test_a_noisy_bus_and_a_slow_loop_are_found(robot):
    simulator = Simulator(robot)
    checks = check_chips(simulator.bus, robot.hardware)
    next(checks)
    simulator.inject("stretch", 2)
    assert "core_freq" in complaints(checks)["board"]
    rig = SimulatedRig(robot)
    rig.robot = robot.changed({"sample_time": 0.02})
    assert check_timing(rig).status == "problem"


def test_a_computer_that_does_not_keep_up_is_found(robot):
    steady, stalled = [0.01] * 99, [0.01] * 95 + [0.035] * 4
    assert judge(0.1, steady, 0.01, False).status == "ok"
    assert "governor" in judge(0.6, steady, 0.01, True).remedy
    assert judge(1.1, steady, 0.01, True).status == "problem"
    assert "4 of 99 began late, at most 35 ms" in judge(0.1, stalled, 0.01, True).detail
    assert "rtprio" in judge(0.1, stalled, 0.01, False).remedy
    before = os.sched_getscheduler(0)
    assert "of 99 began late" in check_computer(robot).detail
    assert os.sched_getscheduler(0) == before


def clock_finding(root, model, boot, speed=400_000):
    files = {
        "sys/bus/i2c/devices/i2c-1/of_node/clock-frequency": speed.to_bytes(4, "big"),
        "boot/firmware/config.txt": boot.encode(),
        "proc/device-tree/model": f"Raspberry Pi {model} Rev 1.1\0".encode(),
    }
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)
    return next(check_clock("/dev/i2c-1", root))


@pytest.mark.parametrize(
    ("model", "boot", "core"),
    [
        ("3 Model B Plus", "#core_freq=250\n", 250),
        ("3 Model B Plus", "[pi4]\ncore_freq=250\n", 250),
        ("4 Model B", "core_freq=250\ncore_freq_min=250\n", 500),
        ("400", "", 500),
        ("Compute Module 4", "core_freq=500\n[cm5]\n", 500),
        ("5 Model B", "core_freq=250\ncore_freq_min=250\n", 910),
    ],
)
def test_each_pi_is_told_its_own_clocks_and_they_mend_it(tmp_path, model, boot, core):
    finding = clock_finding(tmp_path, model, boot)
    assert finding.status == "warning"
    assert f"core_freq={core} " in finding.remedy
    mended = "\r\n".join([boot, "[all]", *re.findall(r"core_freq\w*=\d+", finding.remedy)])
    assert clock_finding(tmp_path, model, mended).status == "ok"
    assert "100 kHz" in clock_finding(tmp_path, model, mended, 100_000).detail


@pytest.mark.parametrize("model", ["3 Model B Plus", "4 Model B", "5 Model B"])
def test_the_manuals_boot_settings_suit_every_pi(tmp_path, model):
    manual = (Path(__file__).parents[2] / "docs" / "how-to/robot.md").read_text()
    boot = next(block for block in manual.split("```")[1::2] if "dtparam" in block)
    assert clock_finding(tmp_path, model, boot).status == "ok"


@pytest.mark.parametrize("changes", [{f"{BOARD}.max_command": 100}, {"safety.timeout": 1}])
def test_a_risky_configuration_is_found(robot, changes):
    assert "configuration" not in complaints(check_installation(robot))
    assert "configuration" in complaints(check_installation(robot.changed(changes)))


def test_without_a_bus_the_command_says_how_to_get_one(sigi, config_with, tmp_path):
    config = config_with({"hardware.bus": str(tmp_path / "i2c-1")})
    report = json.loads(sigi("doctor", "--config", config, "--json", status=1).stdout)
    assert not report["healthy"]
    assert "enable I2C" in report["findings"][-1]["remedy"]
