import math
import struct

import numpy as np
import pytest

from sigi_driver.bus import HardwareError
from sigi_driver.i2c import I2cImu
from sigi_driver.lsm6 import Lsm6
from sigi_sim.simulator import Simulator

QUIET = {f"simulator.{name}": 0 for name in ("gyro_noise", "gyro_bias", "accel_noise")}


@pytest.mark.parametrize(
    ("accel_range", "gyro_range", "axes"),
    [
        (2, 125, ["-z", "y", "x"]),
        (4, 245, ["x", "y", "z"]),
        (8, 500, ["y", "z", "x"]),
        (16, 1000, ["-y", "x", "+z"]),
        (2, 2000, ["-x", "-z", "-y"]),
    ],
)
def test_every_range_and_mounting_gives_the_body_frame_in_si(robot, accel_range, gyro_range, axes):
    imu = {"accel_range": accel_range, "gyro_range": gyro_range, "axes": axes, "address": 0x6A}
    robot = robot.changed(QUIET | {"hardware.imu": imu})
    simulator = Simulator(robot)
    simulator.imu.identity = 0x6C
    stage = I2cImu(simulator.bus, robot)
    simulator.hold(0.3)
    simulator.advance(0.1)
    sample, (gyro, accel) = stage.read(7), simulator.world.inertial()
    assert gyro[1] > 0.5
    assert sample.gyro == pytest.approx(gyro, abs=math.radians(0.036))
    assert sample.accel == pytest.approx(accel, abs=0.0025)


def test_the_default_mounting_is_the_balboas(robot):
    simulator = Simulator(robot.changed(QUIET))
    I2cImu(simulator.bus, robot)

    def raw():
        return struct.unpack("<6h", simulator.bus.write_read(0x6B, 0x22, 12))

    simulator.hold(0.4)
    simulator.advance(0.1)
    assert raw()[1] > 0
    simulator.advance(3)
    ax, _, az = raw()[3:]
    assert math.atan2(az, ax) == pytest.approx(0.4 + simulator.cog_offset, abs=1e-3)
    assert math.hypot(ax, az) * 0.122e-3 == pytest.approx(1, abs=1e-3)


def test_old_data_and_a_stuck_line_are_errors(robot):
    simulator = Simulator(robot)
    chip = Lsm6(simulator.bus, robot.hardware.imu)
    chip.configure()
    chip.read()
    with pytest.raises(OSError, match="no new data"):
        chip.read()
    simulator.advance(0.01)
    simulator.inject("stuck_high")
    with pytest.raises(OSError, match="no new data"):
        chip.read()


def test_an_imu_that_lost_its_settings_is_started_again(robot):
    simulator = Simulator(robot)
    stage = I2cImu(simulator.bus, robot)
    simulator.inject("imu_reset")
    samples = []
    for _ in range(200):
        simulator.advance(0.01)
        samples.append(stage.read(round(simulator.time * 1e9)))
    assert samples[0] is None
    assert samples[-1] is not None
    assert np.abs([sample.gyro for sample in samples if sample]).max() < 0.1


def test_a_missing_or_foreign_chip_is_named(robot):
    simulator = Simulator(robot)
    with pytest.raises(HardwareError, match=r"0x6a does not answer.*errno 121"):
        I2cImu(simulator.bus, robot.changed({"hardware.imu.address": 0x6A}))
    simulator.imu.identity = 0x68
    with pytest.raises(HardwareError, match="WHO_AM_I is 0x68"):
        I2cImu(simulator.bus, robot)
