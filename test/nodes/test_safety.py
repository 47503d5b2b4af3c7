"""``sigi up robot`` on a simulator in a process of its own, whose time waits for nobody.

These tests show that real signals reach the motors. How soon is a rule of ``test_deadlines.py`` and
of the guardian's tests, on a simulated clock, and is measured by ``benchmarks/motor_stop.py``.
"""

import os
import re
import signal
import sys
import time
from contextlib import closing, suppress

import pytest
from sensor_msgs.msg import JointState
from stacks import PATIENCE, QUICK, SIGI, descendants, frozen, gone, nodes_of, started, until, up

from sigi_common.errors import RefusalError
from sigi_control.command import Command
from sigi_logs import wire
from sigi_logs.bag_reader import open_bag
from sigi_nodes.bringup.priority import raise_priority
from sigi_nodes.bringup.table import LOOP
from sigi_nodes.transport.client import connect
from sigi_sim.process import SimulatorProcess
from sigi_sim.remote import Remote

pytestmark = pytest.mark.usefixtures("domain")
NEVER = 60  # s, a time-out that no load reaches, so that only the test's signal stops the motors
SOON = 0.25  # s, for the tests that wait the time-out out
FAILING = """
import signal, sys
from sigi_cli.main import main
from sigi_estimator.estimator import Estimator
def fail(*_):
    Estimator.step = lambda *_: 1 / 0
signal.signal(signal.SIGUSR1, fail)
main()
"""


@pytest.fixture(scope="module")
def simulator(robot):
    with SimulatorProcess(robot) as process:
        raise_priority(50, process.pid)
        yield process


@pytest.fixture
def world(simulator, config_with):
    # In the air, with no lift-off check, the motors run however the machine is loaded.
    changes = {"hardware.bus": simulator.path, "safety.late_share": 1, "safety.lift_time": 600}
    with closing(Remote(simulator.path)) as remote:
        remote.config = lambda timeout: config_with({**changes, **QUICK, "safety.timeout": timeout})
        remote.running = lambda: any(remote.status()["commands"])
        remote.call("lift", 0.05)
        yield remote


def drive(stack, world):
    """Get the motors running, again if a stall has stopped them."""

    def running():
        with suppress(RefusalError):
            stack.arm()
        time.sleep(0.05)
        return all(world.status()["commands"])

    until(running)


def freeze(stack, world, pid):
    """Freeze and thaw a process; the motors must stop meanwhile, and stay so, with a reason."""
    drive(stack, world)
    with frozen(pid):
        until(lambda: not world.running())
    assert stack.wait_for_mode("fault")["reason"]
    assert not world.running()


def guardian_of(pid):
    return until(lambda: [p for command, p in descendants(pid).items() if "guardian" in command])[0]


@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL", "SIGUSR1", "nodes"])
def test_composed_motors_stop_when_the_process_ends(world, tmp_path, name):
    """SIGUSR1 stands for an exception in the middle of a tick; ``nodes`` kills their process."""
    command = [sys.executable, "-c", FAILING, "up", "robot", "--controller=lqr"]
    with (
        started(*command, f"--config={world.config(NEVER)}", log=tmp_path / "log") as process,
        connect("", PATIENCE) as stack,
    ):
        drive(stack, world)
        children = descendants(process.pid)
        assert len(children) == 2
        if name == "nodes":
            os.kill(nodes_of(process.pid), signal.SIGKILL)
        else:
            process.send_signal(signal.Signals[name])
        assert (process.wait(PATIENCE) == 0) == (name == "SIGTERM")
        assert name == "SIGKILL" or not world.running()
        until(lambda: all(map(gone, children.values())))
        assert not world.running()


