"""A comparison as a table: for the terminal, a spreadsheet or a paper."""

import csv
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sigi_analysis.comparison import Comparison
from sigi_model.robot.physics import LIMIT_NAMES

VERSION = 1
LABELS = ("position", "velocity", "pitch", "pitch rate", "CoG position", "CoG velocity")
UNITS = ("m", "m/s", "rad", "rad/s", "m", "m/s")
_NESTED = {"rmse": LIMIT_NAMES, "max": LIMIT_NAMES, "mpc_deviation": ("rms", "max", "within_share")}
_LATEX = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


class Cell(NamedTuple):
    """A cell's text; whether it is the lowest of its row, and whether it is beyond its limit."""

    text: str
    best: bool = False
    beyond: bool = False


@dataclass(frozen=True)
class Grid:
    """A table with a column per controller, in titled groups of named rows."""

    title: str
    note: str
    columns: list[str]
    groups: dict[str, dict[str, list[Cell]]]


def grid(comparison: Comparison) -> Grid:
    """Lay out a comparison as the paper does, with the lowest error of each row marked."""
    figures = [result.figures() for result in comparison.results]
    robot = comparison.results[0].runs[0].robot
    groups: dict[str, dict[str, list[Cell]]] = {}
    for key, title in (("rmse", "RMSE, mean of the runs"), ("max", "Largest error")):
        rows = groups[title] = {}
        for name, label, unit in zip(LIMIT_NAMES, LABELS, UNITS, strict=True):
            values = [result[key][name] for result in figures]
            limit = getattr(robot.limits, name)
            rows[f"{label} ({unit})"] = [
                Cell(f"{value:#.3g}", len(values) > 1 and value == min(values), value > limit)
                for value in values
            ]

    def row(template: str, key: str) -> list[Cell]:
        return [Cell("-" if f[key] is None else template.format(f[key])) for f in figures]

    groups["Runs"] = {
        "runs": row("{}", "runs"),
        "time balancing (s)": row("{:.1f}", "seconds"),
        "falls": row("{}", "falls"),
        "runs beyond a limit": row("{}", "runs_with_violations"),
        "samples beyond a limit": row("{}", "limit_violations"),
        "time in the certified region": row("{:.1%}", "inside_share"),
    }
    groups["Network minus MPC"] = {
        "RMS (V)": row("{0[rms]:#.3g}", "mpc_deviation"),
        "largest (V)": row("{0[max]:#.3g}", "mpc_deviation"),
        f"time within {robot.mpc.disturbance:g} V": row("{0[within_share]:.1%}", "mpc_deviation"),
    }
    columns = [result.label for result in comparison.results]
    return Grid(comparison.title, comparison.basis, columns, groups)


def as_text(comparisons: Sequence[Comparison]) -> str:
    """Return aligned plain text."""
    blocks = []
    for table in map(grid, comparisons):
        widths = [max(len(column), 9) + 2 for column in table.columns]
        rows = [(table.title, [f"{column} " for column in table.columns])]
        for title, group in table.groups.items():
            rows.append((title, []))
            for name, cells in group.items():
                rows.append((f"  {name}", [c.text + ("!" if c.beyond else " ") for c in cells]))
        lines = [f"{name:32}" + "".join(map(str.rjust, texts, widths)) for name, texts in rows]
        lines.append(f"{table.note} ! is beyond the limit.")
        blocks.append("\n".join(line.rstrip() for line in lines))
    return "\n\n".join(blocks) + "\n"


def as_csv(comparisons: Sequence[Comparison]) -> str:
    """Return a row per task and controller, with every digit."""
    rows = [_flat(result.figures()) for part in comparisons for result in part.results]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_latex(comparisons: Sequence[Comparison]) -> str:
    """Return a ``table`` environment per task, for the booktabs package."""
    lines = [f"% Sigi results, format version {VERSION}. Needs \\usepackage{{booktabs}}."]
    for table in map(grid, comparisons):
        caption = f"{table.title}. {table.note} The lowest is in bold.".translate(_LATEX)
        lines += [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"]
        lines += [rf"\begin{{tabular}}{{l{'r' * len(table.columns)}}}", r"\toprule"]
        lines.append(_latex_row("", [Cell(column) for column in table.columns]))
        for title, group in table.groups.items():
            span = len(table.columns) + 1
            lines += [r"\midrule", rf"\multicolumn{{{span}}}{{l}}{{\emph{{{title}}}}} \\"]
            lines += [_latex_row(name, cells) for name, cells in group.items()]
        lines += [r"\bottomrule", r"\end{tabular}", r"\end{table}", ""]
    return "\n".join(lines)


def _latex_row(name: str, cells: list[Cell]) -> str:
    texts = [(rf"\textbf{{{c.text}}}" if c.best else c.text.translate(_LATEX)) for c in cells]
    return " & ".join([name.translate(_LATEX), *texts]) + r" \\"


def _flat(figures: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for key, value in figures.items():
        if key in _NESTED:
            row |= {f"{key}_{name}": value and value[name] for name in _NESTED[key]}
        elif isinstance(value, str):  # a spreadsheet would run a name that looks like a formula
            row[key] = f"'{value}" if value.lstrip()[:1] in tuple("=+-@") else value
        elif key != "bags":
            row[key] = value
    return row | {"format_version": VERSION}
