import errno
import pkgutil

import pytest

from sigi_cli import commands
from sigi_common.locations import shipped

COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]
TEXT = shipped("config", "robot.yaml").read_text()


def test_every_command_has_help_and_a_row_in_the_manual(cli):
    listing, manual = cli("--help").stdout, shipped("docs", "reference/commands.md").read_text()
    for name in COMMANDS:
        assert f"\n  {name} " in listing
        assert f"Usage: sigi {name}" in cli(name, "--help").stdout
        assert f"`sigi {name}`" in manual


def test_an_unknown_command_is_bad_input(cli):
    assert "verfy" in cli("verfy", status=2).stderr


def test_the_version_is_the_packages(cli):
    version = cli("--version").stdout.split()[1]
    assert f"<version>{version}</version>" in shipped("package.xml").read_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("mass: heavy", "body.mass: is 'heavy'"),
        ("", "body.mass: is missing"),
        ("mas: 0.368", "did you mean body.mass?"),
        ("mass: -0.368", "body.mass: is -0.368"),
        ("mass: .nan", "body.mass: is nan"),
    ],
)
@pytest.mark.parametrize(
    "command", ["demo", "design", "simulate lqr", "verify default", "check default", "doctor sim"]
)
def test_a_bad_parameter_gets_one_line(cli, tmp_path, monkeypatch, command, line, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").write_text(TEXT.replace("mass: 0.368", line))
    result = cli(*command.split(), "--config", "mine.yaml", status=2)
    assert result.stderr.startswith("sigi: mine.yaml: ")
    assert words in result.stderr
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.yaml"]


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (OSError(errno.ENOSPC, "No space left on device", "a"), "sigi: a: No space left"),
        (ModuleNotFoundError(name="nav_msgs.msg"), "install the 'ros' extra"),
        (ImportError("librcl.so: not found\nmore", name="_rclpy_pybind11"), "does not load"),
    ],
)
def test_a_fault_of_the_machine_gets_one_line(cli, monkeypatch, error, words):
    def fail(*_):
        raise error

    monkeypatch.setattr("sigi_cli.demo.run_demo", fail)
    (line,) = cli("demo", status=2).stderr.splitlines()
    assert words in line
