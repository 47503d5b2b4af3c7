"""Cells of a table as numbers, whichever decimal mark the table uses."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np

from sigi_common.arrays import Array

Mark = Literal[".", ",", ""]
"""A table's decimal mark; empty where its cells do not settle it."""

_BLANK = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_WHOLE_PART = re.compile(r"^[+-]?\d*")
_CLOCK = re.compile(r"\d{1,4}(?::\d\d){1,2}(?:\.\d+)?")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '", "\u200b\ufeff")


class CellError(ValueError):
    """A cell is not one number."""

    def __init__(self, row: int, problem: str, remedy: str) -> None:
        super().__init__(row, problem, remedy)
        self.row, self.problem, self.remedy = row, problem, remedy


class Notation(NamedTuple):
    """How a column writes its numbers."""

    mark: Mark = "."
    groups: bool = False
    """Whether a cell such as 1.234,5 shows that the other mark is no slip of the hand."""


def find_notations(blocks: Iterable[Sequence[Sequence[str]]], separator: str) -> list[Notation]:
    """Work out each column's notation from the cells that can be read in only one way."""
    marks: set[str] = set()
    groups: dict[int, bool] = {}
    for columns in blocks:
        for index, cells in enumerate(columns):
            groups.setdefault(index, False)
            for cell in map(_tidy, cells):
                last = cell[max(cell.rfind("."), cell.rfind(",")) :][:1]
                if last in (".", ",") and not _EITHER.fullmatch(cell):
                    marks.add(last if cell.count(last) == 1 else ".,".replace(last, ""))
                    groups[index] |= cell.count(".") + cell.count(",") > 1
    mark: Mark = "." if marks == {"."} else ""
    # Spreadsheets choose semicolons exactly where the comma is the decimal mark.
    if marks == {","} or (not marks and separator == ";"):
        mark = ","
    return [Notation(mark, grouped) for grouped in groups.values()]


def parse_cells(cells: Sequence[str], notation: Notation) -> Array:
    """Return the cells' values, with NaN for an empty one."""
    text = "".join(cells)
    if "_" not in text and (notation.mark == "." or (notation.mark and "." not in text)):
        plain = cells if notation.mark == "." else [cell.replace(",", ".") for cell in cells]
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in plain])
    return np.array([_parse(_tidy(cell), *notation, row) for row, cell in enumerate(cells)])


def looks_cut(cell: str, above: Sequence[str]) -> bool:
    """Tell whether a file's last cell is only the start of a number like those above it."""
    text, others = _tidy(cell), [_tidy(other) for other in above]
    if re.fullmatch(r"[+-]?|.*\d[eE][+-]?", text):
        return all(others)
    widths = {len(_WHOLE_PART.sub("", other)) for other in others}
    fixed = len(set(others)) >= 5 and len(widths) == 1
    return fixed and len(_WHOLE_PART.sub("", text)) < min(widths)


def parse_clock(cells: Sequence[str], origin: str) -> Array:
    """Return the seconds since ``origin``, for ISO dates with times or for h:m:s and m:s."""
    seconds = np.empty(len(cells) + 1)
    first = None
    for row, text in enumerate(_tidy(cell).replace(",", ".") for cell in (origin, *cells)):
        try:
            if _CLOCK.fullmatch(text):
                seconds[row] = sum(float(p) * 60**i for i, p in enumerate(text.split(":")[::-1]))
            else:
                moment = datetime.fromisoformat(text)
                first = first or moment
                seconds[row] = (moment - first).total_seconds()
        except (ValueError, TypeError):
            remedy = "give seconds, or times such as 2025-06-30 14:05:00.010"
            raise CellError(max(row - 1, 0), "is not a time", remedy) from None
    return seconds[1:] - seconds[0]


def _tidy(cell: str) -> str:
    return cell.translate(_TYPOGRAPHY).strip().removeprefix("=").strip("'\"")


def _parse(text: str, mark: Mark, groups: bool, row: int) -> float:
    if text.lower() in _BLANK:
        return math.nan
    if _EITHER.fullmatch(text):
        if not mark or not (mark in text or groups):
            remedy = "save the file with one decimal mark and no thousands separators"
            raise CellError(row, "may have a decimal mark or a thousands separator", remedy)
        if mark not in text:
            text = text[:-4] + text[-3:]
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        raise CellError(row, "is not a number", "mend it, or start the line with # to skip it")
    return float(text)
