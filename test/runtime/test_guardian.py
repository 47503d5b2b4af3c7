"""The loop, its guardian and the simulator in three real processes.

These tests show that the motors stop. How soon is asserted in ``test_guardian_deadline.py``.
"""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress

import pytest

from sigi_driver.bus import HardwareError
from sigi_runtime.guardian import Guardian
from sigi_sim.process import SimulatorProcess
from sigi_sim.remote import Remote

# Drives at a constant voltage, and prints the first problem. SIGUSR1 raises, SIGUSR2 freezes it
# with the bus locked, and SIGTERM keeps its default: sudden death.
DRIVER = """
import os, signal, sys, time
from sigi_control.command import Command
from sigi_runtime.guardian import Guardian
from sigi_driver.i2c import I2cMotors
from sigi_runtime.motors import MotorStage
from sigi_driver.bus import open_bus
from sigi_model.robot.config import load_robot

robot = load_robot().changed({"safety.timeout": float(sys.argv[2])})
bus, wishes, told = open_bus(sys.argv[1]), [], False
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGUSR1, lambda *_: 1 / 0)
signal.signal(signal.SIGUSR2, lambda *_: wishes.append("freeze"))
with Guardian(sys.argv[1], robot) as guardian:
    motors = MotorStage(I2cMotors(bus, robot.hardware.board, robot.sample_time), robot, guardian)
    while motors.problem or not any(motors.applied):
        motors.write(Command(0, 0.0, 0.0), 0)
        motors.write(Command(0, 1.0, 1.0), 0)
    print(guardian.pid, flush=True)
    while True:
        motors.write(Command(0, 1.0, 1.0), 0)
        if motors.problem and not any(motors.applied) and not told:
            told = True
            print(motors.problem, flush=True)
        if wishes:
            with bus.lock:
                os.kill(os.getpid(), signal.SIGSTOP)
        time.sleep(0.01)
"""


@pytest.fixture(scope="module")
def simulator(robot):
    with SimulatorProcess(robot, patient=True) as process:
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
def driving(simulator, timeout):
    command = [sys.executable, "-c", DRIVER, simulator.path, str(timeout)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as driver:
        try:
            guardian = int(driver.stdout.readline())
            yield driver, guardian
        finally:
            driver.kill()
    if alive(guardian):
        with suppress(ProcessLookupError):
            os.kill(guardian, signal.SIGCONT)
    wait_for(lambda: not alive(guardian))


@pytest.mark.parametrize("name", ["INT", "TERM", "USR1", "KILL"])
def test_the_motors_stop_when_their_driver_ends(simulator, remote, name):
    with driving(simulator, timeout=60) as (driver, guardian):  # so no time-out can stop them
        assert all(remote.status()["commands"])
        driver.send_signal(signal.Signals[f"SIG{name}"])
        wait_for(lambda: not alive(guardian))
        assert not any(remote.status()["commands"])


def test_the_motors_stop_when_their_driver_freezes_with_the_bus_locked(simulator, remote):
    with driving(simulator, timeout=0.25) as (driver, _):
        driver.send_signal(signal.SIGUSR2)
        os.waitpid(driver.pid, os.WUNTRACED)
        wait_for(lambda: not any(remote.status()["commands"]))


@pytest.mark.parametrize(
    ("victim", "name", "timeout"),
    [("driver", "STOP", 0.25), ("guardian", "STOP", 0.25), ("guardian", "KILL", 60)],
)
def test_a_driver_that_lives_on_keeps_the_motors_stopped(simulator, remote, victim, name, timeout):
    with driving(simulator, timeout) as (driver, guardian):
        pid = driver.pid if victim == "driver" else guardian
        os.kill(pid, signal.Signals[f"SIG{name}"])
        wait_for(lambda: not any(remote.status()["commands"]))
        os.kill(pid, signal.SIGCONT)
        assert b"guardian" in driver.stdout.readline()
        assert not any(remote.status()["commands"])


def test_one_board_has_one_driver(robot, simulator):
    with Guardian(simulator.path, robot), pytest.raises(HardwareError, match="another Sigi"):
        Guardian(simulator.path, robot)
    with Guardian(simulator.path, robot) as guardian:
        assert alive(guardian.pid)
    assert not alive(guardian.pid)


def test_the_guardian_imports_nothing_heavy():
    script = "import sys, sigi_runtime.guardian_process; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pydantic", "yaml"} & set(modules)
