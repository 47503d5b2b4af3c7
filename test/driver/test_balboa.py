import math
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sigi_common.errors import InputError
from sigi_common.locations import shipped
from sigi_driver.balboa import Balboa
from sigi_model.robot.config import load_robot
from sigi_sim.simulator import Simulator


class Script:
    """A bus that notes every call, and answers reads from a fixed buffer."""

    def __init__(self, buffer=bytes(43)):
        self.lock, self.calls, self.buffer = threading.Lock(), [], buffer

    def write(self, address, data):
        assert self.lock.locked()
        self.calls.append(("write", address, data))
        self.offset = data[0]

    def pause(self, seconds):
        self.calls.append(("pause", seconds))

    def read(self, address, length):
        assert self.lock.locked()
        self.calls.append(("read", address, length))
        return self.buffer[self.offset : self.offset + length]


def test_the_bytes_on_the_wire_are_the_protocols(robot):
    bus = Script(bytes(38) + b"\xa5\x05\x04\xfe\xff")
    board = Balboa(bus, robot.hardware.board)
    assert board.set_voltages(1.25, -2.5) == (1.25, -2.5)
    assert board.read_counts() == (1029, -2, True)
    assert bus.calls == [
        *(("write", 0x14, b"\x06\x64\x00\x38\xff"), ("pause", 100e-6)),
        *(("write", 0x14, b"\x25\x01"), ("pause", 100e-6)),
        *(("write", 0x14, b"\x26"), ("pause", 100e-6), ("read", 0x14, 5)),
    ]


def test_a_read_of_the_counts_carries_the_heartbeat_only_of_a_write_that_got_through(robot):
    bus = Script(bytes(38) + b"\xa5\x05\x04\xfe\xff")
    board = Balboa(bus, robot.hardware.board, beat_every=2)
    for writes in (1, 1, 0, 1, 2):
        for _ in range(writes):
            board.set_voltages(0.0, 0.0)
        assert board.read_counts() == (1029, -2, True)
    written = [call[2].hex() for call in bus.calls if call[0] == "write" and call[2][0] != 6]
    assert written == ["2501", "26", "2502", "26", "2503", "2504", "26"]


@given(st.floats(), st.floats())
def test_no_voltage_gives_a_command_beyond_the_cap(robot, left, right):
    simulator = Simulator(robot)
    applied = Balboa(simulator.bus, robot.hardware.board).set_voltages(left, right, cap=2.625)
    assert max(map(abs, simulator.board.commands)) <= 210
    assert simulator.board.violations == 0
    if math.isfinite(left) and math.isfinite(right):
        assert applied[0] == pytest.approx(max(-2.625, min(2.625, left)), abs=0.00626)
    else:
        assert simulator.board.commands == (0, 0)


def test_layout_signs_and_supply_are_configuration(robot):
    layout = {"left_motor": 14, "right_motor": 12, "left_encoder": 41, "right_encoder": 39}
    board = {"address": 0x22, "supply_voltage": 7.2, "layout": layout}
    other = robot.changed(
        {"hardware.board": board | {"motor_signs": [-1, 1], "encoder_signs": [1, -1]}}
    )
    simulator = Simulator(other)
    driver = Balboa(simulator.bus, other.hardware.board)
    simulator.lift()
    driver.set_voltages(1.8, -0.9)
    simulator.advance(0.2)
    assert simulator.board.commands == (-100, -50)
    assert simulator.voltages == pytest.approx((1.8, -0.9))
    left, right, _ = driver.read_counts()
    assert left > -right > 0
    assert driver.read_status().battery == 7.2


def test_a_low_battery_reading_and_garbled_buttons_are_not_believed(robot):
    simulator = Simulator(robot)
    driver = Balboa(simulator.bus, robot.hardware.board)
    simulator.press(1)
    assert driver.read_status().buttons == (False, True, False)
    assert math.isnan(driver.read_status().battery)
    simulator.inject("stuck_high")
    assert driver.read_status().buttons == (False, False, False)


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("hardware.board.layout.marker", 7, "share byte 7"),
        ("hardware.board.layout.marker", 0, "within 16 bytes"),
        ("hardware.board.motor_signs", [1, 0], "one of 1, -1"),
        ("hardware.board.max_command", 401, "full_scale"),
        ("hardware.imu.axes", ["x", "y", "-z"], "right-handed"),
        ("hardware.imu.axes", ["x", "x", "z"], "once"),
        ("hardware.imu.rate", 100, "104"),
        ("safety.arm_tilt", 0.9, "fall_tilt"),
        ("bodyy.mass", 1, "not a known field"),
    ],
)
def test_impossible_settings_are_refused(robot, field, value, words):
    with pytest.raises(InputError, match=words):
        robot.changed({field: value})


def test_the_defaults_are_the_shipped_values(robot):
    robot = robot.changed({"simulator.board_latency": (0, 0)})  # older files must keep their delay
    robot = robot.changed({"hardware.board.battery.cutoff": 0})  # and are never disarmed for it
    for name in ("hardware", "control", "safety", "simulator"):
        section = getattr(robot, name)
        assert section == type(section)()


def test_gains_may_be_typed_as_integers_or_with_exponents(tmp_path):
    text = shipped("config", "robot.yaml").read_text().replace("[0.78, 0.49]", "[1, 1e-3]")
    (tmp_path / "robot.yaml").write_text(text)
    assert load_robot(tmp_path / "robot.yaml").control.yaw_gains == (1.0, 0.001)
