"""The Balboa 32U4 board: motors, encoders, buttons and battery in one shared buffer."""

import math
import struct

from sigi_driver.battery import BatteryMonitor
from sigi_driver.bus import Bus
from sigi_driver.samples import BoardSample
from sigi_model.robot.hardware import LONGEST_READ, Board

PAUSE = 100e-6  # s that the AVR needs after any write
MARK = 0xA5
_INT16 = struct.Struct("<h")
_ONE_MOTOR = struct.Struct("<Bh")
_BOTH_MOTORS = struct.Struct("<Bhh")


class Balboa:
    """Transfers to and from the board. All of them may raise ``OSError``."""

    def __init__(self, bus: Bus, settings: Board, beat_every: int = 1) -> None:
        """The heartbeat byte changes with every ``beat_every``-th write of the motors."""
        self.battery = BatteryMonitor(settings)
        self._bus = bus
        self._settings = settings
        self._layout = settings.layout
        self._span = settings.layout.encoder_span
        self._beat_every = beat_every
        self._writes = 0

    def motor_writes(self, left: int, right: int) -> list[bytes]:
        """Return the writes that set these commands, positive forward."""
        layout, signs = self._layout, self._settings.motor_signs
        left, right = left * signs[0], right * signs[1]
        if layout.right_motor == layout.left_motor + 2:
            return [_BOTH_MOTORS.pack(layout.left_motor, left, right)]
        return [
            _ONE_MOTOR.pack(layout.left_motor, left),
            _ONE_MOTOR.pack(layout.right_motor, right),
        ]

    def set_voltages(self, left: float, right: float, cap: float = math.inf) -> tuple[float, float]:
        """Drive the motors with the nearest PWM steps within ``cap``; return their volts."""
        if not (math.isfinite(left) and math.isfinite(right)):
            left = right = 0.0
        step = self.battery.supply / self._settings.full_scale
        most = int(min(self._settings.max_command, cap / step + 1e-9))
        commands = (
            round(max(-most, min(most, left / step))),
            round(max(-most, min(most, right / step))),
        )
        writes = self.motor_writes(*commands)
        beats, phase = divmod(self._writes, self._beat_every)
        self._writes += 1
        if self._layout.heartbeat is not None and not phase:
            # Never 0, which the buffer holds after a reset.
            writes.append(bytes((self._layout.heartbeat, beats % 255 + 1)))
        self._write(writes)
        return commands[0] * step, commands[1] * step

    def mark(self) -> None:
        """Set the marker, a spare byte that only a reset of the board clears."""
        if self._layout.marker is not None:
            self._write([bytes((self._layout.marker, MARK))])

    def read_counts(self) -> tuple[int, int, bool]:
        """Return both 16-bit counts, positive forward, and whether the marker is still set."""
        layout, start, signs = self._layout, self._span.start, self._settings.encoder_signs
        data = self._read(start, len(self._span))
        return (
            signs[0] * _INT16.unpack_from(data, layout.left_encoder - start)[0],
            signs[1] * _INT16.unpack_from(data, layout.right_encoder - start)[0],
            layout.marker is None or data[layout.marker - start] == MARK,
        )

    def read_status(self) -> BoardSample:
        """Return the buttons and the battery."""
        start = self._layout.buttons
        gap = self._layout.battery - start
        together = 0 < gap <= LONGEST_READ - 2  # as in the stock layout, which saves two transfers
        data = self._read(start, gap + 2 if together else 3)
        a, b, c = buttons = data[:3]
        sound = max(buttons) <= 1  # a garbled reply must not press a button
        pressed = (sound and a == 1, sound and b == 1, sound and c == 1)
        return BoardSample(pressed, self._volts(data[gap:]) if together else self._read_battery())

    def watch_battery(self) -> None:
        """Give ``battery`` a new reading, from which the next commands are scaled."""
        self.battery.update(self._read_battery())

    def _read_battery(self) -> float:
        return self._volts(self._read(self._layout.battery, 2))

    def _volts(self, data: bytes) -> float:
        volts = int.from_bytes(data, "little") / 1000
        return volts if volts >= self._settings.battery_floor else math.nan

    def _write(self, writes: list[bytes]) -> None:
        bus = self._bus
        with bus.lock:
            for data in writes:
                bus.write(self._settings.address, data)
                bus.pause(PAUSE)

    def _read(self, offset: int, length: int) -> bytes:
        # The AVR cannot answer a repeated start. Any write moves its one pointer, hence the lock.
        bus = self._bus
        with bus.lock:
            bus.write(self._settings.address, bytes((offset,)))
            bus.pause(PAUSE)
            return bus.read(self._settings.address, length)
