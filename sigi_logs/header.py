"""Finding a table's header row, its separator, and the columns that are wanted."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sigi_common.errors import InputError, quoted
from sigi_logs import units

MAX_TITLE_LINES = 200
MAX_HEADER_LENGTH = 50_000  # characters, of the header and the title rows together
COMMENT_MARKS = ("#", "%", "//")
_SEPARATORS = (",", ";", "\t", "|", " ")
_BRACKETED = re.compile(r"([^\[({]*)[\[({]([^\])}]*)[\])}]\s*")


@dataclass(frozen=True)
class Column:
    """A column to read. Values are converted to the SI ``unit``, or left alone without one."""

    name: str
    unit: str = ""
    aliases: tuple[str, ...] = ()
    required: bool = True
    blanks: bool = False  # whether empty and NaN cells are allowed
    sensor: str = ""  # in a log, the columns of one sensor are filled in on the same rows
    held: bool = False  # in a log, whether a value lasts until the next one, as a command does


@dataclass(frozen=True)
class Header:
    """A header row, with the position and the written unit of each wanted column in it."""

    index: int
    separator: str
    cells: list[str]
    found: dict[str, list[tuple[int, str]]]


def split_rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Yield one list of cells per line; the further lines of a quoted cell give empty lists."""
    if separator == " ":
        lines = (" ".join(line.split()).replace(" [", "[").replace(" (", "(") for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    for cells in reader:
        yield cells
        yield from ([] for _ in range(reader.line_num - done - 1))
        done = reader.line_num


def find_header(source: Path, lines: Sequence[str], columns: Sequence[Column]) -> Header:
    """Return the row that names the most required columns; a comment only if no other does."""
    required = [column.name for column in columns if column.required]
    best, best_rank = None, (0, False, False, 0)
    length = 0
    for index, line in enumerate(lines[:MAX_TITLE_LINES]):
        if (length := length + len(line)) > MAX_HEADER_LENGTH:
            break
        comment = line.lstrip().startswith(COMMENT_MARKS)
        if not re.search(r"[^\W\deE]", line):
            continue
        for separator in _SEPARATORS:
            bare = line.lstrip().lstrip("#%/") if comment else line
            cells = next(split_rows([bare], separator), [])
            found = _locate(cells, columns)
            count = sum(name in found for name in required)
            rank = (count, not comment, separator != " " or len(cells) == 1, len(found))
            if found and rank > best_rank:
                best, best_rank = Header(index, separator, cells, found), rank
    wanted = ",".join(required)
    if best is None:
        first = next((line for line in lines if line.strip()), None)
        problem = "is empty" if first is None else f"has no header (it starts {quoted(first)})"
        raise InputError(source, "", problem, f"name the columns in a first row: {wanted}")
    place = f"line {best.index + 1}"
    if missing := [name for name in required if name not in best.found]:
        problem = f"has no column {', '.join(missing)} (it has {quoted(best.cells, 120)})"
        raise InputError(source, place, problem, f"the header needs {wanted}")
    for name, places in best.found.items():
        if len(places) > 1:
            numbers = " and ".join(str(position + 1) for position, _ in places[:4])
            raise InputError(source, place, f"columns {numbers} are both {name}", "keep one")
    return best


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _readings(cell: str) -> list[tuple[str, str]]:
    """Return the ways to read a header cell as a name and a unit.

    A path such as ``/imu/angular_velocity/x`` also goes by its last two parts, or more.
    """
    if len(cell) > 100:
        return []
    if bracketed := _BRACKETED.fullmatch(cell):
        named = [(bracketed[1], bracketed[2].strip())]
    elif _key(cell) in ("millis", "micros", "milliseconds", "microseconds", "nanoseconds"):
        named = [("elapsed time", _key(cell))]
    else:
        cuts = re.finditer(r"\sin\s|[\s_/,:.-]", cell)
        splits = [(cell[: cut.start()], cell[cut.end() :].strip()) for cut in cuts]
        named = [(cell, ""), *((name, unit) for name, unit in splits if units.is_unit(unit))]
    readings = []
    for name, unit in named:
        parts = re.split(r"[/.]", name.strip("/. "))
        starts = range(max(1, len(parts) - 1))
        readings += [(_key("".join(parts[start:])), unit) for start in starts]
    return readings


def _locate(cells: list[str], columns: Sequence[Column]) -> dict[str, list[tuple[int, str]]]:
    places: dict[str, dict[int, str]] = {}
    for position, cell in enumerate(cells):
        for key, unit in _readings(cell):
            places.setdefault(key, {}).setdefault(position, unit)
    found = {}
    own_keys = [_key(column.name) for column in columns]
    for column in columns:
        if own_keys.count(_key(column.name)) > 1:  # names such as t and T need their spelling
            spelt = re.compile(rf"\s*{re.escape(column.name)}(?!\w)")
            near = places.get(_key(column.name), {}).items()
            if exact := [
                (position, unit) for position, unit in near if spelt.match(cells[position])
            ]:
                found[column.name] = exact
            continue
        keys = (_key(name) for name in (column.name, *column.aliases))
        if known := next((key for key in keys if key in places), None):
            found[column.name] = list(places[known].items())
    return found
