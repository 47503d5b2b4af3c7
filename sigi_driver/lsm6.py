"""The LSM6DS33 and LSM6DSO, which agree in every register used here."""

import errno
import math
import struct

from sigi_driver.bus import Bus
from sigi_driver.samples import Vector
from sigi_model.robot.hardware import Imu

CHIPS = {0x69: "LSM6DS33", 0x6C: "LSM6DSO"}
ADDRESSES = (0x6B, 0x6A)
SETTLING_TIME = 1.0  # s from configuration to usable data

_WHO_AM_I, _CTRL1_XL, _CTRL3_C, _STATUS = 0x0F, 0x10, 0x12, 0x1E
_BLOCK_UPDATE, _AUTO_INCREMENT, _RESET = 0x40, 0x04, 0x01
_RESET_TIME = 0.001  # s
_RATE_CODES = {26: 2, 52: 3, 104: 4, 208: 5, 416: 6, 833: 7, 1660: 8}
_ACCEL_RANGES = {2: (0x0, 0.061), 4: (0x8, 0.122), 8: (0xC, 0.244), 16: (0x4, 0.488)}  # bits, mg
_GYRO_RANGES = {  # bits, millidegrees/s
    125: (0x2, 4.375),
    245: (0x0, 8.75),
    500: (0x4, 17.5),
    1000: (0x8, 35.0),
    2000: (0xC, 70.0),
}
_STANDARD_GRAVITY = 9.80665  # m/s^2 in the data sheet's g
_BURST = struct.Struct("<B3x6h")  # status, a reserved byte, temperature, gyro, accelerometer
_BURST_SIZE = _BURST.size


def identity(bus: Bus, address: int) -> int:
    """Return WHO_AM_I of the chip at an address."""
    return bus.write_read(address, _WHO_AM_I, 1)[0]


class Lsm6:
    """Transfers to and from the IMU. All of them may raise ``OSError``."""

    def __init__(self, bus: Bus, settings: Imu) -> None:
        self._bus = bus
        self._settings, self._address = settings, settings.address
        gyro = math.radians(_GYRO_RANGES[settings.gyro_range][1] / 1000)
        accel = _ACCEL_RANGES[settings.accel_range][1] / 1000 * _STANDARD_GRAVITY
        signs = [-1 if "-" in axis else 1 for axis in settings.axes]
        self._order = [1 + "xyz".index(axis[-1]) for axis in settings.axes]
        self._gyro_scales = [sign * gyro for sign in signs]
        self._accel_scales = [sign * accel for sign in signs]

    def configure(self) -> None:
        """Reset the chip and start it. Its data are usable after ``SETTLING_TIME``."""
        bus, settings = self._bus, self._settings
        rate = _RATE_CODES[settings.rate] << 4
        controls = bytes(
            (
                rate | _ACCEL_RANGES[settings.accel_range][0],
                rate | _GYRO_RANGES[settings.gyro_range][0],
                _BLOCK_UPDATE | _AUTO_INCREMENT,
            )
        )
        bus.write(settings.address, bytes((_CTRL3_C, _RESET)))
        bus.pause(_RESET_TIME)
        for index in (2, 0, 1):
            bus.write(settings.address, bytes((_CTRL1_XL + index, controls[index])))
        if bus.write_read(settings.address, _CTRL1_XL, 3) != controls:
            raise OSError(errno.EBADMSG, "the chip does not keep its settings")

    def read(self) -> tuple[Vector, Vector]:
        """Return new angular velocity (rad/s) and specific force (m/s^2) in the body frame."""
        raw = _BURST.unpack(self._bus.write_read(self._address, _STATUS, _BURST_SIZE))
        if raw[0] & 0xF3 != 0x03:  # the upper bits are set only by a data line stuck high
            raise OSError(errno.ENODATA, "no new data")
        x, y, z = self._order
        gyro, accel = self._gyro_scales, self._accel_scales
        return (
            (raw[x] * gyro[0], raw[y] * gyro[1], raw[z] * gyro[2]),
            (raw[x + 3] * accel[0], raw[y + 3] * accel[1], raw[z + 3] * accel[2]),
        )