def test_the_loop_and_the_recording_outlast_a_freeze_of_the_nodes_and_ctrl_c_needs_none(
    world, tmp_path
):
    bag, command = tmp_path / "bag", [*SIGI, "up", "robot"]
    command += ["--controller=lqr", f"--config={world.config(NEVER)}", f"--record={bag}"]
    command += ["--ros-args", "-p", "nodes_timeout:=1.5"]
    log = tmp_path / "log"
    with started(*command, log=log) as process, connect("", PATIENCE) as stack:
        drive(stack, world)
        stack.drive(0, 0)
        nodes = nodes_of(process.pid)
        with frozen(nodes):
            stack.drive(0.2, 1.0)  # which is stale by the time that it is read
            until(lambda: not world.running())
        control = stack.wait_for("control", lambda values: values["shed_ticks"] != "0")
        assert "nodes have not answered" in stack.wait_for_mode("fault")["reason"]
        until(lambda: "overloaded" in log.read_text())
        drive(stack, world)
        os.kill(nodes, signal.SIGSTOP)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 1
        assert not world.running()
        assert gone(nodes)
    with open_bag(bag) as recording:
        references = [recording.decode(m) for m in recording.messages(["/reference"])]
    assert len(references) == int(re.search(r"late ticks: \d+ of (\d+)", log.read_text())[1])
    assert len(references) > int(control["shed_ticks"]) > 0
    assert not any(any(reference.velocity) for reference in references)


def test_disarm_reaches_the_loop_while_the_nodes_are_frozen(world, sigi, tmp_path):
    arguments = ("robot", "--controller=lqr", f"--config={world.config(NEVER)}")
    arguments += ("--ros-args", "-p", "nodes_timeout:=60")
    with up(*arguments, log=tmp_path / "log", namespace="lab") as stack:
        drive(stack, world)
        with frozen(nodes_of(stack.process.pid)):
            assert "no answer" in sigi("ctl", "disarm", "--timeout=0.1", status=1).stderr
            until(world.running)
            result = sigi("ctl", "disarm", "--namespace=/lab/", "--timeout=0.1")
            assert "nodes do not answer" in result.stdout
            until(lambda: not world.running())
        assert stack.wait_for_mode("ready")["faults"] == "0"


def test_composed_motors_stop_when_either_process_freezes_or_the_guardian_dies(world, tmp_path):
    arguments = ("robot", "--controller=lqr", f"--config={world.config(SOON)}")
    with up(*arguments, log=tmp_path / "log") as stack:
        stack.wait_for_mode("ready")
        assert not world.running(), "a robot never arms by itself"

        def armed_by_button():
            for down in (True, False):
                world.call("press", 0, down)
                time.sleep(0.15)
            return stack.wait_for("control", bool)["balanced_seconds"] != "0"

        until(armed_by_button)
        guardian = guardian_of(stack.process.pid)
        for pid in (stack.process.pid, guardian):
            freeze(stack, world, pid)
        drive(stack, world)
        os.kill(guardian, signal.SIGKILL)
        stack.wait_for("motors", lambda values: "has died" in values["message"])
        assert not world.running()
        with pytest.raises(RefusalError, match="guardian"):
            stack.arm()


def test_split_motors_stop_on_a_freeze_a_rival_and_the_death_of_the_parent(world, tmp_path):
    arguments = ("robot", "--split", "--controller=lqr", f"--config={world.config(SOON)}")
    with up(*arguments, log=tmp_path / "log") as stack:
        drive(stack, world)
        children = descendants(stack.process.pid)
        assert len(children) == 7
        assert float(stack.wait_for("control", lambda values: values["delay"])["delay_least"]) > 0
        for name in LOOP:
            pids = [pid for command, pid in children.items() if f"node -- {name} " in command]
            freeze(stack, world, stack.process.pid if name == "control" else pids[0])

        drive(stack, world)
        rival = stack.node.create_publisher(JointState, "motor_command", 1)
        stack.wait_for("motors", lambda values: "several publishers" in values["message"])
        assert stack.wait_for_mode("fault")
        assert not world.running()
        stack.node.destroy_publisher(rival)

        drive(stack, world)
        stack.process.kill()
        until(lambda: all(map(gone, children.values())))
        assert not world.running()


def test_a_killed_motors_node_leaves_zero_and_can_be_started_again(world, tmp_path):
    command = (*SIGI, "node", "--", "motors", "--ros-args", "-p", f"config:={world.config(NEVER)}")
    with connect("", PATIENCE) as stack:
        publisher = stack.node.create_publisher(JointState, "motor_command", 1)

        def command_volts():
            publisher.publish(wire.encode_command(Command(time.time_ns(), 1.0, 1.0)))
            return world.running()

        for _ in range(2):
            with started(*command, log=tmp_path / "log") as node:
                until(command_volts)
                guardian = guardian_of(node.pid)
                node.kill()
                until(lambda guardian=guardian: gone(guardian))
                assert not world.running()
