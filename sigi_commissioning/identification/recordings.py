"""Runs from logs: a bag, a CSV file, or the columns that an experiment has just gathered."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from sigi_commissioning.identification.result import refuse, require_excitation
from sigi_commissioning.identification.runs import BodyRun, MotorRun
from sigi_commissioning.identification.tilt import smoothed_pitch
from sigi_common.arrays import Array
from sigi_common.errors import InputError
from sigi_logs import units
from sigi_logs.bag_reader import is_bag
from sigi_logs.imu import ACCEL_COLUMNS, GYRO_COLUMNS, WHEEL_COLUMNS, checked_gyro
from sigi_logs.sensors import read_sensors
from sigi_logs.series import read_log, segments, typical_step
from sigi_logs.table import Column, Table
from sigi_model.robot.settings import Motor

Columns = Mapping[str, Array]

RELEASE_TIME = 3.0
"""Seconds at the start of the body experiment in which a hand may still touch the body."""

_SHORTEST_STRETCH = 4.0  # s, over which the body's own acceleration averages out
_MAX_WHEEL_TRAVEL = 0.3  # rad; backlash and encoder steps stay well below this
_SHORTEST_STEP = 1e-5  # s
_LARGEST_VALUE = 1e9
_SIDES = ("left", "right")
_IMU = ("gx", "gy", "gz", "ax", "ay", "az")
_VOLTAGES = tuple(
    Column(name, "V", aliases, required=False, held=True)
    for name, aliases in (
        ("u", ("voltage", "volts", "input", "input voltage", "motor voltage")),
        *((f"u_{s}", (f"voltage_{s}", f"motor_command/{s}_wheel/effort")) for s in _SIDES),
    )
)
_SPEEDS = ("speed", "velocity", "omega", "output", "angular velocity", "angular speed", "rpm")
_MOTOR = (
    *WHEEL_COLUMNS,
    Column("wheel_angle", "rad", required=False),
    Column("wheel_speed", required=False),
    Column("motor_speed", required=False),
    Column("y", "", _SPEEDS, required=False),
)
_BODY = (
    *(replace(column, required=False) for column in (*GYRO_COLUMNS, *ACCEL_COLUMNS)),
    Column("pitch", "rad", required=False),
    Column("pitch_rate", "rad/s", required=False),
    *WHEEL_COLUMNS,
)


def _read(path: Path, columns: tuple[Column, ...], example: str) -> Table:
    try:
        table = read_sensors(path) if is_bag(path) else read_log(path, (*_VOLTAGES, *columns))
    except InputError as error:
        if not error.remedy.endswith(" t"):  # the reader lists only the column with no alternative
            raise
        raise InputError(path, error.field, error.problem, error.remedy[:-1] + example) from None
    if 0 < (step := typical_step(table["t"])) < _SHORTEST_STEP:
        raise InputError(path, "t", f"rises by only {step:g} s a row", "check its unit")
    for name, values in table.columns.items():
        if name != "t" and (largest := np.abs(values).max()) > _LARGEST_VALUE:
            raise InputError(path, name, f"reaches {largest:g}", "check its unit, or mend that row")
    return table


def _voltage(source: str, columns: Columns, side: str = "") -> Array:
    for name in (f"u_{side}", "u"):
        if name in columns:
            return columns[name]
    remedy = "add a column u (or u_left and u_right with left and right), or record motor_command"
    raise InputError(source, "u", "the motors' voltage is missing or empty", remedy)


def motor_runs(source: str, columns: Columns) -> list[MotorRun]:
    """Return a run for each encoder among the columns."""
    if "gy" in columns and "left" in columns and len(columns["t"]) > 1:
        turning = np.diff(columns["left"]) / np.diff(columns["t"])
        if np.std(columns["gy"]) > max(0.1 * np.std(turning), 0.02):
            refuse(source, "the body moves", "wedge the robot upside down, with its wheels free")
    return [
        MotorRun.from_angle(
            source,
            f"speed of the {name.removesuffix('_angle')}" + " wheel" * (name in _SIDES),
            columns["t"],
            _voltage(source, columns, name),
            columns[name],
        )
        for name in (*_SIDES, "wheel_angle")
        if name in columns
    ]


def read_motor_runs(path: Path, motor: Motor) -> list[MotorRun]:
    """Read a run for each motor in a log: from encoder angles if it has them, else from a speed."""
    table = _read(path, _MOTOR, "t,u,y")
    source, columns = str(path), table.columns
    if runs := motor_runs(source, columns):
        return [replace(run, notes=table.notes) for run in runs]
    gearing = {"wheel_speed": 1.0, "motor_speed": 1 / motor.gear_ratio, "y": None}
    for name, ratio in gearing.items():
        if name in table:
            unit = table.units[name] or ("rad/s" if ratio else "")
            factor = units.factor(unit, "rad/s")
            if ratio and not factor:
                remedy = f"use one of {units.choices('rad/s')}, or call the column y"
                raise InputError(path, name, "is not in a unit of angular speed", remedy)
            scale = ratio * factor if ratio and factor else None
            volts = _voltage(source, columns)
            run = MotorRun(source, "speed", table["t"], volts, table[name], scale, unit=unit)
            return [replace(run, notes=table.notes)]
    remedy = "add a column y, wheel_speed, motor_speed or wheel_angle, or record joint_states"
    raise InputError(path, "y", "the motor's speed is missing or empty", remedy)


def _released(t: Array, volts: Array) -> slice:
    """Return the rows from the hand's letting go to the last voltage."""
    driven = np.flatnonzero(volts.any(axis=1))
    if not len(driven):
        return slice(None)
    return slice(int(np.searchsorted(t, t[driven[0]] + RELEASE_TIME)), driven[-1] + 1)


