"""How soon the motors stop, with the real driver, guardian and link on the simulator's clock."""

import select
import socket
from contextlib import closing, suppress
from functools import partial
from types import SimpleNamespace

import pytest

from sigi_control.command import Command
from sigi_driver.i2c import I2cMotors
from sigi_runtime import guardian, guardian_process
from sigi_runtime.motors import MotorStage
from sigi_sim.simulator import Simulator

END = 400  # ms


class Finished(Exception):
    """The scene's time is up."""


class Scene:
    """Passes a millisecond at a time. The driver writes on every tenth, unless it is frozen."""

    def __init__(self, robot, monkeypatch, tmp_path):
        self.robot, self.simulator = robot, Simulator(robot, compiled=False)
        self.now, self.running, self.events = 0, [], {}
        self.driver_frozen = self.guardian_frozen = False
        bus = self.simulator.bus
        bus.clock = lambda: self.now / 1000
        monkeypatch.setattr(guardian, "open_bus", lambda _: bus)
        for module in (guardian, guardian_process):
            monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=bus.clock))
        monkeypatch.setattr(guardian_process, "select", SimpleNamespace(select=self._select))
        with monkeypatch.context() as patch:
            patch.setattr("subprocess.Popen", self._start)
            self.guardian = guardian.Guardian(str(tmp_path), robot)
        self.motors = MotorStage(
            I2cMotors(bus, robot.hardware.board, robot.sample_time), robot, self.guardian
        )

    def play(self, events):
        """Return how long after the first event the motors came to zero for good, in ms."""
        self.events = events
        *_, address, timeout, zeros = self.command
        with closing(self.link), closing(self.guardian), suppress(Finished):
            writes = (self.simulator.bus, int(address), [bytes.fromhex(zeros)])
            zero = partial(guardian_process.write_zeros, *writes)
            guardian_process.guard(self.link, self.times, float(timeout), zero)
            while True:
                self._pass()
        assert all(self.running[10 : min(events)])
        return max(time for time, running in enumerate(self.running) if running) + 1 - min(events)

    def _start(self, command, pass_fds, **_):
        self.command = command
        self.link = socket.fromfd(pass_fds[0], socket.AF_UNIX, socket.SOCK_STREAM)
        self.times = guardian_process.shared_times(pass_fds[1])
        self.link.send(guardian_process.READY)
        return SimpleNamespace(pid=0, wait=lambda _: 0)

    def _select(self, links, _writers, _errors, seconds):
        end = self.now + max(1, round(seconds * 1000))
        while self.guardian_frozen or not (select.select(links, [], [], 0)[0] or self.now >= end):
            self._pass()
        return select.select(links, [], [], 0)

    def _pass(self):
        self.running.append(any(self.simulator.board.commands))
        self.now += 1
        if self.now > END:
            raise Finished
        self.events.get(self.now, lambda: None)()
        if self.now % 10 == 0 and not self.driver_frozen:
            self.motors.write(Command(self.now * 10**6, 1.0, 1.0), self.now * 10**6)


@pytest.fixture(params=[0.05, 0.2])
def scene(request, robot, monkeypatch, tmp_path):
    return Scene(robot.changed({"safety.timeout": request.param}), monkeypatch, tmp_path)


pytestmark = pytest.mark.parametrize("start", [50, 51, 55, 59])


def test_a_dead_driver_is_noticed_at_once(scene, start):
    def die():
        scene.driver_frozen = True
        scene.guardian.close()

    assert scene.play({start: die}) == 0


@pytest.mark.parametrize("locked", [False, True])
def test_a_frozen_driver_is_cut_off_within_the_timeout_and_for_good(scene, start, locked):
    def freeze():
        scene.driver_frozen = True
        if locked:
            scene.simulator.bus.lock.acquire()

    def wake():
        scene.driver_frozen = False
        if locked:
            scene.simulator.bus.lock.release()

    timeout = 1000 * scene.robot.safety.timeout
    assert timeout - 10 <= scene.play({start: freeze, 300: wake}) <= timeout
    assert "missed deadline" in scene.motors.problem


def test_a_frozen_guardian_is_noticed_within_the_timeout_and_two_samples(scene, start):
    def freeze(frozen):
        return lambda: setattr(scene, "guardian_frozen", frozen)

    timeout = 1000 * scene.robot.safety.timeout
    assert timeout <= scene.play({start: freeze(True), 300: freeze(False)}) <= timeout + 20
    assert "does not answer" in scene.motors.problem


def test_a_dead_guardian_is_noticed_within_two_samples(scene, start):
    def die():
        scene.guardian_frozen = True
        scene.link.close()

    assert scene.play({start: die}) <= 20
    assert "has died" in scene.motors.problem
