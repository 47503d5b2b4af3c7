"""Cells of a table as numbers, whichever decimal mark the table uses."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

import numpy as np

from sigi_model.arrays import Array

Mark = Literal[".", ",", ""]
"""A table's decimal mark; empty where its cells do not settle it."""

_BLANK = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_CLOCK = re.compile(r"\d{1,4}(?::\d\d){1,2}(?:\.\d+)?")
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '", "\u200b\ufeff")


class CellError(ValueError):
    """A cell is not one number."""

    def __init__(self, row: int, problem: str, remedy: str) -> None:
        super().__init__(row, problem, remedy)
        self.row, self.problem, self.remedy = row, problem, remedy


def decimal_mark(columns: Sequence[Sequence[str]], separator: str) -> Mark:
    """Work out the decimal mark from the cells that can be read in only one way."""
    if not any("," in "".join(cells) for cells in columns):
        return "."
    marks = set()
    for cells in columns:
        for cell in map(_tidy, cells):
            last = cell[max(cell.rfind("."), cell.rfind(",")) :][:1]
            if last in (".", ",") and not _EITHER.fullmatch(cell):
                marks.add(last if cell.count(last) == 1 else ".,".replace(last, ""))
    # Spreadsheets choose semicolons exactly where the comma is the decimal mark.
    if marks == {","} or (not marks and separator == ";"):
        return ","
    return "." if marks == {"."} else ""


def parse_cells(cells: Sequence[str], mark: Mark) -> Array:
    """Return the cells' values, with NaN for an empty one."""
    if mark == "." and "_" not in "".join(cells):
        try:
            return np.array([float(cell) for cell in cells])
        except ValueError:
            pass
    texts = [_tidy(cell) for cell in cells]
    # Only a cell such as 1.234,5 shows that the other mark is no slip of the hand.
    groups = any(text.count(".") + text.count(",") > 1 for text in texts)
    return np.array([_parse(text, mark, groups, row) for row, text in enumerate(texts)])


def parse_clock(cells: Sequence[str]) -> Array:
    """Return the seconds since the first cell, for ISO dates with times or for h:m:s and m:s."""
    seconds = np.empty(len(cells))
    first = None
    for row, text in enumerate(_tidy(cell).replace(",", ".") for cell in cells):
        try:
            if _CLOCK.fullmatch(text):
                seconds[row] = sum(float(p) * 60**i for i, p in enumerate(text.split(":")[::-1]))
            else:
                moment = datetime.fromisoformat(text)
                first = first or moment
                seconds[row] = (moment - first).total_seconds()
        except (ValueError, TypeError):
            remedy = "give seconds, or times such as 2025-06-30 14:05:00.010"
            raise CellError(row, "is not a time", remedy) from None
    return seconds - seconds[0]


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
