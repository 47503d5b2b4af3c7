"""Reading robot.yaml as people type it, and writing a changed copy that keeps its comments."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import yaml
from pydantic import BaseModel

from sigi_model.errors import InputError, quoted
from sigi_model.files import MEGABYTE, read_text, require_version, write_file
from sigi_model.locations import shipped
from sigi_model.robot import Robot
from sigi_model.schema import validated
from sigi_model.typed_yaml import compose, field_name, parse_yaml, tidied

VERSION = 1
_WITH_UNIT = re.compile(r"[+-]?[\d.,]{1,30}(?:[eE][+-]?\d+)? ?[^\d\s.,_].*")


def load_robot(path: str | Path | None = None) -> Robot:
    """Read and validate a robot.yaml; without a path, the shipped one."""
    source = _source(path)
    return parse_robot(read_text(source, MEGABYTE), source)


def parse_robot(text: str, source: str | Path) -> Robot:
    """Validate the text of a robot.yaml; ``source`` names it in messages."""
    document = parse_yaml(text, source)
    if not isinstance(document, dict):
        raise InputError(source, "", "holds no parameters", "start from config/robot.yaml")
    if "version" not in document:
        raise InputError(source, "version", "is missing", f"add the line version: {VERSION}")
    if isinstance(version := document["version"], float) and version.is_integer():
        document["version"] = int(version)
    require_version(source, document["version"], VERSION)
    return validated(Robot, _as_meant(document, Robot, source, ""), source)


def robot_text(robot: Robot) -> str:
    """Return a robot.yaml, without comments, that reads back to exactly this robot."""
    return yaml.safe_dump(robot.model_dump(mode="json"), sort_keys=False)


def save_robot(
    path: Path,
    changes: Mapping[str, Any],
    base: Path | None = None,
    overwrite: bool = False,
    remark: str = "",
) -> Robot:
    """Write a copy of ``base`` with some fields changed, as in ``{"body.mass": 0.4}``.

    Comments and layout are kept, and ``remark`` becomes a comment at the top.
    """
    if path.exists() and not overwrite:
        raise InputError(path, "", "exists already", "choose another path, or ask to overwrite it")
    source = _source(base)
    text = tidied(read_text(source, MEGABYTE))
    document = parse_robot(text, source).model_dump(mode="json")
    for field, value in changes.items():
        *sections, name = field.split(".")
        holder = document
        for section in sections:
            holder = holder.setdefault(section, {})
        holder[name] = json.loads(json.dumps(value, default=lambda array: array.tolist()))
        text = _with_value(text, [*sections, name], holder[name], source)
    robot = validated(Robot, document, path)
    try:
        faithful = parse_robot(text, path) == robot
    except InputError:
        faithful = False
    if not faithful:  # anchors tie values together, which editing the text cannot undo
        text = robot_text(robot)
    write_file(path, "".join(f"# {line}\n" for line in remark.splitlines()) + text)
    return robot


def _source(path: str | Path | None) -> Path:
    return shipped("config", "robot.yaml") if path is None else Path(path).expanduser()


def _as_meant(value: Any, kind: Any, source: str | Path, field: str) -> Any:
    """Match choices whatever their case, and explain the commonest slips in numbers."""
    options = get_args(kind)
    if isinstance(kind, type) and issubclass(kind, BaseModel) and isinstance(value, dict):
        kinds = {name: info.annotation for name, info in kind.model_fields.items()}
        return {
            name: _as_meant(item, kinds.get(name), source, f"{field}.{name}".lstrip("."))
            for name, item in value.items()
        }
    if get_origin(kind) is Literal and isinstance(value, str):
        return next((option for option in options if str(option).lower() == value.lower()), value)
    fixed_list = get_origin(kind) is tuple and ... not in options and isinstance(value, list)
    if fixed_list and len(value) != len(options):
        remedy = f"give {len(options)}, with a point as the decimal mark"
        raise InputError(source, field, f"has {len(value)} values", remedy)
    if fixed_list:
        items = enumerate(zip(value, options, strict=True))
        return [_as_meant(item, option, source, f"{field}.{i}") for i, (item, option) in items]
    if kind in (int, float) and isinstance(value, str) and _WITH_UNIT.fullmatch(value):
        remedy = "write a number alone, in SI units"
        raise InputError(source, field, f"is {quoted(value)}", remedy)
    return value


def _with_value(text: str, names: list[str], value: Any, source: Path) -> str:
    """Replace a field's value in the text, or add the field where it relied on its default."""
    node: Any = compose(text, source)
    for depth, name in enumerate(names):
        if not isinstance(node, yaml.MappingNode) or not node.value:
            return text
        inner = next((item for key, item in node.value if field_name(key.value) == name), None)
        if inner is None:
            for inner_name in reversed(names[depth + 1 :]):
                value = {inner_name: value}
            entry = f"{name}: {_flow(value)}"
            first = node.value[0][0].start_mark
            if depth == 0 and not node.flow_style:
                return f"{text.rstrip()}\n\n{entry}\n"
            joint = ", " if node.flow_style else "\n" + " " * first.column
            return text[: first.index] + entry + joint + text[first.index :]
        node = inner
    start, end, new = node.start_mark.index, node.end_mark.index, _flow(value)
    if gap := re.match(" +(?=#)", text[end:]):  # keep the comment in its column
        end += gap.end()
        new = f"{new}  ".ljust(end - start)
    return text[:start] + new + text[end:]


def _flow(value: Any) -> str:
    return yaml.safe_dump([value], default_flow_style=True, width=10_000).strip()[1:-1]
