"""Compares the battery's reading with what the configuration assumes. Nothing here moves."""

import math

from sigi_commissioning.doctor.finding import Finding
from sigi_driver.balboa import Balboa
from sigi_driver.bus import Bus, explain
from sigi_model.robot.hardware import Board

_READS = 9
_TOLERANCE = 0.05  # share of supply_voltage, and so of the motors' gain


def check_supply(bus: Bus, settings: Board) -> Finding:
    """Check that the battery is charged, and that commands are scaled for its voltage."""
    board = Balboa(bus, settings)
    try:
        for _ in range(_READS):
            board.watch_battery()
    except OSError as error:
        return Finding("supply", "skipped", f"the battery cannot be read: {explain(error)}")
    battery, assumed = board.battery, settings.supply_voltage
    if settings.on_battery and battery.problem:
        return Finding("supply", "problem", *battery.problem.split("; ", 1))
    if math.isnan(battery.volts):
        if assumed * (1 - _TOLERANCE) <= settings.battery_floor:
            return Finding("supply", "ok", f"taken as {assumed:g} V, too little to be measured")
        detail = f"the board measures no battery, but supply_voltage is {assumed:g} V"
        return Finding("supply", "warning", detail, "switch the battery on, or correct that field")
    detail = f"{battery.volts:.1f} V, where supply_voltage is {assumed:g} V"
    error_share = battery.volts / assumed - 1
    if error_share > _TOLERANCE or (error_share < -_TOLERANCE and not settings.battery.compensate):
        remedy = (
            "set hardware.board.supply_voltage to the voltage of the supply or the full battery, "
            "and for a battery set hardware.board.battery.compensate to true"
        )
        return Finding("supply", "warning", detail, remedy)
    if settings.on_battery and battery.warning:
        return Finding("supply", "warning", f"{battery.volts:.1f} V, which is low", "charge it")
    return Finding("supply", "ok", detail)
