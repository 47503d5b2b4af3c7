"""The design file: gains, tube and terminal set, which the robot loads without cvxpy.

It is one JSON object with these keys:

- ``version``: 1 for one input and symmetric limits about the origin, and else 2.
- ``key``: the SHA-256 of the parameters behind the design, so that a stale one is never used.
- ``checksum``: the SHA-256 of the content, so that an edited or damaged file is refused.
- ``A``, ``B``, ``Q``, ``R``, ``P``, ``K_lqr``, ``K_tube``, ``tube_factor``: lists of rows.
- ``rows``, ``limits``, ``tightening``: the limited rows; their upper bounds and tightenings, and
  then the inputs'.
- ``terminal_rows``, ``terminal_steps``: the terminal set.
- ``horizon``, ``slack_penalty``, ``state_slack``, ``voltage_slack``: copied from ``mpc``.
- In version 2, in place of ``voltage_slack``: ``input_slack``, ``setpoint``, ``holding_input``,
  ``lower_limits`` and ``terminal_lower``.

``sigi design --out config/robot.design.json`` rebuilds the shipped one.
"""

from dataclasses import fields
from pathlib import Path
from shlex import quote
from typing import Any

import numpy as np

from sigi_common.errors import InputError
from sigi_common.files import MEGABYTE, digest, read_json, require_version, write_json
from sigi_common.locations import cache_folder, shipped
from sigi_control.design import Design
from sigi_model.plant import Plant
from sigi_model.plant_file import plant_digest

VERSION = 2
DEFAULTS_REVISION = 1  # rises when a default of the design changes, so that caches are not reused

_ADDED_IN_2 = ("input_slack", "setpoint", "holding_input", "lower_limits", "terminal_lower")
_COMMON = tuple(field.name for field in fields(Design) if field.name not in _ADDED_IN_2)
_FIELDS = {1: (*_COMMON, "voltage_slack"), 2: (*_COMMON, *_ADDED_IN_2)}


class MissingDesignError(InputError):
    """No design file has been computed for these parameters."""


def design_key(plant: Plant) -> str:
    """Return the digest of what a plant's design is computed from."""
    return plant.design_key or digest([DEFAULTS_REVISION, plant_digest(plant)])


def path_beside(config: Path) -> Path:
    """Return where a design belongs that travels with its robot.yaml or plant file."""
    return config.with_name(f"{config.stem}.design.json")


def path_in_cache(plant: Plant) -> Path:
    """Return where a design belongs that was computed on this machine."""
    return cache_folder("designs", f"{design_key(plant)[:16]}.json")


def design_document(design: Design) -> dict[str, Any]:
    """Return the JSON form of a design, with a checksum of its content.

    One input and limits that are symmetric about the origin, as on the robot, give version 1.
    """
    content = {f.name: np.asarray(getattr(design, f.name)).tolist() for f in fields(design)}
    at_origin = not design.setpoint.any() and not design.holding_input.any()
    version = 1 if design.input_count == 1 and design.is_symmetric and at_origin else 2
    content["voltage_slack"] = design.voltage_slack
    content = {name: content[name] for name in _FIELDS[version]}
    return {"version": version, "checksum": digest(content), **content}


def save_design(design: Design, path: Path) -> None:
    """Write a design file atomically."""
    write_json(path, design_document(design))


def read_design(path: Path, flag: str = "--config") -> Design:
    """Read a design file, refusing one that was cut short or edited.

    The remedy names ``flag``, with which ``sigi design`` takes the file behind the design.
    """
    document = read_json(path, 16 * MEGABYTE)
    require_version(path, document.get("version"), VERSION)
    content: dict[str, Any] = {name: document.get(name) for name in _FIELDS[document["version"]]}
    if document.get("checksum") != digest(content):
        command = f"sigi design {flag} FILE --out {quote(str(path))}"
        remedy = f"change your YAML file rather than this file, and run '{command}' with it"
        raise InputError(path, "checksum", "does not match the content", remedy)
    content |= {name: np.array(value) for name, value in content.items() if isinstance(value, list)}
    if document["version"] == 1:
        content |= {
            "input_slack": np.array([content.pop("voltage_slack")]),
            "setpoint": np.zeros(len(content["A"])),
            "holding_input": np.zeros(1),
            "lower_limits": content["limits"],
            "terminal_lower": np.ones(len(content["terminal_rows"])),
        }
    return Design(**content)


def load_design(plant: Plant, config: Path | None = None) -> Design:
    """Find the design for these parameters: shipped, in the cache, or beside ``config``."""
    key = design_key(plant)
    flag = "--config" if plant.design_key else "--plant"
    cached = path_in_cache(plant)
    places = {path_beside(shipped("config", "robot.yaml")): "--config", cached: flag}
    if config is not None:
        places[path_beside(Path(config))] = flag
    for path, its_flag in places.items():
        if not path.is_file():
            continue
        try:
            design = read_design(path, its_flag)
        except InputError:
            if path == cached:  # it is computed again; the other two are somebody's files
                continue
            raise
        if design.key == key:
            return design
    name = Path(config or plant.source)
    remedy = (
        f"run 'sigi design {flag} {quote(str(name))} --out {quote(str(path_beside(name)))}' on a "
        "computer with the 'design' extra, and keep the two files together"
    )
    raise MissingDesignError(name, "", "has no MPC design for its present parameters", remedy)
