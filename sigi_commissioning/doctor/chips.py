"""Checks of the two chips on the bus. Nothing here moves."""

import errno
from collections.abc import Iterator

from sigi_commissioning.doctor.clocks import clock_remedy
from sigi_commissioning.doctor.finding import Finding
from sigi_driver.balboa import Balboa
from sigi_driver.bus import Bus, explain
from sigi_driver.lsm6 import ADDRESSES, CHIPS, identity
from sigi_model.robot.hardware import Hardware

_READS = 200


def check_chips(bus: Bus, hardware: Hardware) -> Iterator[Finding]:
    """Check that both chips answer, are what they should be, and answer reliably."""
    yield _imu(bus, hardware.imu.address)
    yield _board(bus, hardware)


def _imu(bus: Bus, address: int) -> Finding:
    remedy = "check the header between the Pi and the Balboa, and that the board has power"
    try:
        found = identity(bus, address)
    except OSError as error:
        detail = f"nothing answers at {address:#04x}: {explain(error)}"
    else:
        if found in CHIPS:
            return Finding("IMU", "ok", f"{CHIPS[found]} at {address:#04x}")
        detail = f"the chip at {address:#04x} is no LSM6DS33 or LSM6DSO (WHO_AM_I is {found:#04x})"
        remedy = "correct hardware.imu.address"
    for other in set(ADDRESSES) - {address}:
        try:
            if identity(bus, other) in CHIPS:
                remedy = f"set hardware.imu.address to {other:#04x}, where there is one"
        except OSError:
            continue
    return Finding("IMU", "problem", detail, remedy)


def _board(bus: Bus, hardware: Hardware) -> Finding:
    board, place = Balboa(bus, hardware.board), f"at {hardware.board.address:#04x}"
    failed, unmarked, cause = 0, 0, ""
    for attempt in range(_READS):
        try:
            if attempt == failed:
                board.mark()
            unmarked += not board.read_counts()[2]
        except OSError as error:
            failed, cause = failed + 1, explain(error)
            if failed == attempt + 1 == 3:
                remedy = "switch the board on, load the I2C slave sketch, and check hardware.board"
                if error.errno == errno.EBUSY:
                    return Finding("board", "problem", cause, "stop the running stack first")
                return Finding("board", "problem", f"nothing answers {place}: {cause}", remedy)
    if unmarked == _READS - failed:
        remedy = "correct hardware.board.layout, or set its marker to null"
        return Finding("board", "problem", "the marker byte does not keep its value", remedy)
    if failed or unmarked:
        detail = f"{failed + unmarked} of {_READS} reads failed ({cause or 'garbled'})"
        grave = failed + unmarked > _READS // 20
        return Finding("board", "problem" if grave else "warning", detail, clock_remedy())
    return Finding("board", "ok", f"{place}, {_READS} reads without a fault")
