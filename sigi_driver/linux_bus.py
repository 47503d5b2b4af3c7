"""A real bus, through smbus2."""

import ctypes
import errno
import threading
import time
from contextlib import AbstractContextManager
from typing import Any

from smbus2 import SMBus, i2c_msg, smbus2

from sigi_driver.lock import BusLock

_SMBUS2: Any = smbus2  # whose stubs lack ioctl, and mistake the arguments of create


class _Transfer:
    """The argument of one ``I2C_RDWR``. Building it takes longer than all else in a transfer."""

    def __init__(self, address: int, sent: int | None, length: int | None) -> None:
        """It writes ``sent`` bytes and then reads ``length``; None leaves either out."""
        self.sent, self.reply = (ctypes.create_string_buffer(size or 0) for size in (sent, length))
        parts = ((sent, 0, self.sent), (length, smbus2.I2C_M_RD, self.reply))
        messages = [
            i2c_msg(addr=address, flags=flags, len=size, buf=buffer)
            for size, flags, buffer in parts
            if size is not None
        ]
        self.argument = _SMBUS2.i2c_rdwr_ioctl_data.create(*messages)


class LinuxBus:
    """An i2c-dev device.

    Only ``I2C_RDWR`` is used. It carries the address in each message, whereas smbus2's other
    calls keep it in the file's state, where two threads would overwrite each other's.
    """

    def __init__(self, path: str) -> None:
        self._device = SMBus()
        try:
            self._device.open(path)
            self._lock = BusLock(path)
        except OSError:
            self._device.close()
            raise
        self.lock: AbstractContextManager[object] = self._lock
        self._in_flight = threading.Lock()
        self._transfers: dict[tuple[int, int | None, int | None], _Transfer] = {}

    def write(self, address: int, data: bytes) -> None:
        """Write, then STOP."""
        self._transfer(address, data, None)

    def read(self, address: int, length: int) -> bytes:
        """Read, then STOP."""
        return self._transfer(address, None, length)

    def write_read(self, address: int, register: int, length: int) -> bytes:
        """Write a register's address and read from it after a repeated start."""
        return self._transfer(address, bytes((register,)), length)

    def pause(self, seconds: float) -> None:
        """Sleep."""
        time.sleep(seconds)

    def close(self) -> None:
        """Close the device."""
        self._device.close()
        self._lock.close()

    def _transfer(self, address: int, data: bytes | None, length: int | None) -> bytes:
        if self._device.fd is None:
            raise OSError(errno.EBADF, "the bus is closed")
        shape = address, None if data is None else len(data), length
        with self._in_flight:
            if (transfer := self._transfers.get(shape)) is None:
                transfer = self._transfers[shape] = _Transfer(*shape)
            if data:
                transfer.sent.raw = data
            _SMBUS2.ioctl(self._device.fd, smbus2.I2C_RDWR, transfer.argument)
            return transfer.reply.raw
