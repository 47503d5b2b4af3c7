"""Reading robot.yaml as people type it, and writing a changed copy that keeps its comments."""

import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import yaml
from pydantic import BaseModel
from ruamel.yaml import YAML, YAMLError

from sigi_common.errors import InputError, quoted
from sigi_common.files import MEGABYTE, read_text, require_version, write_file
from sigi_common.locations import shipped
from sigi_common.schema import validated
from sigi_common.typed_yaml import field_name, parse_yaml, tidied
from sigi_model.robot.settings import Robot

VERSION = 1
_WITH_UNIT = re.compile(r"[+-]?[\d.,]{1,30}(?:[eE][+-]?\d+)? ?[^\d\s.,_].*")


def load_robot(path: str | Path | None = None) -> Robot:
    """Return the validated parameters of a robot.yaml; without a path, of the shipped one."""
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
    plain = json.loads(json.dumps(dict(changes), default=lambda array: array.tolist()))
    robot = parse_robot(text, source).changed(plain, str(path))
    try:
        text = _edited(text, plain)
        faithful = parse_robot(text, path) == robot
    except (InputError, YAMLError):
        faithful = False
    if not faithful:  # only Sigi's tolerant reader understands the original as it is meant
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
    number = kind in (int, float) and field != "hardware.ros.command_scale"  # which may be 1/12
    if number and isinstance(value, str) and _WITH_UNIT.fullmatch(value):
        remedy = "write a number alone, in SI units"
        raise InputError(source, field, f"is {quoted(value)}", remedy)
    return value


def _edited(text: str, changes: Mapping[str, Any]) -> str:
    """Replace or add fields in the text of a YAML file, keeping its comments and layout."""
    editor = YAML()
    editor.preserve_quotes, editor.width = True, 10_000
    document = editor.load(text)
    for field, value in changes.items():
        *sections, name = field.split(".")
        holder = document
        for section in sections:
            holder = holder.setdefault(_spelling(holder, section), {})
        # On one line, and with numbers that YAML 1.1 reads too, such as 1.0e-05 for 1e-05.
        flow = yaml.safe_dump([value], default_flow_style=True, width=10_000)
        holder[_spelling(holder, name)] = editor.load(flow)[0]
    stream = io.StringIO()
    editor.dump(document, stream)
    return stream.getvalue()


def _spelling(mapping: Mapping[str, Any], name: str) -> str:
    """Return the key under which the user wrote a field, or else the field's own name."""
    return next((key for key in mapping if field_name(str(key)) == name), name)
