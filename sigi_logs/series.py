"""Logs over time: their clock, sensors with their own rates, gaps, and an even grid.

A step of over three times the median is a gap. A sensor that is absent from over a tenth of the
rows is interpolated to the gyro's rows, or in a motor log to the speed's; a voltage is held. Unix
time in ms, us or ns needs no unit. Other time without a unit is refused if it rises by 1 or more a
row.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from sigi_common.arrays import Array, Mask
from sigi_common.errors import InputError
from sigi_logs.clock import Clock
from sigi_logs.numbers import CellError, parse_clock
from sigi_logs.table import Column, Table, read_table

_TIME_NAMES = ("time", "timestamp", "stamp", "seconds", "elapsed", "elapsed time", "header/stamp")
TIME = Column("t", "s", _TIME_NAMES)
GAP_STEPS = 3.0
"""A step longer than this many typical steps is a gap."""

_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}
_UNIX_TIME = (0.9e9, 4.2e9)  # s, from 1998 to 2103
_SLOWEST = 0.5  # s a row, in a log whose unit of time is inferred
_OWN_RATE = 0.1  # a sensor that is absent from more than this share of the rows has its own rate
_STALE = 0.5  # s


def read_log(path: str | Path, columns: Sequence[Column]) -> Table:
    """Read these columns and the time ``t``, in seconds, which must rise from row to row.

    Where sensors have rows of their own, the result has those of the first sensor in ``columns``
    that is not held, and the others are brought to its times.
    """
    wanted = [column for column in columns if column.name != "t"]
    table = _without_clock_steps(_in_seconds(read_table(path, [TIME, *wanted], log=True)))
    return _on_common_rows(table, [column for column in wanted if column.name in table])


def joined(log: Table, other: Table) -> Table:
    """Return ``log`` with the columns of another log on the same clock, at its own times."""
    times = other["t"]
    if log.origin and other.origin:
        with suppress(CellError):
            times = times + parse_clock([other.origin], log.origin)[0]
    t, slack = log["t"], max(typical_step(times), typical_step(log["t"]))
    if np.mean((t >= times[0] - slack) & (t <= times[-1] + slack)) < 0.5:
        problem = (
            f"runs from {times[0]:.12g} to {times[-1]:.12g} s, and {log.source.name} from "
            f"{t[0]:.12g} to {t[-1]:.12g} s"
        )
        raise InputError(other.source, "t", problem, "give files of one recording, on one clock")
    names = [name for name in other.columns if name != "t"]
    columns = log.columns | {name: at_times(t, times, other[name]) for name in names}
    notes = [f"{other.source.name}: {note}" for note in other.notes]
    whole = replace(log, columns=columns, units=other.units | log.units)
    return whole.noted(*notes, *absence_notes(t, times, names))


def at_times(t: Array, times: Array, values: Array, held: bool = False) -> Array:
    """Interpolate samples at ``t``; or, if ``held``, keep each until the next, after 0 at first."""
    if held:
        return np.r_[0, values][np.searchsorted(times, t, side="right")]
    return np.interp(t, times, values)


def absence_notes(t: Array, times: Array, names: Sequence[str]) -> list[str]:
    """Say for how long a sensor's samples, taken at ``times``, are missing from the rows ``t``."""
    edges = np.r_[min(t[0], times[0]), times, max(t[-1], times[-1])]
    holes = np.flatnonzero(np.diff(edges) > max(_STALE, GAP_STEPS * typical_step(times)))
    inside = np.searchsorted(t, edges[holes + 1]) - np.searchsorted(t, edges[holes], side="right")
    if inside.sum() <= GAP_STEPS * len(holes):  # a gap of the whole log
        return []
    return [f"{', '.join(names)} are missing around {inside.sum()} rows, and are filled in there"]


def _in_seconds(table: Table) -> Table:
    """Recognise Unix time in a finer unit, and refuse any other time that is not in seconds."""
    t = table["t"]
    if table.units["t"] or table.origin or (step := _rising_step(t)) < 1:
        return table
    for unit, count in _PER_SECOND.items():
        if _UNIX_TIME[0] < t[0] / count < _UNIX_TIME[1] and step / count <= _SLOWEST:
            t /= count
            return table.noted(f"the time has no unit, and is read as Unix time in {unit}")
    likely = next((unit for unit, count in _PER_SECOND.items() if step / count < _SLOWEST), "ns")
    problem = f"rises by {step:g} a row, which is too slow to be seconds"
    raise InputError(table.source, "t", problem, f"give its unit in the header, as in t [{likely}]")


def _rising_step(t: Array) -> float:
    steps = np.diff(t)
    steps = steps[steps > 0]
    return float(np.median(steps, overwrite_input=True)) if len(steps) else 0.0


