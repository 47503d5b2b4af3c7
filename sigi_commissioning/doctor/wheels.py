"""Checks of the encoders' and the motors' signs and sides."""

from collections.abc import Iterator

import numpy as np

from sigi_commissioning.doctor.finding import Finding
from sigi_commissioning.doctor.hands import Hands, Move, watch
from sigi_common.arrays import Array
from sigi_model.robot.hardware import Hardware
from sigi_runtime.rig import Rig
from sigi_runtime.supervisor import Mode
from sigi_runtime.tick import Record

_SIDES: tuple[Move, Move] = ("left", "right")
_LEAST_TURN = 0.3  # rad
VOLTAGE = 0.75  # V past the deadband
PULSE = 0.6  # s
# For each kind of hardware and each part: the section and field of its signs, and its two sides.
_SETTINGS = {
    "balboa": {
        part: ("board", f"{part}_signs", f"left_{part} and right_{part} in hardware.board.layout")
        for part in ("encoder", "motor")
    },
    "ros": {
        "encoder": ("ros", "joint_signs", "the names in hardware.ros.joints"),
        "motor": ("ros", "command_signs", "the joints of the motors' controller"),
    },
}
_PLACES = {"balboa": "hardware.board.layout", "ros": "hardware.ros"}
_SCALES = {
    "balboa": "supply_voltage and counts_per_turn",
    "ros": "command_scale and the joints' unit",
}


def _turned(records: list[Record] | None) -> Array:
    angles = [(r.wheels.left, r.wheels.right) for r in records or [] if r.wheels is not None]
    return np.subtract(angles[-1], angles[0]) if angles else np.zeros(2)


def check_wheels(rig: Rig, hands: Hands, lifted: bool) -> Iterator[Finding]:
    """Check the encoders by hand, then the motors against them. Those run only if ``lifted``."""
    by_hand = [hands(rig, side) for side in _SIDES]
    if None in by_hand:
        seen = None
        remedy = "run 'sigi doctor' in a terminal"
        yield Finding("encoders", "skipped", "nobody can turn the wheels", remedy)
    else:
        seen = np.array([_turned(records) for records in by_hand])
        yield _encoders(rig, seen)
    if not lifted:
        remedy = "lift the robot, and run 'sigi doctor --lifted'"
        yield Finding("motors", "skipped", "no wheel is driven unless the robot is lifted", remedy)
        return
    hands(rig, "lift")
    driven = []
    for side in range(2):
        turned, refusal = _pulse(rig, side)
        if refusal:
            yield Finding("motors", "problem", refusal, "mend that first")
            return
        driven.append(turned)
    yield _motors(rig, np.array(driven), seen)


def _wiring(turns: Array) -> Array | None:
    """Return, for each row, the signed unit vector of the one encoder that counted."""
    sizes = np.abs(turns)
    wiring = np.sign(turns) * (sizes > np.maximum(_LEAST_TURN, 3 * sizes[:, ::-1]))
    return wiring if abs(np.linalg.det(wiring)) > 0.5 else None


def _judge(part: str, wiring: Array, hardware: Hardware) -> Finding | None:
    """Turn a wiring whose rows are this part's channels into a remedy, if it needs one."""
    check, (section, field, exchange) = f"{part}s", _SETTINGS[hardware.kind][part]
    if not wiring[0, 0]:
        remedy = f"exchange {exchange}, and check again"
        return Finding(check, "problem", "left and right are exchanged", remedy)
    signs = getattr(getattr(hardware, section), field)
    wrong = [side for side, sign in zip(_SIDES, wiring.diagonal(), strict=True) if sign < 0]
    if not wrong:
        return None
    right = [int(sign) for sign in wiring.diagonal() * signs]
    detail = f"reversed on the {' and the '.join(wrong)}"
    return Finding(check, "problem", detail, f"set hardware.{section}.{field} to {right}")


def _encoders(rig: Rig, seen: Array) -> Finding:
    wiring = _wiring(seen)
    if wiring is None:
        place = _PLACES[rig.robot.hardware.kind]
        remedy = f"turn one wheel at a time; if you did, check the encoders and {place}"
        return Finding("encoders", "problem", "did not each count one wheel", remedy)
    fault = _judge("encoder", wiring, rig.robot.hardware)
    return fault or Finding("encoders", "ok", "each counts its own wheel, forward")


def _pulse(rig: Rig, side: int) -> tuple[Array, str]:
    control, volts = rig.tick.control, rig.robot.motor.deadband + VOLTAGE
    watch(rig, 0.3)
    answer = control.bench(lambda _: (volts * (side == 0), volts * (side == 1)), PULSE)
    records = []
    while control.mode is Mode.BENCH:  # by the clock, however many ticks a busy computer drops
        records.append(rig.step())
    refusal = control.reason * (control.mode is Mode.FAULT) if answer.accepted else answer.message
    control.disarm()
    rig.step()
    return _turned(records), refusal


def _motors(rig: Rig, driven: Array, seen: Array | None) -> Finding:
    wiring, encoders = _wiring(driven), None if seen is None else _wiring(seen)
    if wiring is None:
        place = _PLACES[rig.robot.hardware.kind]
        remedy = f"check that the wheels are free, the motors' power, and {place}"
        return Finding("motors", "problem", "did not each turn one encoder", remedy)
    wiring = wiring if encoders is None else wiring @ encoders.T
    fault = _judge("motor", wiring, rig.robot.hardware)
    if fault is not None and encoders is None:
        remedy = f"if the encoders are right, {fault.remedy}"
        return Finding("motors", "problem", f"{fault.detail}, against the encoders", remedy)
    motor = rig.robot.motor
    expected = VOLTAGE / (motor.gear_ratio * motor.constant) * PULSE
    shares = np.abs(driven).max(axis=1) / expected
    detail = f"at {shares[0]:.0%} and {shares[1]:.0%} of the model's speed"
    if fault is None and not ((shares > 0.6) & (shares < 1.4)).all():
        remedy = f"check {_SCALES[rig.robot.hardware.kind]}, then run 'sigi identify motor'"
        return Finding("motors", "warning", f"run {detail}", remedy)
    return fault or Finding("motors", "ok", f"agree with the encoders, {detail}")
