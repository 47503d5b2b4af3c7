"""States labelled by the MPC, stored in chunks so that a killed run loses almost nothing."""

import io
import shutil
import time
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sigi_common.arrays import Array
from sigi_common.cluster import parallel_map, usable_cores
from sigi_common.errors import InputError
from sigi_common.files import MEGABYTE, digest, write_file, write_json
from sigi_common.locations import cache_folder
from sigi_common.progress import Progress, silent
from sigi_control.design import Design
from sigi_control.mpc import mpc_inputs
from sigi_synthesis.sampling import GridSampling, RandomSampling, Sampling

__all__ = ["Dataset", "GridSampling", "RandomSampling", "build_dataset"]

VERSION = 1
STAGE = "Labelling states with the MPC"
ABANDONED_SECONDS = 60  # a scratch file this old belongs to no living writer


@dataclass(frozen=True)
class Dataset:
    """A folder of chunks. ``key`` identifies the design's parameters and the sampling."""

    folder: Path
    key: str
    count: int
    chunk_count: int
    state_count: int
    input_count: int

    def __len__(self) -> int:
        return self.count

    def chunk_path(self, index: int) -> Path:
        """Return the file of one chunk."""
        return self.folder / f"{index:06d}.npz"

    def chunks(self) -> Iterator[tuple[Array, Array]]:
        """Yield states and the MPC's inputs, holding one chunk in memory at a time.

        A plant with one input, such as the robot, has a flat array of them.
        """
        for index in range(self.chunk_count):
            chunk = _read_chunk(self, index)
            if chunk is None:
                remedy = "run the command again, which labels it anew"
                raise InputError(self.chunk_path(index), "", "is missing or damaged", remedy)
            yield chunk

    def load(self, dtype: DTypeLike = np.float64) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return all states and inputs, in the order of the chunks, which is not shuffled."""
        states = np.empty((self.count, self.state_count), dtype)
        voltages = np.empty((self.count, self.input_count)[: 1 + (self.input_count > 1)], dtype)
        first = 0
        for some_states, some_voltages in self.chunks():
            part = slice(first, first + len(some_voltages))
            states[part], voltages[part], first = some_states, some_voltages, part.stop
        return states, voltages


def build_dataset(
    design: Design,
    sampling: Sampling,
    *,
    folder: Path | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> Dataset:
    """Label the chunks that are missing, in a subfolder of ``folder`` (by default the cache).

    Workers send their labels back, so a cluster needs no shared file system.
    """
    description = {
        "version": VERSION,
        "design": design.key,
        "sampling": {"kind": "grid" if isinstance(sampling, GridSampling) else "random"}
        | asdict(sampling),
    }
    key, total = digest(description), -(-sampling.solves // sampling.chunk)
    place = (folder or cache_folder("datasets")) / key[:16]
    dataset = Dataset(place, key, sampling.count, total, *design.B.shape)
    missing = [index for index in range(total) if _read_chunk(dataset, index) is None]
    done = total - len(missing)
    progress(STAGE, done / total)
    if not missing:
        return dataset

    sizes = {"states": sampling.count, "chunks": total}
    write_json(dataset.folder / "dataset.json", description | sizes)
    _make_room(dataset.folder, 8 * sum(design.B.shape) * sampling.count * len(missing) // total)
    with parallel_map(scheduler, min(workers or usable_cores(), len(missing))) as mapped:
        labelled = mapped(partial(label_chunk, design, sampling), missing)
        for index, (states, voltages) in zip(missing, labelled, strict=True):
            content = io.BytesIO()
            np.savez(
                content, version=VERSION, name=f"{key}/{index}", states=states, voltages=voltages
            )
            write_file(dataset.chunk_path(index), content.getvalue())
            done += 1
            progress(STAGE, done / total)
    return dataset


def label_chunk(design: Design, sampling: Sampling, index: int) -> tuple[Array, Array]:
    """Make and label one chunk, on one core."""
    states = sampling.states(design, index)
    inputs = mpc_inputs(design, states, threads=1)
    return sampling.completed(states, inputs[:, 0] if design.input_count == 1 else inputs)


def _read_chunk(dataset: Dataset, index: int) -> tuple[Array, Array] | None:
    """Return a chunk, unless it is absent, another's, or fails the archive's checksums."""
    damage = (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile)
    with suppress(*damage), zipfile.ZipFile(dataset.chunk_path(index)) as archive:
        name, states, voltages = (
            np.load(io.BytesIO(archive.read(f"{entry}.npy")), allow_pickle=False)
            for entry in ("name", "states", "voltages")
        )
        if str(name) == f"{dataset.key}/{index}":
            return states, voltages
    return None


def _make_room(folder: Path, needed: int) -> None:
    """Remove what a killed run left half written, and refuse a set that cannot fit."""
    for scratch in folder.glob(".*.partial"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > ABANDONED_SECONDS:
                scratch.unlink()
    free = shutil.disk_usage(folder).free
    if free < needed:
        problem = f"needs {needed // MEGABYTE} MB, and {free // MEGABYTE} MB are free"
        raise InputError(folder, "", problem, "make room, or set SIGI_CACHE to another disk")
