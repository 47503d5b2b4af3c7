"""The one reader of CSV files, as people and spreadsheets save them."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sigi_logs import units
from sigi_logs.header import Column, Header, find_header, split_rows
from sigi_logs.numbers import CellError, Mark, decimal_mark, parse_cells, parse_clock
from sigi_model.arrays import Array
from sigi_model.errors import InputError, quoted
from sigi_model.files import MEGABYTE, read_text
from sigi_model.physics import STATE_NAMES

__all__ = ["Column", "Table", "read_states", "read_table"]

MAX_BYTES = 128 * MEGABYTE
MAX_MAGNITUDE = 1e100  # squares of the values stay finite
# A spreadsheet's error, such as #DIV/0! or #N/A, is a bad value and no comment.
_COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z/0_]+[!?]|#+"?[,;\t]"?[-\d])|%|//|```)')
_STATE_UNITS = ("m", "m/s", "rad", "rad/s")


@dataclass(frozen=True, eq=False)
class Table:
    """Columns by name, the units that the file gave them, and the line of each row."""

    source: Path
    columns: dict[str, Array]
    units: dict[str, str]
    lines: NDArray[np.int64]

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def stack(self, *names: str) -> Array:
        """Return these columns side by side."""
        return np.column_stack([self.columns[name] for name in names])


def read_table(path: str | Path, columns: Sequence[Column]) -> Table:
    """Read the wanted columns of a CSV file, in SI units. Further columns are ignored."""
    source = Path(path)
    if source.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(source, "", "is a spreadsheet", "save it as CSV")
    lines = read_text(source, MAX_BYTES).rstrip("\x1a").split("\n")
    header = find_header(source, lines, columns)
    present = [column for column in columns if column.name in header.found]
    positions = [header.found[column.name][0][0] for column in present]
    written = [header.found[column.name][0][1] for column in present]
    numbers, rows = _data_rows(source, lines, header, positions)
    if rows and _is_unit_row(rows[0]):
        below = [cell.strip().strip("[]()") for cell in rows[0]]
        written = [unit or other for unit, other in zip(written, below, strict=True)]
        numbers, rows = numbers[1:], rows[1:]
    if not rows:
        raise InputError(source, "", "has a header but no rows", "add one row per sample")
    texts = list(zip(*rows, strict=True))
    mark = decimal_mark(texts, header.separator)
    values = {
        column.name: _values(source, column, cells, mark, numbers) * _factor(source, column, unit)
        for column, cells, unit in zip(present, texts, written, strict=True)
    }
    return Table(source, values, dict(zip(values, written, strict=True)), np.array(numbers))


def read_states(path: str | Path, size: int = 4) -> Array:
    """Read one state per row: the robot's four by name, or ``x1, x2, ...`` for any loop."""
    columns = [Column(f"x{index + 1}") for index in range(size)]
    if size == len(STATE_NAMES):
        columns = [
            Column(name, unit, (column.name,))
            for name, unit, column in zip(STATE_NAMES, _STATE_UNITS, columns, strict=True)
        ]
    return read_table(path, columns).stack(*(column.name for column in columns))


def _data_rows(
    source: Path, lines: list[str], header: Header, positions: list[int]
) -> tuple[list[int], list[list[str]]]:
    """Return the line numbers and wanted cells of the rows that are neither empty nor comments."""
    body = ("" if _COMMENT.match(line) else line for line in lines[header.index + 1 :])
    width, needed = len(header.cells), max(positions) + 1
    numbers, rows, number = [], [], header.index + 1
    try:
        for number, cells in enumerate(split_rows(body, header.separator), header.index + 2):
            if cells == header.cells or not "".join(cells).strip(" \t\u00a0-:=\ufeff"):
                continue
            if len(cells) < needed or "".join(cells[width:]).strip()[:1] not in ("", "#"):
                remedy = "complete the row, or start it with # to skip it"
                if len(cells) > width:
                    remedy = "name every column; with decimal commas, separate the cells with ;"
                problem = f"has {len(cells)} cells, and the header has {width}"
                raise InputError(source, f"line {number}", problem, remedy)
            cells[-1] = cells[-1].partition(" #")[0]
            numbers.append(number)
            rows.append([cells[position] for position in positions])
    except csv.Error:
        problem = "has a cell that does not end"
        raise InputError(source, f"line {number + 1}", problem, "check its quotes") from None
    return numbers, rows


def _is_unit_row(cells: list[str]) -> bool:
    bare = [cell.strip().strip("[]()") for cell in cells]
    return any(map(units.is_unit, bare)) and not any(
        cell.lstrip("+-.,")[:1].isdigit() and not units.is_unit(cell) for cell in bare
    )


def _factor(source: Path, column: Column, written: str) -> float:
    if not column.unit or written in ("", "-"):
        return 1.0
    factor = units.factor(written, column.unit)
    if factor is None:
        problem = f"is in {quoted(written)}, which does not convert to {column.unit}"
        raise InputError(source, column.name, problem, f"use one of {units.choices(column.unit)}")
    return factor


def _values(
    source: Path, column: Column, cells: Sequence[str], mark: Mark, numbers: list[int]
) -> Array:
    try:
        clock = column.unit == "s" and ":" in cells[0]
        values = parse_clock(cells) if clock else parse_cells(cells, mark)
        wrong = np.abs(values) > MAX_MAGNITUDE
        if not column.blanks:
            wrong |= np.isnan(values)
        if wrong.any():
            row = int(wrong.argmax())
            problem = "is not a number" if np.isnan(values[row]) else "is too large"
            raise CellError(row, problem, "fill in the value, or remove the row")
    except CellError as error:
        place = f"line {numbers[error.row]}, {column.name}"
        problem = f"{quoted(cells[error.row])} {error.problem}"
        raise InputError(source, place, problem, error.remedy) from None
    return values
