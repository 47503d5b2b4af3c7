"""Each test does just what a message advises, and sees that the trouble is gone."""

import re
import shlex
import shutil

import pytest

from sigi_common.errors import InputError
from sigi_control.design_file import load_design, path_beside
from sigi_driver.bus import HardwareError
from sigi_model.robot.config import load_robot
from sigi_runtime.supervisor import Mode
from sigi_sim.rig import SimulatedRig
from sigi_sim.simulator import FAULTS, Simulator


def refusal(function, *arguments, kind=InputError):
    with pytest.raises(kind) as raised:
        function(*arguments)
    return str(raised.value)


@pytest.mark.parametrize("sample_time", [1 / 60, 0.002, 0.1])
@pytest.mark.parametrize(
    ("field", "bad", "advice"),
    [("safety.timeout", 0.001, r"samples, (\S+) s"), ("hardware.imu.rate", 26, r"(\d+) or more")],
)
def test_the_advised_setting_is_accepted(robot, sample_time, field, bad, advice):
    if field.endswith("rate"):
        sample_time = min(sample_time, 0.03)  # slower loops can do with any rate
    fine = {"sample_time": sample_time, "safety.timeout": 0.5, "hardware.imu.rate": 1660}
    value = re.search(advice, refusal(SimulatedRig, robot.changed(fine | {field: bad})))[1]
    rig = SimulatedRig(robot.changed(fine | {field: float(value)}))
    rig.calibrate()
    assert rig.step().mode is Mode.READY


def test_the_advised_command_makes_a_missing_or_edited_design(
    cli, config_with, monkeypatch, tmp_path
):
    (tmp_path / "my robots").mkdir()
    config = config_with({"body.mass": 0.43, "mpc.horizon": 10}, "my robots/a b.yaml")
    robot = load_robot(config)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SIGI_CACHE", str(tmp_path / "cache"))
    for _ in ("missing", "edited"):
        command = re.search(
            r"run 'sigi (.*)' (on|with)", refusal(load_design, robot.plant, config)
        )[1]
        cli(*(config if word == "FILE" else word for word in shlex.split(command)))
        shutil.rmtree(tmp_path / "cache")  # as on the robot, which gets only the two files
        assert load_design(robot.plant, config).horizon == 10
        beside = path_beside(config)
        beside.write_text(beside.read_text().replace('"horizon": 10', '"horizon": 11'))


@pytest.mark.parametrize(
    ("field", "address"), [("hardware.imu.address", 0x6A), ("hardware.board.address", 0x15)]
)
def test_the_doctor_names_the_section_behind_a_silent_chip(cli, robot, config_with, field, address):
    config = config_with({"simulator.actual": {field: address}})
    assert "sigi doctor" in refusal(SimulatedRig, load_robot(config), kind=HardwareError)
    advice = cli("doctor", "sim", "--config", config, status=1).stdout
    assert field.removesuffix(".address") in advice


def test_every_advised_fault_can_be_injected(robot):
    simulator = Simulator(robot)
    names = refusal(simulator.inject, "typo").partition("use one of ")[2].split(", ")
    assert len(names) == len(FAULTS)
    for name in names:
        simulator.inject(name)
