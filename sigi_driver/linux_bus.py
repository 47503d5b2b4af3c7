"""A real bus, through smbus2."""

import errno
import time
from contextlib import AbstractContextManager

from smbus2 import SMBus, i2c_msg

from sigi_driver.lock import BusLock


class LinuxBus:
    """An i2c-dev device.

    Only ``i2c_rdwr`` is used. It carries the address in each message, whereas smbus2's other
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

    def write(self, address: int, data: bytes) -> None:
        """Write, then STOP."""
        self._transfer(i2c_msg.write(address, data))

    def read(self, address: int, length: int) -> bytes:
        """Read, then STOP."""
        reply = i2c_msg.read(address, length)
        self._transfer(reply)
        return bytes(reply)

    def write_read(self, address: int, register: int, length: int) -> bytes:
        """Write a register's address and read from it after a repeated start."""
        reply = i2c_msg.read(address, length)
        self._transfer(i2c_msg.write(address, [register]), reply)
        return bytes(reply)

    def pause(self, seconds: float) -> None:
        """Sleep."""
        time.sleep(seconds)

    def close(self) -> None:
        """Close the device."""
        self._device.close()
        self._lock.close()

    def _transfer(self, *messages: i2c_msg) -> None:
        if self._device.fd is None:
            raise OSError(errno.EBADF, "the bus is closed")
        self._device.i2c_rdwr(*messages)
