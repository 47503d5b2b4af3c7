"""Puts a controller folder in place whole, and never over anything else."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import get_args

from sigi_common.errors import InputError, quoted
from sigi_common.files import staged
from sigi_model.controller_folder import LOOP_FILE, MANIFEST_FILE, Model

_OURS = (MANIFEST_FILE, LOOP_FILE, *(f"certificate.{model}.json" for model in get_args(Model)))


def require_room(folder: Path, overwrite: bool) -> None:
    """Refuse a place where a controller cannot or must not go."""
    try:
        if folder.resolve() == Path.cwd():
            raise InputError(folder, "", "is the working folder", "name a new folder inside it")
        names = sorted(entry.name for entry in folder.iterdir()) if folder.exists() else []
        folder.resolve().parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder.resolve().parent).close()
    except OSError as error:
        problem = f"cannot be made a folder ({error.strerror})"
        raise InputError(folder, "", problem, "choose another --out") from None
    if foreign := [name for name in names if name not in _OURS]:
        problem = f"holds {quoted(foreign[0])}, which is not part of a controller"
        raise InputError(folder, "", problem, "choose a new or empty folder")
    if names and not overwrite:
        raise InputError(folder, "", "already holds a controller", "choose another, or add --force")


@contextmanager
def published(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder that becomes ``folder``; on any failure the old one stays."""
    require_room(folder, overwrite)
    target = folder.resolve()
    with tempfile.TemporaryDirectory(prefix=".sigi.", dir=target.parent) as attic:
        old = Path(attic) / "old"
        try:
            with staged(folder) as scratch:
                yield scratch
                if target.exists():  # a rename cannot replace a folder that has files
                    os.replace(target, old)
        finally:
            if old.exists() and not target.exists():
                os.replace(old, target)
