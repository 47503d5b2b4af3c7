"""Writes reference/python.md from the docstrings of the public API."""

import inspect
import pkgutil
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

import sigi

PAGE = Path(__file__).parent / "reference" / "python.md"
HEAD = """\
<!-- Written by docs/make_reference.py. Edit the docstrings, and run it. -->
# The Python API

The public API is this page, and what [the examples](../../examples) import; the rest of the
`sigi_*` packages may change. Nothing here needs ROS. Arrays are numpy's, and hold one state, or one
per row. Bad files and arguments raise `InputError`, and a missing
[extra](../how-to/installation.md#extras) raises `ModuleNotFoundError`. `progress` is called with a
stage's name and the share of it that is done.
"""

# The classes that the functions return, each with those of its members that are public.
RESULTS = {
    "sigi_model.loop:Loop": (
        "plant network control step sample_time A B input_limit state_limits limit_rows"
    ),
    "sigi_model.controller_folder:Controller": (
        "path loop physics provenance digest certificate_path"
    ),
    "sigi_verification.verdict:Verdict": (
        "certified certificate region volume box_share safe_box_share volume_error box_share_error "
        "safe_box_share_error seconds interrupted reason trajectory"
    ),
    "sigi_verification.region:Region": (
        "contains keeps_limits safe equilibrium extent model statement final_set"
    ),
    "sigi_sim.metrics:Summary": "runs falls limit_violations runs_with_violations rmse max",
    "sigi_analysis.plant_simulation:PlantSummary": "converged settling_time cost final duration",
}


def signature(name: str, function: Any) -> str:
    """Return a call with its defaults, and without its annotations."""
    parts: list[str] = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        default = getattr(each.default, "__name__", None) or repr(each.default)
        if each.name != "self":
            parts.append(each.name if each.default is each.empty else f"{each.name}={default}")
    return f"`{name}({', '.join(parts)})`"


def prose(subject: Any) -> str:
    """Return a docstring as Markdown."""
    return re.sub(r"``(.+?)``", r"`\1`", inspect.cleandoc(subject.__doc__), flags=re.DOTALL)


def members(kind: type, names: str) -> str:
    """List fields, properties and methods. A name that the class lacks is an AttributeError."""
    stored, listed = {field.name for field in fields(kind)}, []
    for name in names.split():
        member = None if name in stored else getattr(kind, name)
        listed.append(signature(name, member) if inspect.isfunction(member) else f"`{name}`")
    return f"It has {', '.join(listed)}."


def reference() -> str:
    """Return the page."""
    public = {name: getattr(sigi, name) for name in sigi.__all__}
    functions = {name: each for name, each in public.items() if inspect.isfunction(each)}
    errors = {
        name: each
        for name, each in public.items()
        if inspect.isclass(each) and issubclass(each, Exception)
    }
    functions["Plant.from_dict"] = sigi.Plant.from_dict
    parts = [HEAD.strip(), "## Functions"]
    for name in sorted(functions, key=str.lower):
        parts += [f"### {name}", signature(name, functions[name]), prose(functions[name])]
    parts.append("## Results")
    for path, names in RESULTS.items():
        kind = pkgutil.resolve_name(path)
        parts += [f"### {kind.__name__}", prose(kind), members(kind, names)]
    parts.append("## Errors")
    parts.append("\n".join(f"- `{name}`: {prose(each)}" for name, each in errors.items()))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference())
