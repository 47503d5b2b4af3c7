"""The Balboa 32U4 with Pololu's I2C slave sketch, byte by byte.

It refuses a repeated start, a transfer within 100 us of a write, a write of over 16 bytes, and
access past its buffer.
"""

import errno
import math
import os
from collections.abc import Callable

from sigi_sim.world import World

_BUFFER = 43
_LONGEST_WRITE = 16
_BUSY = 100e-6 - 1e-9  # s after a write
WATCHDOG_TIMEOUT = 0.08  # s, as in firmware/SigiWatchdog.h


def refusal(number: int = errno.EREMOTEIO) -> OSError:
    """Return the error with which the kernel reports a failed transfer."""
    return OSError(number, os.strerror(number))


class BalboaChip:
    """A buffer with one pointer, which every write sets and every byte read moves on."""

    def __init__(self, world: World, drive: Callable[[tuple[float, float]], None]) -> None:
        """``drive`` is told the terminal volts whenever they change."""
        self.buttons = [False, False, False]
        self.commands = (0, 0)
        self.violations = 0
        self.uncounted = (0.0, 0.0)
        """What the shafts have turned (rad) since the sketch last copied their counts."""
        self._world = world
        self._drive = drive
        self._board = board = world.truth.hardware.board
        self._size = max(_BUFFER, *(offset + 2 for _, offset in board.layout if offset is not None))
        self._counts_per_radian = world.truth.motor.counts_per_turn / math.tau
        self._written_at = -math.inf
        self.reset()

    def reset(self) -> None:
        """Restart: the buffer is cleared, the motors stop, and the counts begin at zero."""
        self._buffer = bytearray(self._size)
        self._pointer = 0
        self._heartbeat, self._heard_at = 0, math.inf
        self.set_counts(0, 0)
        self._run_motors()

    def set_counts(self, left: int, right: int) -> None:
        """Make the encoders read these values now."""
        self._zero = (0, 0)
        counts = self._counts()
        self._zero = (counts[0] - left, counts[1] - right)

    def write(self, data: bytes, now: float) -> None:
        """Take a pointer, and up to 16 bytes to store from there."""
        end = data[0] + len(data) - 1 if data else 0
        self._demand(now - self._written_at >= _BUSY and len(data) <= 1 + _LONGEST_WRITE)
        self._demand(end <= self._size)
        self._written_at = now
        if data:
            self._pointer = data[0]
        if len(data) > 1:
            self._buffer[data[0] : end] = data[1:]
            self._run_motors()
            beat = self._board.layout.heartbeat
            if beat is not None and self._buffer[beat] != self._heartbeat:
                self._heartbeat, self._heard_at = self._buffer[beat], now

    def read(self, length: int, now: float) -> bytes:
        """Return bytes from the pointer on."""
        start, self._pointer = self._pointer, self._pointer + length
        self._demand(now - self._written_at >= _BUSY and self._pointer <= self._size)
        layout, buffer = self._board.layout, self._buffer
        left, right = self._counts()
        buffer[layout.buttons : layout.buttons + 3] = bytes(self.buttons)
        for offset, value in (
            (layout.battery, round(self._world.supply * 1000)),
            (layout.left_encoder, left),
            (layout.right_encoder, right),
        ):
            buffer[offset], buffer[offset + 1] = value & 0xFF, value >> 8 & 0xFF
        return bytes(buffer[start : self._pointer])

    def write_read(self, register: int, length: int, now: float) -> bytes:
        """Refuse: the AVR is still busy with the pointer when a repeated start comes."""
        self.write(bytes((register,)), now)
        return self.read(length, now)

    def watch(self, now: float) -> None:
        """Run the optional watchdog, which sleeps until it has heard a first heartbeat."""
        if now - self._heard_at > WATCHDOG_TIMEOUT:
            layout = self._board.layout
            for offset in (layout.left_motor, layout.right_motor):
                self._buffer[offset : offset + 2] = bytes(2)
            self._run_motors()

    def _demand(self, condition: bool) -> None:
        if not condition:
            self.violations += 1
            raise refusal()

    def _counts(self) -> tuple[int, int]:
        (left, right), signs = self._world.shafts(), self._board.encoder_signs
        left, right = left - self.uncounted[0], right - self.uncounted[1]
        return (
            signs[0] * math.floor(left * self._counts_per_radian) - self._zero[0],
            signs[1] * math.floor(right * self._counts_per_radian) - self._zero[1],
        )

    def _command(self, offset: int) -> int:
        value = int.from_bytes(self._buffer[offset : offset + 2], "little", signed=True)
        if value == -32768:  # its negation overflows in the firmware and escapes the clamp
            self.violations += 1
            return -self._board.full_scale
        return max(-self._board.max_command, min(self._board.max_command, value))

    def _run_motors(self) -> None:
        board = self._board
        commands = self._command(board.layout.left_motor), self._command(board.layout.right_motor)
        if commands != self.commands:
            self.commands = commands
            step, signs = board.supply_voltage / board.full_scale, board.motor_signs
            self._drive((signs[0] * step * commands[0], signs[1] * step * commands[1]))
