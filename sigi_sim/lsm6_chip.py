"""The LSM6DS33 or LSM6DSO, register by register.

It sleeps until it is configured, obeys its range, rate and auto-increment bits, and gives nonsense
just after starting.
"""

import math
import struct

import numpy as np

from sigi_model.robot.hardware import axes_matrix
from sigi_sim.world import World

_WHO_AM_I, _CTRL1_XL, _CTRL2_G, _CTRL3_C, _STATUS, _GYRO, _ACCEL = 15, 16, 17, 18, 30, 34, 40
_WRITABLE = range(_CTRL1_XL, 0x1A)
_RATES = (0, 12.5, 26, 52, 104, 208, 416, 833, 1660, *[0] * 7)  # Hz, by bits 7:4
_MILLI_G = (0.061, 0.488, 0.122, 0.244)  # by bits 3:2: 2, 16, 4 and 8 g
_MILLI_DPS = (8.75, 17.5, 35.0, 70.0)  # by bits 3:2; bit 1 selects half of the first
_TURN_ON = 0.1  # s during which the gyro's output is nonsense
_NOISE_BLOCK = 256


class Lsm6Chip:
    """Powered down until a rate is set; then it samples the world with noise and bias."""

    def __init__(self, world: World, random: np.random.Generator) -> None:
        effects = world.truth.simulator
        self.identity = 0x69
        self.frozen = False
        self.sampled_at = -math.inf
        """The world's time at the latest sample."""
        self.gyro_bias = effects.gyro_bias * random.uniform(-1, 1, 3)
        self._world = world
        self._random = random
        self._spread = np.repeat([effects.gyro_noise, effects.accel_noise], 3)
        self._errors: list[list[float]] = []
        to_chip = axes_matrix(world.truth.hardware.imu.axes).T
        self._mounting = [(int(np.abs(row).argmax()), float(row.sum())) for row in to_chip]
        self.reset()

    def reset(self) -> None:
        """Return to the power-on state."""
        self._registers = bytearray(128)
        self._registers[_CTRL3_C] = 0x04
        self._pointer = 0
        self._started_at = 0.0
        self._ready_at = [0.0, 0.0]

    def write(self, data: bytes, now: float) -> None:
        """Take a pointer and bytes to store. Registers that are read-only keep their values."""
        if data:
            self._pointer = data[0] & 0x7F
        for value in data[1:]:
            if self._pointer == _CTRL3_C and value & 0x01:
                self.reset()
                return
            if self._pointer == _CTRL2_G:
                self._started_at = now
            if self._pointer in _WRITABLE:
                self._registers[self._pointer] = value
            self._pointer = (self._pointer + bool(self._registers[_CTRL3_C] & 0x04)) & 0x7F

    def read(self, length: int, now: float) -> bytes:
        """Return registers from the pointer on; reading a sensor's data clears its status bit."""
        registers, start = self._registers, self._pointer
        registers[_WHO_AM_I] = self.identity
        if not self.frozen:
            self._sample(now)
        if registers[_CTRL3_C] & 0x04:
            reply, end = bytes((registers * 3)[start : start + length]), start + length
            self._pointer = end & 0x7F
        else:
            reply, end = bytes((registers[start],)) * length, start + 1
        for first, bit in ((_ACCEL, 0x01), (_GYRO, 0x02)):
            if start < first + 6 and end > first:
                registers[_STATUS] &= ~bit
        return reply

    def write_read(self, register: int, length: int, now: float) -> bytes:
        """Set the pointer and read, with a repeated start."""
        self._pointer = register & 0x7F
        return self.read(length, now)

    def _sample(self, now: float) -> None:
        accel_control, gyro_control = self._registers[_CTRL1_XL : _CTRL2_G + 1]
        if not self._errors:
            errors = self._spread * self._random.standard_normal((_NOISE_BLOCK, 6))
            errors[:, :3] += self.gyro_bias
            self._errors = errors.tolist()
        (gyro, accel), errors = self._world.inertial(), self._errors.pop()
        if self._due(0, accel_control, now):
            scale = _MILLI_G[accel_control >> 2 & 3] * 9.80665e-3
            self._store(_ACCEL, accel, errors[3:], scale)
        if self._due(1, gyro_control, now):
            scale = _MILLI_DPS[0] / 2 if gyro_control & 2 else _MILLI_DPS[gyro_control >> 2 & 3]
            gyro = (40.0, -40.0, 40.0) if now - self._started_at < _TURN_ON else gyro
            self._store(_GYRO, gyro, errors, math.radians(scale / 1000))
            self.sampled_at = self._world.time

    def _due(self, sensor: int, control: int, now: float) -> bool:
        rate = _RATES[control >> 4]
        if not rate or now < self._ready_at[sensor]:
            return False
        self._ready_at[sensor] = (math.floor(now * rate) + 1) / rate
        self._registers[_STATUS] |= 1 << sensor
        return True

    def _store(
        self, first: int, values: tuple[float, float, float], errors: list[float], scale: float
    ) -> None:
        counts = [
            round(max(-32768.0, min(32767.0, sign * (values[axis] + errors[axis]) / scale)))
            for axis, sign in self._mounting
        ]
        struct.pack_into("<3h", self._registers, first, *counts)
