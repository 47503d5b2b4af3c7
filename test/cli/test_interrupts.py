"""Ctrl-C and SIGTERM at the moments at which Python itself handles them badly."""

import subprocess
import sys

import pytest

# The real entry point, with a command whose body the test supplies.
PROGRAM = """
import atexit, ctypes, signal, sys, types
def press():
    signal.raise_signal(signal.{name})
class Finalised:
    def __del__(self):
        press()
def run():
    try:
        {body}
        print("went on")
    finally:
        print("tidied up")
sys.modules["sigi_cli.app"] = types.SimpleNamespace(run=run)
signal.signal(signal.SIGINT, signal.default_int_handler)
from sigi_cli.main import main
main()
"""
LIBRARY = """
from __main__ import press
try:
    for _ in range({presses}):
        press()
except BaseException:
    raise ImportError("initialization failed")
print("imported")
"""


def run(program, *arguments, **options):
    command = [sys.executable, "-c", program, *arguments]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    return result.returncode, result.stdout.splitlines(), result.stderr


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
@pytest.mark.parametrize(
    ("body", "status", "lines"),
    [
        ("press()", 130, ["tidied up"]),
        ("import once", 130, ["imported", "tidied up"]),
        ("import twice", 130, ["tidied up"]),
        ("Finalised()", 130, ["tidied up"]),
        ("ctypes.CFUNCTYPE(None)(press)()", 130, ["tidied up"]),
        ("atexit.register(press)", 0, ["went on", "tidied up"]),
    ],
)
def test_an_interrupt_is_neither_lost_nor_printed(tmp_path, name, body, status, lines):
    (tmp_path / "once.py").write_text(LIBRARY.format(presses=1))
    (tmp_path / "twice.py").write_text(LIBRARY.format(presses=2))
    program = f"import sys; sys.path.append({str(tmp_path)!r})" + PROGRAM
    assert run(program.format(name=name, body=body)) == (status, lines, "")


def test_an_error_without_an_interrupt_is_not_hidden():
    status, _, errors = run(PROGRAM.format(name="SIGINT", body="1 / 0"))
    assert status == 1
    assert "ZeroDivisionError" in errors


@pytest.mark.parametrize("module", ["typer", "sigi_cli.commands.design", "numpy"])
def test_ctrl_c_while_the_command_line_loads(module):
    program = f"""
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
class Spy:
    def find_spec(name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
sys.meta_path.insert(0, Spy)
from sigi_cli.main import main
main()
"""
    assert run(program, "design") == (130, [], "")
