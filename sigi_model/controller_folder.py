"""A stored network controller: its loop, how it was made, and where its certificates are."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from sigi_common.errors import InputError
from sigi_common.files import MEGABYTE, digest, read_json, require_version, write_json
from sigi_common.locations import shipped
from sigi_common.schema import validated
from sigi_model.loop import Loop
from sigi_model.loop_file import load_loop, loop_document, save_loop
from sigi_model.robot.physics import Physics

VERSION = 1
SHIPPED = ("default", "paper", "default-0.1")  # the last is that release's, which its bags name
LOOP_FILE = "loop.json"
MANIFEST_FILE = "controller.json"

Model = Literal["linear", "nonlinear", "robust"]


@dataclass(frozen=True, eq=False)
class Controller:
    """A controller folder or a loop file. ``physics`` ties a folder to a robot, or is None."""

    path: Path
    loop: Loop
    physics: Physics | None
    provenance: dict[str, Any]

    @property
    def digest(self) -> str:
        """Identifies the loop, weights included."""
        return digest(loop_document(self.loop))

    def certificate_path(self, model: Model | None = None) -> Path:
        """Return where the certificate belongs: in the folder, or beside the loop file."""
        name = f"certificate.{model or own_model(self.loop)}.json"
        if self.path.is_dir():
            return self.path / name
        return self.path.with_name(f"{self.path.stem}.{name}")


def own_model(loop: Loop) -> Model:
    """Return the default model of a loop's proof: linear for matrices, nonlinear for equations."""
    return "linear" if loop.is_linear else "nonlinear"


def controller_path(name: str | Path) -> Path:
    """Return the file or folder that a shipped network's name, or a path, stands for."""
    if name in ("lqr", "mpc"):
        raise InputError(name, "", "is not a network", "give a network, such as default")
    path = shipped("controllers", str(name)) if name in SHIPPED else Path(os.path.expanduser(name))
    if not str(name) or not os.path.exists(path):
        problem = "is not a known controller or an existing path"
        raise InputError(
            name or "''", "", problem, "check the path, or give a name such as default"
        )
    return path


def load_controller(name: str | Path) -> Controller:
    """Return the ``Controller`` of a shipped name, a folder or a loop file, unchecked."""
    path = controller_path(name)
    if not path.is_dir():
        return Controller(path, load_loop(path), None, {})
    source = path / MANIFEST_FILE
    manifest = read_json(source, MEGABYTE)
    require_version(source, manifest.get("version"), VERSION)
    loop, physics = load_loop(path / LOOP_FILE), manifest.get("physics")
    if physics is not None or loop.is_linear:
        physics = validated(Physics, physics, f"{source}: physics")
    provenance = manifest.get("provenance")
    if not isinstance(provenance, dict):
        raise InputError(source, "provenance", "is not an object", "copy the folder again")
    return Controller(path, loop, physics, provenance)


def save_controller(
    folder: Path, loop: Loop, physics: Physics | None, provenance: dict[str, Any]
) -> Controller:
    """Write a folder's loop and manifest. Use ``files.staged`` to publish the folder whole."""
    save_loop(loop, folder / LOOP_FILE)
    tie = {} if physics is None else {"physics": physics.model_dump()}
    manifest = {"version": VERSION, **tie, "provenance": provenance}
    write_json(folder / MANIFEST_FILE, manifest)
    return Controller(folder, loop, physics, provenance)
