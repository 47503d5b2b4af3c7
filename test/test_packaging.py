"""The wheel, unpacked outside the checkout and run as on a robot: without any extra."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

ROOT = Path(__file__).parents[1]
SHARED = ("config", "controllers", "firmware", "launch")
# Runs each command in one process, to which the extras look absent.
WITHOUT_EXTRAS = """
import contextlib, io, json, sys
from importlib.machinery import PathFinder
ABSENT = "cvxpy clarabel torch dask distributed plotly kaleido jinja2 mujoco onnx rclpy vqf".split()
ABSENT.append("tornado")
class Finder(PathFinder):
    @classmethod
    def find_spec(cls, name, *rest):
        return None if name in ABSENT else super().find_spec(name, *rest)
sys.meta_path[sys.meta_path.index(PathFinder)] = Finder
import sigi
from sigi_cli.main import main
from sigi_common.locations import shipped
results = {"shipped": str(shipped())}
for command in sys.argv[1:]:
    sys.argv, text = ["sigi", *command.split()], io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
        try:
            main()
        except SystemExit as end:
            results[command] = end.code, text.getvalue()
print(json.dumps(results))
"""
LIGHT = {
    "check default --states states.csv": "1\n0\n",
    "eval default states.csv": "2.0\n",
    "simulate default --runs 1 --duration 1": "falls: 0",
    "estimate imu.csv --estimator quaternion": "0.02,0.00000000,",
    "doctor sim": "without design, train, report, view, onnx, mujoco,",
}
HEAVY = {
    "demo": "'.[design,train,report,ros]'",
    "design": "'.[design]'",
    "verify default": "'.[design]'",
    "train --out new": "'.[train]'",
    "simulate lqr --physics mujoco": "'.[mujoco]'",
    "export default --format onnx --out new.onnx": "'.[onnx]'",
    "report --controller default states.csv": "'.[report]'",
    "up sim": "'.[ros]'",
    "view": "'.[view,ros]'",
}


def files(folder):
    paths = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in paths if path.is_file()}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder, ignore = tmp_path_factory.mktemp("source"), shutil.ignore_patterns("__pycache__")
    packages = [path.parent.name for path in ROOT.glob("sigi*/__init__.py")]
    for name in (*packages, *SHARED, "resource"):
        shutil.copytree(ROOT / name, folder / name, ignore=ignore)
    for name in ("setup.py", "pyproject.toml", "package.xml"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def installed(source, tmp_path_factory):
    target = tmp_path_factory.mktemp("installed")
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    command += ["--no-build-isolation", "--no-compile", "--target", target, source]
    subprocess.run(command, check=True)
    return target


@pytest.fixture(scope="module")
def results(installed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("work")
    (folder / "states.csv").write_text("position,velocity,pitch,pitch_rate\n0,0,0,0\n99,0,0,0\n")
    rows = "".join(f"{step / 100},0,0,0,0,0,9.81\n" for step in range(300))
    (folder / "imu.csv").write_text(f"t,gx,gy,gz,ax,ay,az\n{rows}")
    run = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRAS, *LIGHT, *HEAVY],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(installed)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    assert sorted(os.listdir(folder)) == ["imu.csv", "states.csv"]
    return json.loads(run.stdout)


def test_every_file_is_installed(source, installed):
    for package in source.glob("sigi*/__init__.py"):
        assert files(installed / package.parent.name) == files(package.parent)
    for name in SHARED:
        assert files(installed / "share" / "sigi" / name) == files(source / name)
    assert (installed / "share/ament_index/resource_index/packages/sigi").is_file()
    assert (installed / "bin" / "sigi").is_file()


def test_the_installation_uses_its_own_files(installed, results):
    assert results["shipped"] == str(installed / "share" / "sigi")


@pytest.mark.parametrize("command", LIGHT)
def test_a_robots_commands_need_no_extra(results, command):
    status, text = results[command]
    assert status == 0, text
    assert LIGHT[command] in text


@pytest.mark.parametrize("command", HEAVY)
def test_other_commands_name_their_extra(results, command):
    status, text = results[command]
    assert status == 2, text
    assert HEAVY[command] in text.splitlines()[-1]


def test_package_xml_names_every_ros_package_that_is_imported_or_started():
    code = "".join(path.read_text() for path in (ROOT / "sigi_nodes").rglob("*.py"))
    imported = r"^\s*(?:from|import) (rcl\w+|launch\w*|ament\w+|\w+_(?:msgs|srvs|interfaces))\b"
    used = set(re.findall(imported, code, re.MULTILINE))
    used |= set(re.findall(r'"(\w+)/msg/[A-Z]', code))
    used |= set(re.findall(r'package="(\w+)"', code))
    view = yaml.safe_load((ROOT / "config" / "sigi.rviz").read_text())
    used |= {entry["Class"].split("/")[0] for entry in view["Visualization Manager"]["Displays"]}
    named = {entry.text for entry in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    assert {"rclpy", "tf2_msgs", "rviz2"} <= used <= named


def test_the_view_files_set_what_their_programs_have_no_useful_default_for():
    window = yaml.safe_load((ROOT / "config" / "sigi.rviz").read_text())["Window Geometry"]
    assert window["Hide Left Dock"] is window["Hide Right Dock"] is False
    perspective = json.loads((ROOT / "config" / "sigi.perspective").read_text())
    for plot in perspective["groups"]["pluginmanager"]["groups"].values():
        for axis in ("x_limits", "y_limits"):
            low, high = json.loads(plot["groups"]["plugin"]["keys"][axis]["repr"])
            assert low < high
