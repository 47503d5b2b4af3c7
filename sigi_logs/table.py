"""The one reader of CSV files, as people and spreadsheets save them."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sigi_common.arrays import Array
from sigi_common.errors import InputError, quoted
from sigi_logs import units
from sigi_logs.header import MAX_TITLE_LINES, Column, find_header
from sigi_logs.numbers import CellError, Notation, find_notations, parse_cells, parse_clock
from sigi_logs.rows import Block, Rows, open_lines

__all__ = ["Column", "Table", "names_in", "read_table"]

MAX_MAGNITUDE = 1e100  # squares of the values stay finite


@dataclass(frozen=True, eq=False)
class Table:
    """Columns by name, the units that the file gave them, and the line of each row."""

    source: Path
    columns: dict[str, Array]
    units: dict[str, str]
    lines: NDArray[np.integer]
    notes: tuple[str, ...] = ()
    """What was mended or left out, which the user must be told."""
    origin: str = ""
    """The first time, where times are written as on a clock and so count from it."""

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def stack(self, *names: str, rows: slice = slice(None)) -> Array:
        """Return these columns side by side."""
        return np.column_stack([self.columns[name][rows] for name in names])

    def noted(self, *notes: str) -> Self:
        """Return the table with further notes."""
        return replace(self, notes=(*self.notes, *notes))


def read_table(path: str | Path, columns: Sequence[Column], log: bool = False) -> Table:
    """Read the wanted columns of a CSV file, in SI units. Further columns are ignored.

    A ``log`` has the time as its first column. Its other cells may be empty, and then are NaN.
    Rows with nothing else that is wanted are skipped, as is a last row that is cut short.
    """
    source = Path(path)
    with open_lines(source) as lines:
        header = find_header(source, list(islice(lines, MAX_TITLE_LINES)), columns)
        present = [column for column in columns if column.name in header.found]
        positions, written = zip(*(header.found[c.name][0] for c in present), strict=True)
        rows = Rows(lines, header, list(positions), log)
        first = _first_row(source, rows, 0)
        if skip := int(_is_unit_row(first)):
            below = [cell.strip().strip("[]()") for cell in first]
            written = tuple(unit or other for unit, other in zip(written, below, strict=True))
            first = _first_row(source, rows, 1)
        factors = [_factor(source, *pair) for pair in zip(present, written, strict=True)]
        origin = first[0] if present[0].unit == "s" and ":" in first[0] else ""
        parser = _Parser(source, present, origin, log)
        if not parser.read(rows.blocks(skip)):  # only commas need a look at all of the file first
            notations = find_notations((b.columns for b in rows.blocks(skip)), header.separator)
            parser = _Parser(source, present, origin, log)
            parser.read(rows.blocks(skip), notations)
    stored = zip(present, parser.stores, strict=True)
    values: dict[str, Array] = {column.name: np.frombuffer(store) for column, store in stored}
    for column, factor in zip(values.values(), factors, strict=True):
        column *= factor
    notes = [f"line {rows.cut}, the last row, is cut short and left out"] if rows.cut else []
    if not parser.lines:
        names = ",".join(column.name for column in present[1:])
        raise InputError(source, names, "are empty in every row", "export them with their values")
    if parser.skipped:
        notes.append(f"{parser.skipped} rows hold none of the wanted columns, and are skipped")
    numbers = np.frombuffer(parser.lines, dtype=np.intc)
    written_units = dict(zip(values, written, strict=True))
    return Table(source, values, written_units, numbers, tuple(notes), origin)


def names_in(path: Path, columns: Sequence[Column]) -> list[str]:
    """Return the names of those of the columns that a file's header has."""
    with open_lines(path) as lines:
        start = list(islice(lines, MAX_TITLE_LINES))
    optional = [replace(column, required=False) for column in columns]
    return list(find_header(path, start, optional).found) if columns else []


def _first_row(source: Path, rows: Rows, skip: int) -> list[str]:
    if block := next(rows.blocks(skip), None):
        return [cells[0] for cells in block.columns]
    raise InputError(source, "", "has a header but no rows", "add one row per sample")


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


class _Parser:
    """Turns blocks of cells into packed numbers."""

    def __init__(self, source: Path, columns: Sequence[Column], origin: str, log: bool) -> None:
        self._source, self._columns, self._origin, self._log = source, columns, origin, log
        self.stores = [array("d") for _ in columns]
        self.lines = array("i")
        self.skipped = 0

    def read(self, blocks: Iterator[Block], notations: Sequence[Notation] = ()) -> bool:
        """Store the blocks' values. Without ``notations``, give up at a cell with a comma."""
        for block in blocks:
            if not notations and any("," in "".join(cells) for cells in block.columns):
                return False
            each = enumerate(notations or [Notation()] * len(self.stores))
            values = np.array([self._values(block, *pair) for pair in each])
            kept = np.ones(len(block.lines), dtype=bool)
            if self._log and len(values) > 1:
                kept = ~np.isnan(values[1:]).all(axis=0)
            for store, column in zip(self.stores, values, strict=True):
                store.frombytes(column[kept].tobytes())
            self.lines.extend(np.compress(kept, block.lines).tolist())
            self.skipped += int(np.count_nonzero(~kept))
        return True

    def _values(self, block: Block, index: int, notation: Notation) -> Array:
        column, cells = self._columns[index], block.columns[index]
        try:
            if self._origin and not index:
                return parse_clock(cells, self._origin)
            values = parse_cells(cells, notation)
            wrong = np.abs(values) > MAX_MAGNITUDE
            if not (column.blanks or (self._log and index)):
                wrong |= np.isnan(values)
            if wrong.any():
                row = int(wrong.argmax())
                problem = "is not a number" if np.isnan(values[row]) else "is too large"
                raise CellError(row, problem, "fill in the value, or remove the row")
        except CellError as error:
            place = f"line {block.lines[error.row]}, {column.name}"
            problem = f"{quoted(cells[error.row])} {error.problem}"
            raise InputError(self._source, place, problem, error.remedy) from None
        return values
