"""Opening a split node's bus, and its chip, while the other processes start too."""

import errno
import fcntl
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from sigi_common.errors import InputError, RefusalError
from sigi_driver.bus import Bus, HardwareError, open_bus
from sigi_driver.socket_bus import SocketBus
from sigi_nodes.nodes.base import IDLE, StackNode

_START_TIME = 300.0  # s, within which a slow computer has started the simulator
_ATTEMPTS = 5

StageT = TypeVar("StageT")


class _PatientLock:
    def __init__(self, folder: Path) -> None:
        self._file = os.open(folder, os.O_RDONLY)

    def __enter__(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_EX)

    def __exit__(self, *_: object) -> None:
        fcntl.flock(self._file, fcntl.LOCK_UN)


class _SteppedBus(SocketBus):
    """The bus of a simulator whose time stands still while we wait, so that waiting is no fault."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self.lock = _PatientLock(Path(path).parent)

    def request(self, operation: int, address: int, length: int, data: bytes) -> bytes:
        for _ in range(_ATTEMPTS):
            try:
                return super().request(operation, address, length, data)
            except OSError as error:
                if error.errno != errno.ETIMEDOUT:
                    raise
        raise OSError(errno.ETIMEDOUT, "the simulator does not answer")


def open_stage(node: StackNode, stage: Callable[[Bus], StageT]) -> StageT:
    """Build a stage on the node's bus. Another node that is starting may hold it for a while."""
    bus = _stepped_bus(node) if node.simulated else open_bus(node.bus_path)
    for _ in range(_ATTEMPTS - 1):
        with suppress(HardwareError):
            return stage(bus)
        time.sleep(4 * IDLE)
    return stage(bus)


def _stepped_bus(node: StackNode) -> Bus:
    path, end = Path(node.bus_path), time.monotonic() + _START_TIME
    while time.monotonic() < end and not node.host.parent.gone():
        if not node.settings["bus"] or (path.exists() and not path.is_socket()):
            problem = f"is set, but {path} is no simulator's socket"
            raise InputError(f"node {node.get_name()}", "simulated", problem, "set it to false")
        with suppress(OSError):
            return _SteppedBus(node.bus_path)
        time.sleep(IDLE)
    raise RefusalError(f"{path}: no simulator appeared; start the sim node")
