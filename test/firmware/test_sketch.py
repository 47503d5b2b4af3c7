import shutil
import struct
import subprocess
from pathlib import Path

import pytest

from sigi_common.locations import shipped
from sigi_model.robot.hardware import Board

BOARD = Board()
LAYOUT = BOARD.layout
HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def calls_after(tmp_path_factory):
    if shutil.which("g++") is None:
        pytest.skip("g++ is not installed")
    program = tmp_path_factory.mktemp("firmware") / "sketch"
    flags = ["-std=gnu++11", "-Wall", "-Werror", f"-I{shipped('firmware')}", f"-I{HERE}/libraries"]
    subprocess.run(["g++", *flags, HERE / "shipped_sketch.cpp", "-o", program], check=True)

    def run(*writes):
        lines = "".join(f"{now} {offset} {value}\n" for now, offset, value in writes)
        output = subprocess.run([program], input=lines, capture_output=True, text=True, check=True)
        return output.stdout.splitlines()

    return run


def test_the_motors_are_set_straight_after_the_buffer_is_taken(calls_after):
    calls = calls_after((0, LAYOUT.right_motor, 80))
    assert calls[:-1] == [f"init {BOARD.address}", "updateBuffer", "setSpeeds 0 80", "analogRead"]


def test_its_buffer_has_the_default_layout(calls_after):
    buffer = bytes.fromhex(calls_after(*[(0, LAYOUT.marker, 0xA5)] * 64)[-1].split()[1])
    assert buffer[LAYOUT.buttons : LAYOUT.buttons + 3] == b"\1\0\1"
    assert buffer[LAYOUT.marker] == 0xA5
    offsets = (LAYOUT.battery, LAYOUT.left_encoder, LAYOUT.right_encoder)
    assert [struct.unpack_from("<h", buffer, offset)[0] for offset in offsets] == [7500, 1029, -7]


def test_its_watchdog_acts_in_the_same_pass(calls_after):
    writes = (0, 24, 1), (0, LAYOUT.left_motor, 90), (0, LAYOUT.heartbeat, 1), (81, 0, 0)
    speeds = [call for call in calls_after(*writes) if call.startswith("setSpeeds")]
    assert speeds[-2:] == ["setSpeeds 90 0", "setSpeeds 0 0"]
