"""A bag's sensors and motor voltages as a table, like a CSV log."""

import math
from array import array
from pathlib import Path

import numpy as np

from sigi_common.errors import InputError
from sigi_logs.bag_reader import Bag
from sigi_logs.imu import ACCEL, GYRO, WHEELS
from sigi_logs.series import absence_notes, at_times
from sigi_logs.table import Table
from sigi_logs.ticks import read_ticks

_SPIKE = 0.5  # rad, there and back within two samples


def read_sensors(path: str | Path) -> Table:
    """Return a row per IMU message: ``t`` from 0, ``gx`` to ``az``, and, where they are recorded,
    the wheel angles ``left`` and ``right`` and the terminal voltages ``u_left`` and ``u_right``.
    """
    imu, wheels, voltages = array("d"), array("d"), array("d")
    start, bag = None, Bag(path)
    for tick in read_ticks(bag, ["imu"], ["wheels", "command"]):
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
    columns = {"t": t - t[0], **dict(zip((*GYRO, *ACCEL), readings, strict=True))}
    notes = list(bag.damage)
    if wheels:
        times, left, right = _by_time(wheels, 3)
        columns |= {"left": at_times(t, times, left), "right": at_times(t, times, right)}
        notes += absence_notes(t, times, WHEELS)
        moves = np.diff([left, right])
        if (spikes := np.any(moves[:, 1:] * moves[:, :-1] < -(_SPIKE**2), axis=0).sum()) > 2:
            notes.append(f"the wheel angles jump and return {spikes} times: a second publisher?")
    if voltages:
        times, left, right = _by_time(voltages, 3)
        columns["u_left"], columns["u_right"] = (at_times(t, times, u, True) for u in (left, right))
    # Sigi's own readings are known to be in SI units; other drivers' are only meant to be.
    own = dict.fromkeys(GYRO, "rad/s") | dict.fromkeys(ACCEL, "m/s^2") if bag.configuration else {}
    units = dict.fromkeys(columns, "") | own
    return Table(Path(path), columns, units, np.arange(1, len(t) + 1), tuple(notes))


def _by_time(values: "array[float]", width: int) -> np.ndarray:
    rows = np.frombuffer(values).reshape(-1, width)
    return rows[np.unique(rows[:, 0], return_index=True)[1]].T