def body_run(source: str, columns: Columns) -> BodyRun:
    """Return the run in these columns: from the raw IMU if they have it, else from the pitch."""
    volts = np.column_stack([_voltage(source, columns, side) for side in _SIDES])
    has_imu = all(name in columns for name in _IMU)
    if not has_imu and not ("pitch" in columns and "pitch_rate" in columns):
        remedy = f"add the columns pitch and pitch_rate, or {','.join(_IMU)}"
        raise InputError(source, "pitch", "the body's motion is missing", remedy)
    t, rows = columns["t"], np.zeros(len(volts), dtype=bool)
    rows[_released(t, volts)] = True
    for stretch in segments(t):
        if has_imu and np.ptp(t[stretch]) < _SHORTEST_STRETCH:
            rows[stretch] = False
    kept = {name: column[rows] for name, column in columns.items()}
    require_excitation(source, volts[rows], kept["gy" if has_imu else "pitch_rate"], "the pitch")
    if has_imu:
        imu = np.column_stack([kept[name] for name in _IMU])
        kept["pitch"], kept["pitch_rate"] = smoothed_pitch(kept["t"], imu[:, :3], imu[:, 3:])
    for side in _SIDES:
        if side in kept and np.ptp(kept[side] + kept["pitch"]) > _MAX_WHEEL_TRAVEL:
            remedy = "clamp it, and check the encoder's sign with sigi doctor"
            refuse(source, f"the {side} wheel turns", remedy)
    return BodyRun(source, kept["t"], volts[rows], kept["pitch"], kept["pitch_rate"])


def read_body_run(path: Path, gyro_unit: str | None = None) -> BodyRun:
    """Read a log of the body experiment. The unit serves for a gyro that states none."""
    table = _read(path, _BODY, "t,u,pitch,pitch_rate")
    if all(name in table for name in _IMU):
        table = checked_gyro(table, gyro_unit)  # of the accelerometer, only the direction is used
    return replace(body_run(str(path), table.columns), notes=table.notes)
