"""Real stacks for tests, each in a ROS domain of its own."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import yaml

from sigi_control.lqr import design_lqr
from sigi_nodes.transport.client import connect
from sigi_nodes.transport.inbox import Inbox
from sigi_nodes.transport.topics import TOPICS, message_class

PATIENCE = 120.0  # s; only a failing test waits this long
SIGI = (sys.executable, "-m", "sigi_cli")
QUICK = {"estimator.calibration_time": 0.2}  # changes to robot.yaml that spare two seconds a start


@contextmanager
def own_domain(home):
    """Claim a domain that no other test process holds, and keep ROS's logs out of the way."""
    with socket.socket(socket.AF_UNIX) as claim, pytest.MonkeyPatch.context() as patch:
        first = time.monotonic_ns() // 1000
        for step in range(60):
            domain = 10 + (first + step) % 60
            with suppress(OSError):
                claim.bind(f"\0sigi-test-domain-{domain}")
                break
        patch.setenv("ROS_DOMAIN_ID", str(domain))
        patch.setenv("ROS_HOME", str(home))
        yield


def quick_config(robot, folder):
    """Write the robot's robot.yaml with a short calibration, and return the flag that names it."""
    document = robot.model_dump(mode="json")
    document["estimator"]["calibration_time"] = QUICK["estimator.calibration_time"]
    (folder / "quick.yaml").write_text(yaml.safe_dump(document))
    return f"--config={folder / 'quick.yaml'}"


@contextmanager
def started(*command, log, **options):
    """Run a command until the block ends; its stdout and stderr go to ``log``."""
    with open(log, "a") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, **options)
    try:
        yield process
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(60)
        process.kill()
        process.wait()
        print(Path(log).read_text())


@contextmanager
def up(*arguments, log, namespace=""):
    """Run ``sigi up``, and yield a client that has its process and log."""
    with (
        started(*SIGI, "up", f"--namespace={namespace}", *arguments, log=log) as process,
        connect(namespace, PATIENCE) as stack,
    ):

        def check():
            assert process.poll() is None, Path(log).read_text()

        stack.process, stack.log, stack.check = process, Path(log), check
        yield stack


def until(condition, pause=0.01):
    """Return the condition's first true value."""
    end = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(pause)
    return value


def collect(stack, counts):
    """Take so many messages of each topic, reliably and at the same time."""
    inboxes = {
        name: Inbox(stack.node, message_class(TOPICS[name].type), name, TOPICS[name].qos(1000))
        for name in counts
    }
    taken = {name: [] for name in counts}

    def enough():
        stack.check()
        for name, inbox in inboxes.items():
            taken[name].extend(inbox)
        return all(len(taken[name]) >= count for name, count in counts.items())

    until(enough)
    for inbox in inboxes.values():
        stack.node.destroy_subscription(inbox.subscription)
    return taken


def descendants(pid):
    """Map the command line of each process below this one to its id."""
    found = {}
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            for child in listing.read_text().split():
                found[Path(f"/proc/{child}/cmdline").read_text().replace("\0", " ")] = int(child)
                found |= descendants(child)
    return found


def nodes_of(pid):
    """Return the id of the process that runs the nodes of a composed stack."""
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return next(int(c) for c in children if Path(f"/proc/{c}/comm").read_text() == "sigi-nodes\n")


@contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


def lqr_as_network(robot, path):
    """Write a loop file that balances the robot and has no certificate."""
    lqr = design_lqr(robot.plant)
    layers = [
        {"weight": np.vstack([lqr.K, -lqr.K]).tolist(), "bias": [10.0, 10.0]},
        {"weight": [[0.5, -0.5]], "bias": [0.0]},
    ]
    loop = {"A": lqr.A.tolist(), "B": lqr.B.tolist(), "layers": layers, "activation": "relu"}
    loop |= {"input_limit": [robot.input_limit], "state_limits": robot.state_limits.tolist()}
    Path(path).write_text(json.dumps({**loop, "sample_time": robot.sample_time}))
    return os.fspath(path)
