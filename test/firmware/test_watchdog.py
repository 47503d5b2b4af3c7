import shutil
import subprocess
from pathlib import Path

import pytest

from sigi_common.locations import shipped
from sigi_model.robot.hardware import Layout
from sigi_sim.balboa_chip import WATCHDOG_TIMEOUT

LEFT, RIGHT, BEAT, LED, PLAY = 6, 8, Layout().heartbeat, 0, 24
TIMEOUT = round(WATCHDOG_TIMEOUT * 1000)


def build(compiler, target, *flags):
    if shutil.which(compiler) is None:
        pytest.skip(f"{compiler} is not installed")
    source = Path(__file__).with_name("sketch_loop.cpp")
    strict = ["-std=gnu++11", "-Os", "-Wall", "-Wextra", "-Werror", f"-I{shipped('firmware')}"]
    subprocess.run([compiler, *strict, *flags, source, "-o", target], check=True)
    return target


@pytest.fixture(scope="module")
def commands_after(tmp_path_factory):
    program = build("g++", tmp_path_factory.mktemp("firmware") / "sketch")

    def run(*writes):
        lines = "".join(f"{now % 2**32} {offset} {value}\n" for now, offset, value in writes)
        output = subprocess.run([program], input=lines, capture_output=True, text=True, check=True)
        return tuple(map(int, output.stdout.splitlines()[-1].split()))

    return run


def test_it_compiles_for_the_balboas_processor(tmp_path):
    image = build("avr-g++", tmp_path / "sketch.elf", "-mmcu=atmega32u4").read_bytes()
    assert int.from_bytes(image[18:20], "little") == 83  # EM_AVR


def test_a_program_without_a_heartbeat_drives_as_before(commands_after):
    assert commands_after((0, LEFT, 90), (0, RIGHT, 80), (60_000, LED, 1)) == (90, 80)
    assert commands_after((0, PLAY, 1), (0, BEAT, 99), (1, LEFT, 90), (999, LED, 1)) == (90, 0)


@pytest.mark.parametrize("start", [1000, 2**32 - 40])
def test_the_motors_stop_when_the_heartbeat_does(commands_after, start):
    driving = [(start, LEFT, 90), (start, RIGHT, 80), (start, BEAT, 1)]
    assert commands_after(*driving, (start + TIMEOUT, BEAT, 1)) == (90, 80)
    assert commands_after(*driving, (start + TIMEOUT + 1, BEAT, 1)) == (0, 0)
    assert commands_after(*driving, *[(start + 20 * k, BEAT, k) for k in range(2, 99)]) == (90, 80)


def test_only_a_heartbeat_and_a_new_command_start_them_again(commands_after):
    expired = [(0, LEFT, 90), (0, BEAT, 1), (200, LED, 0)]
    assert commands_after(*expired, (2**32 + 1, LEFT, 90)) == (0, 0)
    assert commands_after(*expired, (300, BEAT, 2)) == (0, 0)
    assert commands_after(*expired, (300, BEAT, 2), (301, LEFT, 70)) == (70, 0)
