import gc
import os
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import hypothesis
import pytest
import yaml

from sigi_cli.main import main
from sigi_model.robot.config import load_robot

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30)
hypothesis.settings.load_profile("quick")


def pytest_configure():
    """A script's background job ignores Ctrl-C, and the tested processes would inherit that."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector from walking through the imported libraries again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


def pytest_collection_modifyitems(items):
    """Run the quick folders last, so that parallel workers finish together."""
    quick = ("driver", "estimator", "logs", "model", "sim")
    items.sort(key=lambda item: item.path.parent.name in quick)


@pytest.fixture(scope="session", autouse=True)
def _isolated(tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    if "PYTEST_XDIST_WORKER" in os.environ:  # so that a shipped certificate is checked once a run
        verdicts = tmp_path_factory.getbasetemp().parent / "verdicts"
        verdicts.mkdir(exist_ok=True)
        (cache / "verdicts").symlink_to(verdicts)
    os.environ["SIGI_CACHE"] = str(cache)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"


@pytest.fixture(scope="session")
def robot():
    return load_robot()


@pytest.fixture(scope="session")
def data():
    """The folder of other people's data, which is not part of the repository."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data (../shared/data) is absent")
    return folder


@pytest.fixture(
    params=[
        "nfl_veripy_double_integrator_relu",
        "pauli_pendulum_tanh",
        "yin_pendulum_relu",
        "yin_pendulum_tanh",
        "yin_vehicle_tanh",
    ]
)
def published_loop(request, data):
    """The file of each published loop in turn."""
    return data / "loops" / f"{request.param}.json"


@pytest.fixture(scope="session")
def sigi():
    """Run the real command line in a process of its own, expecting an exit status."""

    def run(*arguments, status=0, timeout=600, **options):
        command = [sys.executable, "-m", "sigi_cli", *map(str, arguments)]
        result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
        assert "Traceback" not in result.stderr, result.stderr
        assert result.returncode == status, result.stderr
        return result

    return run


@pytest.fixture
def one_core(monkeypatch):
    """Make parallel work run in this process, which spares the start of a Dask cluster."""
    monkeypatch.setattr("sigi_common.cluster.usable_cores", lambda: 1)


@pytest.fixture
def cli(monkeypatch, capsys, one_core):
    """Like ``sigi``, but in this process and on one core, which spares the start-up."""

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["sigi", *map(str, arguments)])
        with ExitStack() as restore:
            for number in (signal.SIGINT, signal.SIGTERM):
                restore.callback(signal.signal, number, signal.getsignal(number))
            for hook in ("excepthook", "unraisablehook"):
                restore.callback(setattr, sys, hook, getattr(sys, hook))
            with pytest.raises(SystemExit) as ended:
                main()
        result = subprocess.CompletedProcess(arguments, ended.value.code, *capsys.readouterr())
        assert result.returncode == status, result.stderr
        return result

    return run


@pytest.fixture
def config_with(robot, tmp_path):
    """Write a robot.yaml with some fields changed, as in ``config_with({"body.mass": 0.5})``."""

    def write(changes, name="robot.yaml"):
        document = robot.model_dump(mode="json")
        for field, value in changes.items():
            *sections, key = field.split(".")
            holder = document
            for section in sections:
                holder = holder[section]
            holder[key] = value
        (tmp_path / name).write_text(yaml.safe_dump(document))
        return tmp_path / name

    return write
