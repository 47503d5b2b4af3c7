"""The design file: gains, tube and terminal set, which the robot loads without cvxpy."""

from dataclasses import dataclass, fields
from pathlib import Path
from shlex import quote
from typing import Any

import numpy as np

from sigi_model.arrays import Array
from sigi_model.errors import InputError
from sigi_model.files import MEGABYTE, digest, read_json, require_version, write_json
from sigi_model.locations import cache_folder, shipped
from sigi_model.robot import Robot

VERSION = 1


class MissingDesignError(InputError):
    """No design file has been computed for these parameters."""


@dataclass(frozen=True, eq=False)
class Design:
    """Everything that defines the LQR and the softened tube MPC, in SI units, with u = +K x.

    The tube is {tube_factor s : |s| <= 1}. ``limits`` and ``tightening`` have an entry for each
    of the six ``rows`` and one for the input. The terminal set is |terminal_rows z| <= 1.
    ``key`` identifies the parameters that all this was computed from.
    """

    key: str
    A: Array
    B: Array
    Q: Array
    R: Array
    P: Array
    K_lqr: Array
    K_tube: Array
    tube_factor: Array
    rows: Array
    limits: Array
    tightening: Array
    terminal_rows: Array
    terminal_steps: int
    horizon: int
    slack_penalty: float
    state_slack: Array
    voltage_slack: float

    @property
    def tube_shape(self) -> Array:
        """E of the tube e' E^-1 e <= 1. It is badly conditioned: compute with the factor."""
        return self.tube_factor @ self.tube_factor.T

    @property
    def tube_extent(self) -> Array:
        """Half-widths of the tube's projections on the four axes."""
        return self.tightening[:4]

    @property
    def tightened_limits(self) -> Array:
        """The bounds on the nominal trajectory: six rows, then the input."""
        return self.limits - self.tightening

    @property
    def state_limits(self) -> Array:
        """Half-widths of the state box."""
        return self.limits[:4]

    @property
    def input_limit(self) -> float:
        """The bound on the voltage past the deadband."""
        return float(self.limits[-1])


def design_key(robot: Robot) -> str:
    """Return the digest of exactly those parameters that a design depends on."""
    mpc, cost = robot.mpc, robot.cost
    return digest(
        {
            "physics": robot.physics.model_dump(),
            "limits": [*robot.quantity_limits.tolist(), robot.input_limit],
            "cost": [cost.cog_position, cost.cog_velocity, cost.voltage],
            "tube": [mpc.disturbance, mpc.contraction],
            "horizon": mpc.horizon,
            "slack": [mpc.slack_penalty, *mpc.state_slack, mpc.voltage_slack],
        }
    )


def path_beside(config: Path) -> Path:
    """Return where a design belongs that travels with its robot.yaml."""
    return config.with_name(f"{config.stem}.design.json")


def path_in_cache(robot: Robot) -> Path:
    """Return where a design belongs that was computed on this machine."""
    return cache_folder("designs", f"{design_key(robot)[:16]}.json")


def design_document(design: Design) -> dict[str, Any]:
    """Return the JSON form of a design, with a checksum of its content."""
    content = {f.name: np.asarray(getattr(design, f.name)).tolist() for f in fields(design)}
    return {"version": VERSION, "checksum": digest(content), **content}


def save_design(design: Design, path: Path) -> None:
    """Write a design file atomically."""
    write_json(path, design_document(design))


def read_design(path: Path) -> Design:
    """Read a design file, refusing one that was cut short or edited."""
    document = read_json(path, 4 * MEGABYTE)
    require_version(path, document.get("version"), VERSION)
    content: dict[str, Any] = {f.name: document.get(f.name) for f in fields(Design)}
    if document.get("checksum") != digest(content):
        command = f"sigi design --config FILE --out {quote(str(path))}"
        remedy = f"change your robot.yaml rather than this file, and run '{command}' with it"
        raise InputError(path, "checksum", "does not match the content", remedy)
    content |= {name: np.array(value) for name, value in content.items() if isinstance(value, list)}
    return Design(**content)


def load_design(robot: Robot, config: Path | None = None) -> Design:
    """Find the design for these parameters: shipped, in the cache, or beside ``config``."""
    key = design_key(robot)
    cached = path_in_cache(robot)
    places = [path_beside(shipped("config", "robot.yaml")), cached]
    if config is not None:
        places.append(path_beside(Path(config)))
    for path in places:
        if not path.is_file():
            continue
        try:
            design = read_design(path)
        except InputError:
            if path == cached:  # it is computed again; the other two are somebody's files
                continue
            raise
        if design.key == key:
            return design
    name = Path(config or "robot.yaml")
    remedy = (
        f"run 'sigi design --config {quote(str(name))} --out {quote(str(path_beside(name)))}' on a "
        "computer with the 'design' extra, and keep the two files together"
    )
    raise MissingDesignError(name, "", "has no MPC design for its present parameters", remedy)
