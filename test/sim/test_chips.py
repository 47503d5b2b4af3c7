import struct

import numpy as np
import pytest

from sigi_common.errors import InputError
from sigi_model.robot.hardware import Board
from sigi_model.robot.operation import Simulation
from sigi_sim.simulator import Simulator


@pytest.fixture
def simulator(robot):
    return Simulator(robot)


def fetch(bus, offset, length):
    bus.pause(1e-4)
    bus.write(0x14, bytes([offset]))
    bus.pause(1e-4)
    return bus.read(0x14, length)


@pytest.mark.parametrize(
    "misuse",
    [
        lambda bus: bus.write_read(0x14, 39, 4),
        lambda bus: (bus.write(0x14, b"\x27"), bus.pause(5e-5), bus.read(0x14, 4)),
        lambda bus: (bus.write(0x14, b"\0\1"), bus.write(0x14, b"\0\1")),
        lambda bus: bus.write(0x14, bytes(18)),
        lambda bus: fetch(bus, 41, 3),
        lambda bus: bus.read(0x15, 1),
    ],
    ids=["repeated start", "early read", "early write", "17 bytes", "past the end", "no chip"],
)
def test_the_board_refuses_what_the_real_one_cannot_do(simulator, misuse):
    with pytest.raises(OSError, match="121"):
        misuse(simulator.bus)


def test_commands_are_clamped_delayed_and_run_for_ever(simulator):
    simulator.bus.write(0x6B, b"\x11\x60")
    simulator.bus.write_read(0x6B, 0x22, 6)
    simulator.bus.write(0x14, struct.pack("<Bhh", 6, 400, -101))
    simulator.advance(0.0039)
    assert simulator.voltages == (0, 0)
    simulator.advance(0.0007)
    assert simulator.voltages == pytest.approx((3.75, -1.2625))
    simulator.advance(5)
    assert simulator.board.commands == (300, -101)


def test_each_command_waits_for_the_boards_loop(robot):
    simulator = Simulator(robot.changed({"simulator.board_latency": (0.0016, 0.0033)}))
    simulator.bus.write(0x6B, b"\x11\x80")
    delays = []
    for command in range(1, 60):
        simulator.bus.write_read(0x6B, 0x22, 6)
        start, before = simulator.time, simulator.voltages
        simulator.bus.write(0x14, struct.pack("<Bhh", 6, command, 0))
        while simulator.voltages == before:
            simulator.advance(5e-5)
        delays.append(simulator.time - start)
    assert (min(delays), max(delays)) == pytest.approx((0.0056, 0.0073), abs=1.5e-4)


def test_counts_are_as_old_as_configured(robot):
    simulator = Simulator(robot.changed({"simulator.count_age": 0.0017}))
    simulator.lift()
    zero = np.floor(simulator.world.shafts()[0] * 12 / (2 * np.pi))
    simulator.world.drive((3.0, 3.0), 0.0)
    simulator.advance(0.5)
    per_second = (3.0 - simulator.deadbands[0]) / 1.45e-3 * 12 / (2 * np.pi)
    behind = []
    for _ in range(100):
        simulator.advance(0.01)
        true = simulator.world.shafts()[0] * 12 / (2 * np.pi) - zero
        behind.append(true - struct.unpack("<h", fetch(simulator.bus, 39, 2))[0])
    assert 0 <= min(behind) < 1
    assert max(behind) == pytest.approx(0.0017 * per_second + 0.5, abs=0.5)


def test_a_file_without_the_new_fields_has_neither_latency_nor_sag():
    effects = Simulation()
    assert effects.delay_range == (0.004, 0.004)
    assert effects.count_age == effects.supply_drain == effects.supply_resistance == 0
    assert not Board().on_battery


def test_the_optional_watchdog_stops_them(robot):
    simulator = Simulator(robot.changed({"simulator.watchdog": True}))
    simulator.bus.write(0x14, struct.pack("<Bhh", 6, 100, 100))
    simulator.advance(1)
    simulator.bus.write(0x14, bytes([37, 1]))
    simulator.advance(0.07)
    assert simulator.voltages != (0, 0)
    simulator.advance(0.025)
    assert simulator.voltages == (0, 0)


@pytest.mark.parametrize(
    ("fault", "value"),
    [("glitch_low", 1026), ("glitch_high", 517), ("glitch_bits", 1284), ("repeat", 1000)],
)
def test_the_reported_glitches_can_be_injected(simulator, fault, value):
    simulator.board.set_counts(1000, 0)
    fetch(simulator.bus, 39, 4)
    simulator.board.set_counts(1029, 65536 + 32768)
    simulator.inject(fault)
    assert struct.unpack("<h", fetch(simulator.bus, 39, 2)) == (value,)
    assert struct.unpack("<2h", fetch(simulator.bus, 39, 4)) == (1029, -32768)


@pytest.mark.parametrize(("fault", "number"), [("nack", 121), ("stretch", 5), ("hang", 110)])
def test_bus_errors_have_the_kernels_numbers(simulator, fault, number):
    simulator.inject(fault)
    with pytest.raises(OSError, match=f"Errno {number}"):
        simulator.bus.write_read(0x6B, 0x0F, 1)
    assert simulator.time == (fault == "hang")
    assert simulator.bus.write_read(0x6B, 0x0F, 1) == b"\x69"


def test_the_imu_sleeps_until_started_and_obeys_its_control_register(simulator):
    bus = simulator.bus
    assert bus.write_read(0x6B, 0x1E, 16) == bytes(16)
    bus.write(0x6B, b"\x0f\x00\x60")
    assert bus.write_read(0x6B, 0x0F, 2) == b"\x69\x60"
    assert bus.write_read(0x6B, 0x1E, 1) == b"\x01"
    bus.write(0x6B, b"\x12\x00")
    assert bus.write_read(0x6B, 0x0F, 2) == b"\x69\x69"
    bus.write(0x6B, b"\x12\x01")
    assert bus.write_read(0x6B, 0x10, 3) == b"\0\0\x04"


def test_the_imu_has_the_stated_noise(simulator):
    simulator.bus.write(0x6B, b"\x10\x60\x60")
    simulator.advance(1)
    rows = []
    for _ in range(1500):
        simulator.advance(0.01)
        rows.append(struct.unpack("<6h", simulator.bus.write_read(0x6B, 0x22, 12)))
    spread = np.std(rows, axis=0) * np.repeat([np.radians(8.75e-3), 0.061e-3 * 9.80665], 3)
    assert spread == pytest.approx([0.002] * 3 + [0.02] * 3, rel=0.08)


def test_nonsense_is_refused_in_one_line(simulator, robot):
    with pytest.raises(InputError, match="use one of nack"):
        simulator.inject("gremlins")
    with pytest.raises(InputError, match="impulse"):
        simulator.push(float("nan"))
    with pytest.raises(InputError, match=r"simulator.actual: body.mass"):
        Simulator(robot.changed({"simulator.actual": {"body.mass": -1}}))
