"""A bag's sensors and motor voltages as a table, like a CSV log."""

import math
from array import array
from pathlib import Path

import numpy as np

from sigi_logs.bag_reader import Bag
from sigi_logs.table import Table
from sigi_logs.ticks import read_ticks
from sigi_model.errors import InputError

_IMU_COLUMNS = ("gx", "gy", "gz", "ax", "ay", "az")


def read_sensors(path: str | Path) -> Table:
    """Return a row per IMU message: ``t`` from 0, ``gx`` to ``az``, and, where they are recorded,
    the wheel angles ``left`` and ``right`` and the terminal voltages ``u_left`` and ``u_right``.
    """
    imu, wheels, voltages = array("d"), array("d"), array("d")
    start = None
    for tick in read_ticks(Bag(path), ["imu"], ["wheels", "command"]):
        start = tick.stamp if start is None else start
        t = (tick.stamp - start) / 1e9
        for store, values in (
            (imu, tick.imu and (*tick.imu.gyro, *tick.imu.accel)),
            (wheels, tick.wheels and (tick.wheels.left, tick.wheels.right)),
            (voltages, tick.command and (tick.command.left, tick.command.right)),
        ):
            if values and math.isfinite(sum(values)):
                store.extend((t, *values))
    if not imu:
        raise InputError(path, "", "has no finite IMU readings", "record it again")
    t, *readings = _by_time(imu, 7)
    columns = {"t": t - t[0], **dict(zip(_IMU_COLUMNS, readings, strict=True))}
    if wheels:
        times, left, right = _by_time(wheels, 3)
        columns |= {"left": np.interp(t, times, left), "right": np.interp(t, times, right)}
    if voltages:
        times, left, right = _by_time(voltages, 3)
        held = np.searchsorted(times, t, side="right")  # 0 V until the first command
        columns |= {"u_left": np.r_[0, left][held], "u_right": np.r_[0, right][held]}
    return Table(Path(path), columns, dict.fromkeys(columns, ""), np.arange(1, len(t) + 1))


def _by_time(values: "array[float]", width: int) -> np.ndarray:
    rows = np.frombuffer(values).reshape(-1, width)
    return rows[np.unique(rows[:, 0], return_index=True)[1]].T
