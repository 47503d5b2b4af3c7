"""Where a run stands, kept in the cache so that the same command resumes it."""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sigi_common.files import write_file

VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    """Named arrays in one .npz file, whose path identifies the run."""

    path: Path

    def load(self) -> dict[str, Any] | None:
        """Return the arrays last saved, or None if the run has to start afresh."""
        try:
            with np.load(io.BytesIO(self.path.read_bytes()), allow_pickle=False) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        return arrays if arrays.pop("version", None) == VERSION else None

    def save(self, **arrays: Any) -> None:
        """Replace the stored arrays atomically."""
        stream = io.BytesIO()
        np.savez(stream, version=VERSION, **arrays)
        write_file(self.path, stream.getvalue())
