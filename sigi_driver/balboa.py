"""The Balboa 32U4 board: motors, encoders, buttons and battery in one shared buffer."""

import math
import struct
import time

from sigi_driver.battery import BatteryMonitor
from sigi_driver.bus import Bus
from sigi_driver.samples import BoardSample
from sigi_model.robot.hardware import LONGEST_READ, Board

PAUSE = 100e-6  # s that the AVR needs after any write
MARK = 0xA5
_INT16 = struct.Struct("<h")
_POINTER = struct.Struct("B")
_ONE_BYTE = struct.Struct("BB")
_ONE_MOTOR = struct.Struct("<Bh")
_BOTH_MOTORS = struct.Struct("<Bhh")


class Balboa:
    """Transfers to and from the board. All of them may raise ``OSError``."""

    def __init__(self, bus: Bus, settings: Board, beat_every: int = 1) -> None:
        """The heartbeat byte changes with every ``beat_every``-th write of the motors.

        If the counts are read in between, and lie just after it, that read's own write carries it.
        """
        self.battery = BatteryMonitor(settings)
        self.written_at = 0
        """When the board last had new commands, by ``time.monotonic_ns``."""
        self._bus = bus
        self._beat_every = beat_every
        self._beat = 0
        self._unbeaten = beat_every - 1  # writes of the motors since the last heartbeat
        self._owed = False  # whether there has been one
        # Copies, as the settings' own fields are several times slower to read.
        layout, span = settings.layout, settings.layout.encoder_span
        self._address, self._floor = settings.address, settings.battery_floor
        self._full_scale, self._max_command = settings.full_scale, settings.max_command
        self._motor_signs, self._encoder_signs = settings.motor_signs, settings.encoder_signs
        self._motors = layout.left_motor, layout.right_motor
        self._heartbeat, self._marker = layout.heartbeat, layout.marker
        self._buttons, self._battery = layout.buttons, layout.battery
        self._span = span.start, len(span)
        self._beside = layout.heartbeat == span.start - 1 and len(span) < LONGEST_READ
        self._encoders = layout.left_encoder - span.start, layout.right_encoder - span.start

    def motor_writes(self, left: int, right: int) -> list[bytes]:
        """Return the writes that set these commands, positive forward."""
        (first, second), signs = self._motors, self._motor_signs
        left, right = left * signs[0], right * signs[1]
        if second == first + 2:
            return [_BOTH_MOTORS.pack(first, left, right)]
        return [_ONE_MOTOR.pack(first, left), _ONE_MOTOR.pack(second, right)]

    def set_voltages(self, left: float, right: float, cap: float = math.inf) -> tuple[float, float]:
        """Drive the motors with the nearest PWM steps within ``cap``; return their volts."""
        if not (math.isfinite(left) and math.isfinite(right)):
            left = right = 0.0
        step = self.battery.supply / self._full_scale
        room = cap / step + 1e-9
        most = int(room) if room < self._max_command else self._max_command
        left, right = left / step, right / step
        left = most if left > most else -most if left < -most else round(left)
        right = most if right > most else -most if right < -most else round(right)
        bus = self._bus
        with bus.lock:
            for data in self.motor_writes(left, right):
                bus.write(self._address, data)
                self.written_at = time.monotonic_ns()
                bus.pause(PAUSE)
            self._unbeaten, self._owed = self._unbeaten + 1, True
            if self._unbeaten >= self._beat_every and self._heartbeat is not None:
                bus.write(self._address, self._next_beat())
                bus.pause(PAUSE)
        return left * step, right * step

    def mark(self) -> None:
        """Set the marker, a spare byte that only a reset of the board clears."""
        if self._marker is not None:
            with self._bus.lock:
                self._bus.write(self._address, _ONE_BYTE.pack(self._marker, MARK))
                self._bus.pause(PAUSE)

    def read_counts(self) -> tuple[int, int, bool]:
        """Return both 16-bit counts, positive forward, and whether the marker is still set."""
        (start, length), (left, right), signs = self._span, self._encoders, self._encoder_signs
        if self._owed and self._beside:  # storing a byte leaves the board's pointer at it
            data = self._read(self._next_beat(), length + 1)[1:]
        else:
            data = self._read(_POINTER.pack(start), length)
        return (
            signs[0] * _INT16.unpack_from(data, left)[0],
            signs[1] * _INT16.unpack_from(data, right)[0],
            self._marker is None or data[self._marker - start] == MARK,
        )

    def read_status(self) -> BoardSample:
        """Return the buttons and the battery."""
        start = self._buttons
        gap = self._battery - start
        together = 0 < gap <= LONGEST_READ - 2  # as in the stock layout, which saves two transfers
        data = self._read(_POINTER.pack(start), gap + 2 if together else 3)
        a, b, c = data[0], data[1], data[2]
        sound = a | b | c <= 1  # a garbled reply must not press a button
        pressed = (sound and a == 1, sound and b == 1, sound and c == 1)
        return BoardSample(pressed, self._volts(data[gap:]) if together else self._read_battery())

    def watch_battery(self) -> None:
        """Give ``battery`` a new reading, from which the next commands are scaled."""
        self.battery.update(self._read_battery())

    def _read_battery(self) -> float:
        return self._volts(self._read(_POINTER.pack(self._battery), 2))

    def _volts(self, data: bytes) -> float:
        volts = (data[0] + 256 * data[1]) / 1000
        return volts if volts >= self._floor else math.nan

    def _next_beat(self) -> bytes:
        self._beat = self._beat % 255 + 1  # never 0, which the buffer holds after a reset
        self._unbeaten, self._owed = 0, False
        return _ONE_BYTE.pack(self._heartbeat, self._beat)

    def _read(self, pointer: bytes, length: int) -> bytes:
        # The AVR cannot answer a repeated start. Any write moves its one pointer, hence the lock.
        bus = self._bus
        with bus.lock:
            bus.write(self._address, pointer)
            bus.pause(PAUSE)
            return bus.read(self._address, length)
