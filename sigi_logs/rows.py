"""The rows of a CSV file, streamed in blocks so that its text is never held whole."""

import csv
import io
import os
import re
import stat
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

from sigi_common.errors import InputError
from sigi_common.files import MEGABYTE, text_encoding
from sigi_logs.header import Header, split_rows
from sigi_logs.numbers import looks_cut

MAX_BYTES = 128 * MEGABYTE
_BLOCK_ROWS = 1024
# A spreadsheet's error, such as #DIV/0! or #N/A, is a bad value and no comment.
_COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z/0_]+[!?]|#+"?[,;\t]"?[-\d])|%|//|```)')
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # of East Asian keyboards
_PACKED = {".xlsx": "save it as CSV", ".xls": "save it as CSV", ".ods": "save it as CSV"}
_PACKED |= dict.fromkeys((".zip", ".gz"), "unpack it, and give the result")


class Block(NamedTuple):
    """Some rows: their line numbers, and the cells of each wanted column."""

    lines: list[int]
    columns: list[Sequence[str]]


class Lines:
    """A text file that can be read more than once, line by line."""

    def __init__(self, source: Path, stream: IO[str]) -> None:
        self.source, self._stream = source, stream
        self.ended = True  # whether the latest line has its line ending

    def __iter__(self) -> Iterator[str]:
        self._stream.seek(0)
        for line in self._stream:
            self.ended = line[-1] == "\n"
            # A power cut leaves zeros at the end of a file, and DOS a Ctrl-Z.
            text = line[:-1] if self.ended else line.rstrip("\0\x1a")
            if "\0" in text:
                raise InputError(self.source, "", "is not a text file", "save it as UTF-8 text")
            yield text if text.isascii() else text.translate(_FULL_WIDTH)


@contextmanager
def open_lines(source: Path) -> Iterator[Lines]:
    """Open a file or a pipe in UTF-8, UTF-16 or Windows-1252, with any line ending."""
    if remedy := _PACKED.get(source.suffix.lower()):
        raise InputError(source, "", "is a spreadsheet or an archive", remedy)
    try:
        with source.open("rb") as file:
            regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
            raw = file if regular else io.BytesIO(file.read(MAX_BYTES + 1))
            if raw.seek(0, os.SEEK_END) > MAX_BYTES:
                problem = f"is larger than the limit of {MAX_BYTES // MEGABYTE} MB"
                raise InputError(source, "", problem, "split it, or remove unused columns")
            with io.TextIOWrapper(raw, text_encoding(raw), errors="replace") as stream:
                yield Lines(source, stream)
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
        raise InputError(source, "", problem, "check the path") from None


class Rows:
    """The rows under a header that are neither empty nor comments.

    In a ``log``, whose writer may have been stopped at any byte, a last row that is cut short is
    left out, and ``cut`` is then its line.
    """

    def __init__(self, lines: Lines, header: Header, positions: list[int], log: bool) -> None:
        self._lines, self._header, self._positions, self._log = lines, header, positions, log
        self._needed = max(positions) + 1
        self.cut: int | None = None

    def blocks(self, skip: int = 0) -> Iterator[Block]:
        """Yield the rows after the first ``skip``, from the start of the file."""
        rows = islice(self._whole_rows(), skip, None)
        while block := list(islice(rows, _BLOCK_ROWS)):
            numbers, cells = zip(*block, strict=True)
            yield Block(list(numbers), list(zip(*cells, strict=True)))

    def _whole_rows(self) -> Iterator[tuple[int, list[str]]]:
        above: deque[list[str]] = deque(maxlen=20)
        number, cells, ended = 0, None, True
        for following in self._split():
            if cells:
                above.append(cells)
                yield number, self._wanted(number, cells)
            (number, cells), ended = following, self._lines.ended
        if cells and self._log and above and self._is_cut(cells, above, ended):
            self.cut = number
        elif cells:
            yield number, self._wanted(number, cells)

    def _is_cut(self, cells: list[str], above: Sequence[list[str]], ended: bool) -> bool:
        last = len(cells) - 1
        if last >= self._needed:
            return False
        if len(cells) < len(above[-1]):
            return len(cells) < self._needed or not ended
        return not ended and looks_cut(cells[last], [row[last] for row in above])

    def _split(self) -> Iterator[tuple[int, list[str]]]:
        header, number = self._header, self._header.index + 1
        body = ("" if _COMMENT.match(line) else line for line in islice(self._lines, number, None))
        try:
            for number, cells in enumerate(split_rows(body, header.separator), header.index + 2):
                if cells != header.cells and "".join(cells).strip(" \t\u00a0-:=\ufeff"):
                    yield number, cells
        except csv.Error:
            place, problem = f"line {number + 1}", "has a cell that does not end"
            raise InputError(self._lines.source, place, problem, "check its quotes") from None

    def _wanted(self, number: int, cells: list[str]) -> list[str]:
        width = len(self._header.cells)
        if len(cells) < self._needed or (
            len(cells) > width and "".join(cells[width:]).strip()[:1] not in ("", "#")
        ):
            remedy = "complete the row, or start it with # to skip it"
            if len(cells) > width:
                remedy = "name every column; with decimal commas, separate the cells with ;"
            problem = f"has {len(cells)} cells, and the header has {width}"
            raise InputError(self._lines.source, f"line {number}", problem, remedy)
        cells[-1] = cells[-1].partition(" #")[0]
        return [cells[position] for position in self._positions]
