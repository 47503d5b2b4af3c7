"""Logs over time: their clock, their gaps, and an even grid for uneven samples."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from sigi_logs.table import Column, Table, read_table
from sigi_model.arrays import Array
from sigi_model.errors import InputError

TIME = Column("t", "s", ("time", "timestamp", "stamp", "seconds", "elapsed", "elapsed time"))
GAP_STEPS = 3.0
"""A step longer than this many typical steps is a gap."""


def read_log(path: str | Path, columns: Sequence[Column]) -> Table:
    """Read these columns and the time ``t``, in seconds, which must rise from row to row."""
    table = read_table(path, [TIME, *(column for column in columns if column.name != "t")])
    t = table["t"]
    if (stalled := np.diff(t) <= 0).any():
        row = int(stalled.argmax()) + 1
        problem = (
            f"is {t[row]:.15g} s, which is not later than {t[row - 1]:.15g} s in the row above"
        )
        remedy = "sort the rows by time, remove repeated ones, or save the time with more digits"
        raise InputError(path, f"line {table.lines[row]}, t", problem, remedy)
    if len(t) > 1 and not table.units["t"] and typical_step(t) >= 1:
        problem = f"rises by {typical_step(t):g} a row, which is too slow to be seconds"
        raise InputError(path, "t", problem, "give its unit in the header, as in t [ms]")
    return table


def typical_step(t: Array) -> float:
    """Return the median time between samples, or 0 where there is only one."""
    return float(np.median(np.diff(t))) if len(t) > 1 else 0.0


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
