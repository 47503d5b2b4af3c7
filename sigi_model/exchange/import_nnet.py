"""Reads a ReLU network from the .nnet text format of Julian et al. (github.com/sisl/NNet).

After comment lines come: the counts of layers, inputs and outputs; the widths; an unused flag; the
inputs' minima and maxima; and the means and ranges of the inputs and then of the outputs. Each
layer follows with its weights, row by row, and its biases.
"""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError, quoted
from sigi_common.files import MEGABYTE, read_text
from sigi_model.exchange.import_chain import Chain
from sigi_model.loop_file import MAX_LAYERS, MAX_NEURONS

MAX_BYTES = 16 * MEGABYTE
MAX_LINES = 100_000
_HEADER_LINES = 7
_REMEDY = "correct it, or write the file again"


def nnet_chain(path: Path) -> Chain:
    """Return x -> net((clip(x, minima, maxima) - means) / ranges) * range + mean.

    The benchmarks of ARCH-COMP write zeros for the minima and maxima, or for the means and
    ranges, where they have none. Those are skipped.
    """
    lines = _lines(path)
    if len(lines) <= _HEADER_LINES:
        raise InputError(path, "", "is cut short or is not a .nnet file", "copy the file again")
    widths = _widths(path, lines[0], lines[1])
    inputs, outputs = widths[0], widths[-1]
    chain = Chain.start(str(path), inputs)

    minima, maxima, means, ranges = (values for _, values in lines[3:_HEADER_LINES])
    if minima.any() or maxima.any():
        _require_lengths(path, lines[3:5], {inputs}, "bounds of the inputs")
        chain = chain.clip(minima, maxima)
    scaled = means.any() or ranges.any()
    if scaled:
        _require_lengths(path, lines[5:7], {inputs + outputs, inputs + 1, inputs}, "scales")
        if not ranges.all():
            raise InputError(path, lines[6][0], "has a range of zero", "write 1 for no scaling")
        chain = chain.scale(1.0, -means[:inputs]).scale(1 / ranges[:inputs])

    numbers = np.concatenate([values for _, values in lines[_HEADER_LINES:]])
    needed = sum((columns + 1) * rows for columns, rows in pairwise(widths))
    if len(numbers) != needed:
        problem = f"holds {len(numbers)} weights and biases, and its widths need {needed}"
        raise InputError(path, "", problem, "copy the whole file again, or correct its header")
    for index, (columns, rows) in enumerate(pairwise(widths)):
        weight, bias, numbers = np.split(numbers, [rows * columns, rows * (columns + 1)])
        chain = chain.activate("relu") if index else chain
        chain = chain.affine(weight.reshape(rows, columns), bias)
    if scaled and len(ranges) > inputs:
        chain = chain.scale(ranges[inputs:])
    if scaled and len(means) > inputs:
        chain = chain.scale(1.0, means[inputs:])
    return chain


def _lines(path: Path) -> list[tuple[str, Array]]:
    """Return the place and the numbers of each line that has any."""
    texts = read_text(path, MAX_BYTES).splitlines()
    if len(texts) > MAX_LINES:
        raise InputError(path, "", f"has over {MAX_LINES} lines", "use a smaller network")
    lines: list[tuple[str, Array]] = []
    for number, text in enumerate(texts, start=1):
        if words := re.findall(r"[^\s,]+", text.partition("//")[0]):
            try:
                lines.append((f"line {number}", np.array(words, dtype=np.float64)))
            except ValueError:
                problem = f"is {quoted(text)}, which is not a list of numbers"
                raise InputError(path, f"line {number}", problem, _REMEDY) from None
    return lines


def _widths(path: Path, counts: tuple[str, Array], widths: tuple[str, Array]) -> list[int]:
    for place, values in (counts, widths):
        if len(values) < 2 or not np.isin(values, np.arange(1, MAX_NEURONS + 1)).all():
            problem = f"does not hold counts from 1 to {MAX_NEURONS}"
            raise InputError(path, place, problem, "give a .nnet file within that limit")
    layers = int(counts[1][0])
    if layers > MAX_LAYERS:
        problem = f"has more than {MAX_LAYERS} layers"
        raise InputError(path, counts[0], problem, "use a smaller network")
    sizes = [int(size) for size in widths[1][: layers + 1]]  # some writers repeat the last
    if len(sizes) <= layers or [sizes[0], sizes[-1]] != counts[1][1:3].tolist():
        problem = f"has widths that do not fit the counts in {counts[0]}"
        raise InputError(path, widths[0], problem, _REMEDY)
    return sizes


def _require_lengths(
    path: Path, lines: list[tuple[str, Array]], lengths: set[int], what: str
) -> None:
    for place, values in lines:
        if len(values) not in lengths:
            needed = " or ".join(map(str, sorted(lengths)))
            problem = f"holds {len(values)} {what}, and needs {needed}"
            raise InputError(path, place, problem, _REMEDY)
