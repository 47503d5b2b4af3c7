"""The I2C bus as the drivers see it. Failed transfers raise ``OSError``, as the kernel's do."""

import errno
import stat
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

from sigi_common.errors import SigiError

_CAUSES = {
    errno.EREMOTEIO: "no acknowledgement",
    errno.EIO: "the clock was stretched too long",
    errno.ETIMEDOUT: "the bus hangs",
}


class HardwareError(SigiError):
    """The bus or a chip cannot be used; the message says how to mend it."""


class Bus(Protocol):
    """One process's handle on a bus. Each transfer is atomic and takes no lock of ours."""

    lock: AbstractContextManager[object]
    """Held across transfers that belong together; it excludes other threads and processes."""

    def write(self, address: int, data: bytes) -> None:
        """Write, then STOP."""

    def read(self, address: int, length: int) -> bytes:
        """Read, then STOP."""

    def write_read(self, address: int, register: int, length: int) -> bytes:
        """Write a register's address and read from it after a repeated start."""

    def pause(self, seconds: float) -> None:
        """Leave the bus idle for at least this long."""

    def close(self) -> None:
        """Release the handle."""


def explain(error: OSError) -> str:
    """Say in a few words why a transfer failed."""
    if error.errno in _CAUSES:
        return f"{_CAUSES[error.errno]} (errno {error.errno})"
    return error.strerror or str(error)


def open_bus(path: str) -> Bus:
    """Open an I2C device such as /dev/i2c-1, or the socket of a simulator process."""
    from sigi_driver.linux_bus import LinuxBus
    from sigi_driver.socket_bus import SocketBus

    try:
        mode = Path(path).stat().st_mode
        if stat.S_ISSOCK(mode):
            return SocketBus(path)
        if stat.S_ISCHR(mode):
            return LinuxBus(path)
        problem = "is not an I2C device; correct hardware.bus"
    except FileNotFoundError:
        problem = (
            "does not exist; enable I2C (dtparam=i2c_arm=on in /boot/firmware/config.txt) "
            "and reboot, or correct hardware.bus"
        )
    except PermissionError:
        # The package makes the group, and the rule that gives it the device.
        command = "sudo apt install i2c-tools && sudo usermod -aG i2c $USER"
        problem = f"may not be opened; run '{command}' and reboot"
    except OSError as error:
        problem = f"cannot be opened as an I2C bus ({error.strerror}); correct hardware.bus"
    raise HardwareError(f"{path}: {problem}")