def _without_clock_steps(table: Table) -> Table:
    """Carry the time on where the clock was set back. The rows' order is taken to be sound."""
    t, clock = table["t"], Clock()
    falls = np.flatnonzero(t[1:] < t[:-1])
    if not 0 < len(falls) <= len(t) / 20 or np.ptp(t) > _UNIX_TIME[1]:
        return table
    for time in t - t.min() + 1:
        clock.add(round(time * 1e9), round(time * 1e9))
    # Rows that were only moved leave one or two gaps, which together are as long as the fall.
    moved = np.diff(t).max() > 0.45 * (t[falls] - t[falls + 1]).min()
    if moved or len(clock.steps) != len(falls):
        return table
    for step in clock.steps:
        t[step.index :] -= step.size / 1e9
    first, more = clock.steps[0], len(clock.steps) - 1
    return table.noted(
        f"the time steps {first} at line {table.lines[first.index]}"
        + f" (and {more} more times)" * bool(more)
        + "; the rows keep their order and the time carries on, so if a new run starts there, "
        "split the file"
    )


def _on_common_rows(table: Table, columns: Sequence[Column]) -> Table:
    sensors: dict[str, list[Column]] = {}
    for column in sorted(columns, key=lambda column: column.held):
        if not (column.required or column.blanks) and np.isnan(table[column.name]).all():
            del table.columns[column.name]
            table = table.noted(f"{column.name} is empty in every row, and is not used")
        elif not column.blanks:
            sensors.setdefault(column.sensor or column.name, []).append(column)
    filled = [
        np.any([~np.isnan(table[column.name]) for column in sensor], axis=0)
        for sensor in sensors.values()
    ]
    own_rates = any(1 < rows.sum() < (1 - _OWN_RATE) * len(rows) for rows in filled)
    for sensor, rows in zip(sensors.values(), filled, strict=True):
        for column in sensor:
            if (
                empty := np.isnan(table[column.name]) & (rows | (not (own_rates and rows.any())))
            ).any():
                place = f"line {table.lines[empty.argmax()]}, {column.name}"
                remedy = "fill in the value, or remove the row"
                raise InputError(table.source, place, "is empty or is not a number", remedy)
    if not own_rates:
        _require_rising(table, slice(None))
        return table
    t, pace, notes = table["t"], filled[0], []
    for sensor, rows in zip(sensors.values(), filled, strict=True):
        _require_rising(table, rows)
        for column in sensor:
            values = table[column.name]
            values[pace] = at_times(t[pace], t[rows], values[rows], column.held)
        if not sensor[0].held:
            notes += absence_notes(t[pace], t[rows], [column.name for column in sensor])
    if not pace.all():
        first = next(iter(sensors.values()))[0].name
        notes.append(f"the sensors have rows of their own; the {pace.sum()} with {first} are used")
    for name in table.columns:
        table.columns[name] = table[name][pace]
    return replace(table, lines=table.lines[pace]).noted(*notes)


def _require_rising(table: Table, rows: Mask | slice) -> None:
    t = table["t"][rows]
    if (stalled := t[1:] <= t[:-1]).any():
        row = int(stalled.argmax()) + 1
        problem = (
            f"is {t[row]:.15g} s, which is not later than {t[row - 1]:.15g} s in the row above"
        )
        remedy = "sort the rows by time, remove repeated ones, or save the time with more digits"
        raise InputError(table.source, f"line {table.lines[rows][row]}, t", problem, remedy)


def typical_step(t: Array) -> float:
    """Return the median time between samples, or 0 where there is only one."""
    return float(np.median(np.diff(t), overwrite_input=True)) if len(t) > 1 else 0.0


def segments(t: Array) -> list[slice]:
    """Return the stretches of rows between the gaps."""
    starts = np.flatnonzero(np.diff(t) > GAP_STEPS * typical_step(t)) + 1
    return [slice(start, stop) for start, stop in pairwise([0, *starts.tolist(), len(t)])]


def resample(t: Array, values: Array, step: float, hold: bool = False) -> tuple[Array, Array]:
    """Put one stretch (a column, or rows of columns) on an even grid from its first sample.

    Values are interpolated linearly or, with ``hold``, kept until the next sample as an input is.
    """
    slack = 1e-3 * step  # a grid point that misses a sample by rounding still takes it
    grid = t[0] + step * np.arange(int((t[-1] - t[0] + slack) / step) + 1)
    if hold:
        return grid, values[np.searchsorted(t, grid + slack, side="right") - 1]
    return grid, np.apply_along_axis(lambda column: np.interp(grid, t, column), 0, values)
