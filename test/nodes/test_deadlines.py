"""The split nodes in one thread, on a simulated clock: how soon silence stops the motors.

The nodes and their topics are real. Only waiting is replaced, so the machine's speed plays no part.
The silence of ``motors`` itself is the guardian's business.
"""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from stacks import QUICK

from sigi_model.robot.config import load_robot
from sigi_nodes.bringup.process import _factory
from sigi_nodes.bringup.table import LOOP
from sigi_nodes.nodes.base import Host
from sigi_nodes.nodes.motors import MotorsNode
from sigi_nodes.transport.inbox import Inbox
from sigi_nodes.transport.journal import Journal
from sigi_nodes.transport.network import ros_context
from sigi_sim.simulator import Simulator

MS = 1_000_000  # ns
LIMIT = 100  # ms


class WouldBlockError(Exception):
    """A node would still be waiting. Each step begins with its wait, so it is begun again."""


class Bench:
    """Gives each node that is awake a turn every millisecond."""

    def __init__(self, context, journal, simulator):
        self.time, self.simulator = 10**18, simulator
        self.host = Host(context, journal, clock=SimpleNamespace(now=lambda: self.time))
        self.nodes, self.frozen, self._waits, self._turn = {}, set(), {}, None

    def start(self, name):
        if name in self.nodes:
            self.nodes[name].destroy_node()
        self.nodes[name] = node = _factory(name)(name, self.host)
        node.open()
        self._waits.pop(name, None)
        if name == "imu":
            node._pace = SimpleNamespace(next=self._next_tick)

    def run_until(self, condition, limit):
        """Return the milliseconds until the condition holds; None if it does not in ``limit``."""
        for elapsed in range(1, limit + 1):
            self.time += MS
            self.simulator.advance(0.001)
            for self._turn in (name for name in LOOP if name not in self.frozen):
                try:
                    self.nodes[self._turn].step()
                except WouldBlockError:
                    continue
                self._waits.pop(self._turn, None)
            if condition():
                return elapsed
        return None

    def wait(self, inbox, seconds):
        message = next(iter(inbox), None)
        end = self._waits.setdefault(self._turn, self.time - MS + round(seconds * 1e9))
        if message is None and self.time < end:
            raise WouldBlockError
        return message

    def _next_tick(self):
        if self.time % (10 * MS):
            raise WouldBlockError
        return self.time

    def stopped(self):
        return not any(self.simulator.board.commands)

    def drive(self):
        control = self.nodes["control"].stage
        assert self.run_until(lambda: control.arm().accepted, 3000), control.reason
        assert self.run_until(lambda: all(self.simulator.board.commands), 100), control.reason
        assert not self.run_until(self.stopped, LIMIT), "the motors stop by themselves"


@pytest.fixture
def bench(config_with, monkeypatch, domain):
    config = config_with({**QUICK, "safety.lift_time": 600})  # in the air, the motors never rest
    simulator = Simulator(load_robot(config), compiled=False)
    simulator.lift(0.05)
    arguments = ["--ros-args", "-p", f"config:={config}", "-p", "controller:=lqr"]
    with ExitStack() as held:
        context = held.enter_context(ros_context(arguments))
        bench = Bench(context, held.enter_context(Journal()), simulator)
        held.callback(lambda: [node.destroy_node() for node in bench.nodes.values()])
        monkeypatch.setattr("sigi_nodes.nodes.buses.open_bus", lambda _: simulator.bus)
        monkeypatch.setattr(MotorsNode, "guard", lambda _: None)
        monkeypatch.setattr(Inbox, "wait", lambda inbox, seconds: bench.wait(inbox, seconds))
        for name in LOOP:
            bench.start(name)
        yield bench


@pytest.mark.parametrize("name", ["imu", "encoders", "estimator", "control"])
def test_the_motors_stop_within_100_ms_of_a_nodes_silence_and_stay_stopped(bench, name):
    for event in ("freeze", "kill"):
        silence(bench, name, event)
    bench.drive()


def silence(bench, name, event):
    bench.drive()
    bench.run_until(lambda: bench.time % (10 * MS) == 0, 10)  # the worst moment: just after a tick
    bench.frozen.add(name)
    assert bench.run_until(bench.stopped, LIMIT)
    if event == "kill":
        bench.start(name)
    bench.frozen.clear()
    assert not bench.run_until(lambda: not bench.stopped(), 3 * LIMIT)
    control = bench.nodes["control"].stage
    if (name, event) != ("control", "kill"):  # a new control node knows of no fault, and is unarmed
        assert control.mode == "fault"
        assert control.reason


def test_status_tells_when_one_slow_tick_breaks_the_robust_certificates_jitter(bench):
    control, motors = bench.nodes["control"], bench.nodes["motors"]

    def status():
        bench.run_until(lambda: False, 500)
        motors.poll()
        return control.status().values

    assert status()["delay_covered"] is None, "the LQR has no certificate"
    control._strongest.model = "robust"
    assert (status()["delay_covered"], status()["delay_longest"]) == (True, 0)
    bench.run_until(lambda: bench.time % (10 * MS) == 9 * MS, 10)
    bench.frozen.add("estimator")
    bench.run_until(lambda: False, 9)
    bench.frozen.clear()
    values = status()
    assert (values["delay_covered"], values["delay_longest"]) == (False, 0.009)
    assert "varies" in values["delay_problem"]
    assert "leaves" not in values["delay_problem"]
