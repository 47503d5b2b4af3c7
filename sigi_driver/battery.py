"""The motors' supply, as the board measures it."""

import math
from collections import deque

from sigi_model.robot.hardware import HIGHEST_SUPPLY, Board

_WINDOW = 9  # readings, whose median rides out garbled replies and short dips under load
_RECOVERY = 0.2  # V above a threshold that end its state, as flat cells recover without load


class BatteryMonitor:
    """Turns battery readings into the supply voltage, a warning and a reason to stop."""

    def __init__(self, board: Board) -> None:
        self.volts = math.nan
        """The median of the latest readings; NaN until there is one that means something."""
        self.supply = board.supply_voltage
        """The volts for which commands are scaled."""
        self.warning = ""
        self.problem = ""
        self._board = board
        self._readings: deque[float] = deque(maxlen=_WINDOW)

    def update(self, reading: float) -> None:
        """Take a reading in volts, which is NaN below ``battery_floor``."""
        board, battery = self._board, self._board.battery
        self._readings.append(reading if 0 < reading <= HIGHEST_SUPPLY else 0.0)
        if len(self._readings) < 3:  # no single reply is trusted
            return
        self.volts = volts = sorted(self._readings)[len(self._readings) // 2] or math.nan
        if math.isnan(volts):
            self.supply, self.warning = board.supply_voltage, ""
            # Without compensation nothing depends on the reading, which other firmware may lack.
            if battery.compensate:
                self.problem = (
                    f"the battery reads under {board.battery_floor:g} V or not at all; switch it "
                    "on or charge it, or set hardware.board.battery.compensate to false"
                )
            return
        if battery.compensate:
            self.supply = volts
        if volts >= battery.cutoff + _RECOVERY:
            self.problem = ""
        elif volts < battery.cutoff or self.problem:
            self.problem = (
                f"the battery is flat: it fell below {battery.cutoff:g} V "
                "(hardware.board.battery.cutoff); charge or replace it"
            )
        if volts >= battery.warning + _RECOVERY:
            self.warning = ""
        elif volts < battery.warning:
            ending = f"the motors stop at {battery.cutoff:g} V" if battery.cutoff else "charge it"
            self.warning = f"the battery is low; {ending}"
