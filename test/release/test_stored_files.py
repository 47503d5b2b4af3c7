"""What users stored with the release opens whole, and means what it meant."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import sigi
from sigi_synthesis.datasets import GridSampling, RandomSampling, build_dataset
from sigi_synthesis.design import ensure_design

CERTIFICATES = [
    "certificates/cells_relu.json",
    "certificates/cells_tanh.json",
    "certificates/sectors.json",
    "certificates/sos.json",
    "controller/certificate.linear.json",
    "robust_controller/certificate.robust.json",
]
STATES = np.outer([0.0, 0.02, -0.2, 1.0], [0.05, -0.1, 0.15, 2.0])


def test_robot_yaml_means_the_same_robot(stored, released):
    robot = sigi.load_robot("robot.yaml")
    released.same("robot", robot.model_dump(mode="json"), tolerance=0)
    released.same("physics", robot.physics.model_dump(), tolerance=0)
    released.same("lqr", [sigi.load_law("lqr", robot)(state) for state in STATES])


def test_the_design_beside_it_serves_a_robot_without_a_solver(stored, released, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.setenv("SIGI_CACHE", str(stored / "empty cache"))
    np.savetxt("states.csv", STATES, delimiter=",", header="x1,x2,x3,x4", comments="")
    printed = cli("eval", "mpc", "states.csv", "--config", "robot.yaml").stdout
    released.same("mpc", [float(line) for line in printed.split()], tolerance=1e-6)


@pytest.mark.parametrize("name", ["controller", "robust_controller"])
def test_a_controller_folder_keeps_its_identity_and_its_voltages(stored, released, name):
    controller, robot = sigi.load_controller(name), sigi.load_robot("robot.yaml")
    manifest = json.loads(Path(name, "controller.json").read_text())
    assert controller.path == Path(name)
    assert controller.provenance == manifest["provenance"]
    assert controller.physics == robot.physics
    assert controller.certificate_path("linear") == Path(name, "certificate.linear.json")
    law = sigi.load_law(name, robot, require="linear")
    released.same(name, {"digest": controller.digest, "volts": [law(state) for state in STATES]})


def test_a_loop_file_is_a_controller_with_its_certificate_beside_it(stored, released):
    shutil.copy("robust_controller/loop.json", "bare.json")
    shutil.copy("robust_controller/certificate.linear.json", "bare.certificate.linear.json")
    loop = sigi.load_loop("bare.json")
    fields = ("A", "B", "input_limit", "state_limits", "limit_rows", "sample_time")
    released.same("loop", {field: getattr(loop, field) for field in fields}, tolerance=0)
    released.same("loop's methods", [f(STATES) for f in (loop.network, loop.control, loop.step)])
    sigi.save_loop(loop, "again.json")
    controller = sigi.load_controller("bare.json")
    assert sigi.load_controller("again.json").digest == controller.digest
    assert sigi.certified_region(controller).contains(np.zeros(4))


@pytest.mark.parametrize("path", CERTIFICATES)
def test_a_certificate_proves_the_same_region(stored, released, path):
    sigi.save_certificate(sigi.load_certificate(path), "again.json")
    old, new = (json.loads(Path(name).read_text()) for name in (path, "again.json"))
    assert all(new[key] == old[key] for key in old.keys() - {"statement"})
    region = sigi.check(path)
    rays = np.sin(np.outer(np.arange(1, 41), np.arange(1, len(region.extent) + 1)) ** 2)
    states = np.vstack([size * rays * region.extent for size in (0.01, 0.1, 0.4, 0.8)])
    states += region.equilibrium
    inside = region.contains(states)
    assert 0 < inside.sum() < len(states)
    released.same(
        path,
        {
            "model": region.model,
            "equilibrium": region.equilibrium,
            "final_set": region.final_set,
            "extent": region.extent,
            "inside": "".join(map(str, inside.astype(int))),
            "safe": "".join(map(str, region.safe.contains(states).astype(int))),
        },
        tolerance=1e-6,
    )


def test_the_robust_certificate_is_still_for_the_robot(stored):
    controller, robot = sigi.load_controller("robust_controller"), sigi.load_robot("robot.yaml")
    assert sigi.certified_region(controller, robot, model="robust").model == "robust"
    assert abs(sigi.load_law("robust_controller", robot, require="robust")(STATES[0])) < 1e-3


@pytest.mark.parametrize(
    ("sampling", "count"), [(GridSampling(points=5), 625), (RandomSampling(100, 1, 0.5), 100)]
)
def test_a_data_set_is_found_and_not_labelled_again(stored, sampling, count):
    def files():
        return {path: path.stat().st_mtime_ns for path in stored.glob("datasets/*/*")}

    before = files()
    design = ensure_design(sigi.load_robot("robot.yaml"), Path("robot.yaml"))
    dataset = build_dataset(design, sampling, folder=stored / "datasets")
    assert files() == before
    states, voltages = dataset.load()
    with np.load(dataset.folder / "000000.npz") as chunk:
        assert np.array_equal(states, chunk["states"])
        assert np.array_equal(voltages, chunk["voltages"])
    assert sum(len(some) for some, _ in dataset.chunks()) == len(states) == count


@pytest.mark.parametrize("name", ["default_on_ros", "switching", "quaternion", "stood_up"])
def test_a_bag_opens_whole_and_replays_to_the_same_voltages(stored, released, cli, name):
    released.same(name, json.loads(cli("bag", "info", f"bags/{name}", "--json").stdout))
    result = json.loads(cli("replay", f"bags/{name}", "--json").stdout)
    assert result["reproduced"]
    assert result["max_difference"] < 1e-6
    assert result["compared"] >= 140
    released.same(f"replay of {name}", {key: result[key] for key in ("ticks", "compared")})
    released.keys("replay", result)
