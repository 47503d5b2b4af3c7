import json
import os
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from sigi_common.errors import InputError
from sigi_control.design_file import load_design
from sigi_control.mpc import mpc_voltages
from sigi_synthesis.datasets import GridSampling, RandomSampling, build_dataset
from sigi_synthesis.design import compute_design


@pytest.fixture(scope="module")
def design(robot):
    return load_design(robot.plant)


def contents(dataset):
    return {path.name: path.read_bytes() for path in dataset.folder.iterdir()}


def test_the_default_grid_is_the_papers(design):
    grid = GridSampling()
    axes = grid.axes(design)
    assert grid.count == pytest.approx(2_288_807, rel=0.02)
    assert np.all(np.diff(axes) > 0)
    assert np.array_equal(axes[:, -1], design.state_limits)
    inside = (np.abs(axes) <= design.tube_extent[:, None]).mean(axis=1)
    assert inside == pytest.approx([0.3] * 4, abs=0.02)


@pytest.mark.parametrize("points", [2, 3, 6, 7])
def test_a_grid_holds_each_point_once_with_its_own_label(design, tmp_path, points):
    grid = GridSampling(points, chunk=500)
    dataset = build_dataset(design, grid, folder=tmp_path, workers=1)
    states, voltages = dataset.load()
    expected = np.stack(np.meshgrid(*grid.axes(design), indexing="ij"), axis=-1).reshape(-1, 4)
    assert len(dataset) == len(states) == points**4
    assert np.array_equal(np.unique(states, axis=0), expected)
    assert voltages == pytest.approx(mpc_voltages(design, states), abs=1e-6)


def test_random_states_fill_the_scaled_box_without_repeating(design, tmp_path):
    sampling = RandomSampling(2500, scale=0.5, chunk=1000)
    states, voltages = build_dataset(design, sampling, folder=tmp_path, workers=1).load(np.float32)
    assert states.dtype == voltages.dtype == np.float32
    assert len(np.unique(states, axis=0)) == 2500
    assert np.abs(states / design.state_limits).max(axis=0) == pytest.approx([0.5] * 4, abs=0.01)


def test_other_parameters_get_another_folder(design, robot, tmp_path):
    heavier = compute_design(robot.changed({"body.mass": 0.4}).plant)
    cases = [(design, RandomSampling(16)), (design, RandomSampling(16, seed=1))]
    cases += [(heavier, RandomSampling(16)), (design, GridSampling(2))]
    datasets = [build_dataset(*case, folder=tmp_path) for case in cases]
    assert len({dataset.load()[1].tobytes() for dataset in datasets}) == 4
    manifest = json.loads((datasets[2].folder / "dataset.json").read_text())
    assert (manifest["version"], manifest["design"]) == (1, heavier.key)


def test_a_killed_run_resumes_to_the_same_bytes(design, tmp_path):
    program = """
import os, pathlib, sys
from sigi_control.design_file import load_design
from sigi_model.robot.config import load_robot
from sigi_synthesis.datasets import RandomSampling, build_dataset
build_dataset(
    load_design(load_robot().plant), RandomSampling(1000, chunk=200),
    folder=pathlib.Path(sys.argv[1]),
    workers=1, progress=lambda stage, share: share > 0.5 and os.kill(os.getpid(), 9),
)
"""
    killed = subprocess.run([sys.executable, "-c", program, tmp_path / "a"], timeout=600)
    assert killed.returncode == -signal.SIGKILL
    (folder,) = (tmp_path / "a").iterdir()
    (folder / ".000003.npz.0.partial").write_bytes(b"half")
    os.utime(folder / ".000003.npz.0.partial", (0, 0))

    shares, sampling = [], RandomSampling(1000, chunk=200)
    resumed = build_dataset(
        design, sampling, folder=tmp_path / "a", workers=1, progress=lambda _, s: shares.append(s)
    )
    assert shares == [0.6, 0.8, 1.0]
    assert contents(resumed) == contents(
        build_dataset(design, sampling, folder=tmp_path, workers=1)
    )


def test_damaged_chunks_are_refused_and_labelled_anew(design, tmp_path):
    sampling = RandomSampling(500, chunk=100)
    dataset = build_dataset(design, sampling, folder=tmp_path, workers=1)
    before, flipped = contents(dataset), bytearray(dataset.chunk_path(1).read_bytes())
    flipped[len(flipped) // 2] ^= 1
    for index, content in enumerate(
        [b"", flipped, before["000002.npz"][:-40], before["000004.npz"]]
    ):
        dataset.chunk_path(index).write_bytes(content)
    with pytest.raises(InputError, match=r"000000\.npz: is missing or damaged"):
        dataset.load()
    assert contents(build_dataset(design, sampling, folder=tmp_path, workers=1)) == before


def test_memory_does_not_grow_with_the_set(design, tmp_path):
    def peak(count):
        tracemalloc.start()
        sampling = RandomSampling(count, scale=0.01, chunk=5000)
        dataset = build_dataset(design, sampling, folder=tmp_path, workers=1)
        assert sum(len(voltages) for _, voltages in dataset.chunks()) == count
        largest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return largest

    mpc_voltages(design, np.zeros((1, 4)))  # loading the solver is not what is measured
    assert peak(300_000) < 1.5 * peak(10_000)


@pytest.mark.parametrize(
    "make",
    [
        lambda: GridSampling(1),
        lambda: GridSampling(1000),
        lambda: GridSampling(inner_share=float("nan")),
        lambda: RandomSampling(-1),
        lambda: RandomSampling(1e3),
        lambda: RandomSampling(10, scale=0),
    ],
)
def test_absurd_samplings_are_refused(make):
    with pytest.raises(InputError, match="sampling"):
        make()
