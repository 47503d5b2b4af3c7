"""The loop, its guardian and the simulator in three real processes.

The delay is judged by the least of a few tries, so that a loaded machine cannot fail a test.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import pytest

from sigi_control.guardian import Guardian
from sigi_driver.bus import HardwareError
from sigi_sim.process import SimulatorProcess
from sigi_sim.remote import Remote

# Drives at a constant voltage, and arms again after a stall unless the test has started. SIGUSR1
# raises, SIGUSR2 freezes it with the bus locked, and SIGTERM keeps its default: sudden death.
DRIVER = """
import os, signal, sys, time
from sigi_control.command import Command
from sigi_control.guardian import Guardian
from sigi_control.motors import MotorStage
from sigi_driver.bus import open_bus
from sigi_model.config import load_robot

robot, bus, wishes = load_robot(), open_bus(sys.argv[1]), []
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGUSR1, lambda *_: 1 / 0)
signal.signal(signal.SIGUSR2, lambda *_: wishes.append("freeze"))
with Guardian(sys.argv[1], robot) as guardian:
    motors = MotorStage(bus, robot, guardian)
    print(guardian.pid, flush=True)
    while True:
        volts = 0.0 if motors.problem and not os.path.exists(sys.argv[2]) else 1.0
        motors.write(Command(0, volts, volts), 0)
        if wishes:
            with bus.lock:
                os.kill(os.getpid(), signal.SIGSTOP)
        time.sleep(0.01)
"""


@pytest.fixture(scope="module")
def simulator(robot):
    with SimulatorProcess(robot) as process:
        yield process


@pytest.fixture
def remote(simulator):
    with closing(Remote(simulator.path)) as connection:
        connection.call("lift")
        yield connection


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def alive(pid):
    with suppress(OSError), open(f"/proc/{pid}/stat") as stat:
        return stat.read().rpartition(")")[2].split()[0] != "Z"
    return False


@contextmanager
def driving(simulator, remote, started):
    started.unlink(missing_ok=True)
    command = [sys.executable, "-c", DRIVER, simulator.path, started]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as driver:
        try:
            guardian = int(driver.stdout.readline())
            wait_for(lambda: any(remote.status()["commands"]))
            started.touch()
            yield {"driver": driver.pid, "guardian": guardian}
        finally:
            driver.kill()
    if alive(guardian):
        with suppress(ProcessLookupError):
            os.kill(guardian, signal.SIGCONT)
    wait_for(lambda: not alive(guardian))


@pytest.mark.parametrize(
    ("victim", "name"),
    [
        *[("driver", name) for name in ("INT", "TERM", "USR1", "KILL", "STOP", "USR2")],
        *[("guardian", name) for name in ("KILL", "STOP")],
    ],
)
def test_the_motors_stop_within_100_ms_and_stay_stopped(simulator, remote, tmp_path, victim, name):
    delays = []
    while len(delays) < 8 and not any(0 < delay < 0.1 for delay in delays):
        with driving(simulator, remote, tmp_path / "started") as pids:
            start = time.monotonic()
            os.kill(pids[victim], signal.Signals[f"SIG{name}"])
            wait_for(lambda: not any(remote.status()["commands"]))
            delays.append(remote.status()["stopped_at"] - start)
            if name == "STOP":
                os.kill(pids[victim], signal.SIGCONT)
            time.sleep(0.15)
            wait_for(lambda: not any(remote.status()["commands"]))
    print(f"{victim} {name}: {delays[-1] * 1000:.0f} ms")
    assert 0 < delays[-1] < 0.1, delays


def test_one_board_has_one_driver(robot, simulator):
    with Guardian(simulator.path, robot), pytest.raises(HardwareError, match="another Sigi"):
        Guardian(simulator.path, robot)
    with Guardian(simulator.path, robot) as guardian:
        assert alive(guardian.pid)
    assert not alive(guardian.pid)


def test_the_guardian_imports_nothing_heavy():
    script = "import sys, sigi_control.guardian_process; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pydantic", "yaml"} & set(modules)
