"""``sigi up robot`` on a simulator in a process of its own, whose time waits for nobody."""

import os
import signal
import sys
import time
from contextlib import ExitStack, closing, suppress

import pytest
from sensor_msgs.msg import JointState
from stacks import PATIENCE, SIGI, descendants, gone, started, until, up

from sigi_common.errors import RefusalError
from sigi_nodes.bringup.priority import raise_priority
from sigi_nodes.bringup.table import LOOP
from sigi_nodes.transport.client import connect
from sigi_sim.process import SimulatorProcess
from sigi_sim.remote import Remote

LIMIT = 0.1  # s
ATTEMPTS = 4  # a machine that is busy with other work may itself stall for longer than the limit
FAILING = """
import signal, sys
from sigi_cli.main import main
from sigi_nodes.nodes.estimator import EstimatorNode
def fail(*_):
    EstimatorNode.publish = lambda *_: 1 / 0
signal.signal(signal.SIGUSR1, fail)
main()
"""


@pytest.fixture
def world(robot, config_with, domain):
    # In the air, with no lift-off check, the motors run however the machine is loaded.
    with SimulatorProcess(robot) as process, closing(Remote(process.path)) as remote:
        raise_priority(50, process.pid)
        changes = {"hardware.bus": process.path, "safety.late_share": 1, "safety.lift_time": 600}
        remote.config = config_with(changes)
        remote.call("lift", 0.05)
        yield remote


def drive(stack, world):
    """Get the motors running, again if a stall has stopped them."""

    def running():
        with suppress(RefusalError):
            stack.arm()
        time.sleep(0.1)
        return all(world.status()["commands"])

    until(running)


def time_to_zero(stack, world, pid, number):
    """Signal a process while the motors run; None if something else had just stopped them."""
    drive(stack, world)
    sent = time.monotonic()
    os.kill(pid, number)
    time.sleep(2 * LIMIT)
    until(lambda: not any(world.status()["commands"]))
    delay = world.status()["stopped_at"] - sent
    return delay if delay > 0 else None


def assert_prompt(attempt):
    delays = []
    while len(delays) < ATTEMPTS:
        if (delay := attempt()) is not None:
            if delay < LIMIT:
                print(f"the motors stopped after {delay * 1e3:.0f} ms")
                return
            delays.append(delay)
    pytest.fail(f"the motors stopped only after {delays} s")


def freeze(stack, world, pid):
    """Freeze and thaw a process; the motors must stay at zero, with a reason."""
    try:
        delay = time_to_zero(stack, world, pid, signal.SIGSTOP)
    finally:
        os.kill(pid, signal.SIGCONT)
    assert stack.wait_for_mode("fault")["reason"]
    assert not any(world.status()["commands"])
    return delay


def guardian_of(pid):
    return until(lambda: [p for command, p in descendants(pid).items() if "guardian" in command])[0]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL", "SIGUSR1"])
def test_composed_motors_stop_when_the_process_ends(world, tmp_path, name):
    """SIGUSR1 stands for an exception in the middle of a tick."""
    command = [sys.executable, "-c", FAILING, "up", "robot", "--controller=lqr"]

    def attempt():
        with (
            started(*command, f"--config={world.config}", log=tmp_path / "log") as process,
            connect("", PATIENCE) as stack,
        ):
            stack.wait_for("control", bool)
            guardian = guardian_of(process.pid)
            delay = time_to_zero(stack, world, process.pid, signal.Signals[name])
            process.wait(PATIENCE)
            until(lambda: gone(guardian))
            return delay

    assert_prompt(attempt)


def test_composed_motors_stop_when_either_process_freezes_or_the_guardian_dies(world, tmp_path):
    with up("robot", "--controller=lqr", f"--config={world.config}", log=tmp_path / "log") as stack:
        stack.wait_for_mode("ready")
        assert not any(world.status()["commands"]), "a robot never arms by itself"

        def armed_by_button():
            for down in (True, False):
                world.call("press", 0, down)
                time.sleep(0.15)
            return stack.wait_for("control", bool)["balanced_seconds"] != "0"

        until(armed_by_button)
        guardian = guardian_of(stack.process.pid)
        for pid in (stack.process.pid, guardian):
            assert_prompt(lambda pid=pid: freeze(stack, world, pid))
        time_to_zero(stack, world, guardian, signal.SIGKILL)
        stack.wait_for("motors", lambda values: "guardian" in values["message"])
        with pytest.raises(RefusalError, match="guardian"):
            stack.arm()


def test_split_motors_stop_when_any_process_freezes_or_is_killed(world, tmp_path):
    """The nodes are started singly, so that nothing but the loop itself reacts."""
    parameters = ["--ros-args", "-p", f"config:={world.config}", "-p", "controller:=lqr"]
    with ExitStack() as held:
        stack = held.enter_context(connect("", PATIENCE))

        def start(name):
            command = (*SIGI, "node", "--", name, *parameters)
            return held.enter_context(started(*command, log=tmp_path / name))

        nodes = {name: start(name) for name in LOOP}
        for node in nodes.values():
            assert_prompt(lambda node=node: freeze(stack, world, node.pid))

        drive(stack, world)
        rival = stack.node.create_publisher(JointState, "motor_command", 1)
        stack.wait_for("motors", lambda values: "several publishers" in values["message"])
        assert stack.wait_for_mode("fault")
        assert not any(world.status()["commands"])
        stack.node.destroy_publisher(rival)

        def kill(name):
            if nodes[name].poll() is not None:
                nodes[name] = start(name)
                stack.wait_for(name, bool)
            delay = time_to_zero(stack, world, nodes[name].pid, signal.SIGKILL)
            nodes[name].wait()
            return delay

        # The others would wait out the lease of a dead control node, so it goes last.
        for name in ("imu", "encoders", "estimator", "motors", "control"):
            assert_prompt(lambda name=name: kill(name))
            if name != "control":
                assert stack.wait_for_mode("fault")["reason"]
                nodes[name] = start(name)


def test_killing_the_parent_of_a_split_stack_ends_all_of_it(world, tmp_path):
    arguments = ("robot", "--split", "--controller=lqr", f"--config={world.config}")
    with up(*arguments, log=tmp_path / "log") as stack:
        drive(stack, world)
        children = descendants(stack.process.pid)
        stack.process.kill()
        until(lambda: all(map(gone, children.values())))
        assert len(children) == 7
        assert not any(world.status()["commands"])
