"""The simulated I2C bus: two chips, a clock, and every fault that users have met."""

import errno
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager

from sigi_model.robot.hardware import Hardware
from sigi_sim.balboa_chip import BalboaChip, refusal
from sigi_sim.lsm6_chip import Lsm6Chip

ERRORS = {"nack": errno.EREMOTEIO, "stretch": errno.EIO, "hang": errno.ETIMEDOUT}
HANG_TIME = 1.0  # s that a transfer on a hung bus takes
# What the Pi's mishandled clock stretching does to the left count, with 1029 as the example.
GLITCHES: dict[str, Callable[[int], int]] = {
    "glitch_low": lambda count: count & 0xFF00 | (count & 0xFF) >> 1,  # 1026
    "glitch_high": lambda count: count >> 1 & 0xFF00 | count & 0xFF,  # 517
    "glitch_bits": lambda count: count ^ 0x0101,  # 1284
}
TRANSFER_FAULTS = (*ERRORS, *GLITCHES, "repeat", "stuck_high")


class SimulatedBus:
    """A ``sigi_driver.bus.Bus``. Transfers take no time; the delay is lumped at the motors."""

    def __init__(
        self, hardware: Hardware, board: BalboaChip, imu: Lsm6Chip, clock: Callable[[], float]
    ) -> None:
        self.lock: AbstractContextManager[object] = threading.Lock()
        self.faults: dict[str, float] = {}
        """How many more transfers each of ``TRANSFER_FAULTS`` is to spoil."""
        self.clock = clock
        self.on_hang: Callable[[float], None] = self.pause
        self._paused = 0.0
        self._board = board
        self._chips: dict[int, BalboaChip | Lsm6Chip] = {
            hardware.board.address: board,
            hardware.imu.address: imu,
        }
        self._left_encoder = hardware.board.layout.left_encoder
        self._offset = 0
        self._last_reply = b""

    @property
    def now(self) -> float:
        """The chips' time: the clock's, plus all pauses."""
        return self.clock() + self._paused

    def write(self, address: int, data: bytes) -> None:
        """Write, then STOP."""
        chip = self._reach(address)
        chip.write(data, self.now)
        if chip is self._board and data:
            self._offset = data[0]

    def read(self, address: int, length: int) -> bytes:
        """Read, then STOP."""
        chip = self._reach(address)
        reply = chip.read(length, self.now)
        if chip is self._board:
            reply = self._last_reply = self._garble(reply) if self.faults else reply
        return b"\xff" * length if self._strikes("stuck_high") else reply

    def write_read(self, address: int, register: int, length: int) -> bytes:
        """Write a register's address and read from it after a repeated start."""
        reply = self._reach(address).write_read(register, length, self.now)
        return b"\xff" * length if self._strikes("stuck_high") else reply

    def pause(self, seconds: float) -> None:
        """Let the chips' time pass."""
        self._paused += seconds

    def close(self) -> None:
        """Do nothing: the bus lives as long as its simulator."""

    def _strikes(self, fault: str) -> bool:
        if fault not in self.faults:
            return False
        self.faults[fault] -= 1
        if self.faults[fault] <= 0:
            del self.faults[fault]
        return True

    def _reach(self, address: int) -> BalboaChip | Lsm6Chip:
        if self.faults:
            for fault, number in ERRORS.items():
                if self._strikes(fault):
                    if fault == "hang":
                        self.on_hang(HANG_TIME)
                    raise refusal(number)
        if address not in self._chips:
            raise refusal()
        return self._chips[address]

    def _garble(self, reply: bytes) -> bytes:
        if self._strikes("repeat"):
            return self._last_reply[: len(reply)].ljust(len(reply), b"\0")
        start = self._left_encoder - self._offset
        for fault, spoil in GLITCHES.items():
            if 0 <= start <= len(reply) - 2 and self._strikes(fault):
                count = spoil(int.from_bytes(reply[start : start + 2], "little"))
                return reply[:start] + count.to_bytes(2, "little") + reply[start + 2 :]
        return reply
