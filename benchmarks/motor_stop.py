"""How soon the motors are at zero after each event, by the wall clock.

    python benchmarks/motor_stop.py [--trials 5]

This is ``sigi up robot`` on a simulator in a process of its own. The robot is held in the air, so
that its motors never rest. Every trial is reported; the tests assert the rule on a simulated clock.
"""

import argparse
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import psutil
import yaml

from sigi_common.errors import RefusalError
from sigi_model.robot.config import load_robot
from sigi_nodes.bringup.priority import raise_priority
from sigi_nodes.loop.stop_line import disarm_loops
from sigi_nodes.transport.client import connect
from sigi_sim.process import SimulatorProcess
from sigi_sim.remote import Remote

EVENTS = [("stack", name) for name in ("SIGINT", "SIGTERM", "SIGKILL", "SIGSTOP")]
EVENTS += [("guardian", name) for name in ("SIGKILL", "SIGSTOP")]
EVENTS += [("nodes", name) for name in ("SIGKILL", "SIGSTOP")]
EVENTS += [("stack, its nodes frozen", name) for name in ("SIGINT", "disarm", "button A")]


def trial(world: Remote, config: Path, victim: str, name: str) -> float:
    """Return the seconds from the event to zero; negative if a stall stopped the motors first."""
    command = [sys.executable, "-m", "sigi_cli", "up", "robot", "--controller=lqr"]
    with ExitStack() as held:
        quiet = subprocess.DEVNULL
        process = subprocess.Popen([*command, f"--config={config}"], stdout=quiet, stderr=quiet)
        children: dict[bool, psutil.Process] = {}
        held.callback(lambda: psutil.wait_procs(children.values(), 60))  # they outlive a kill
        held.enter_context(process)
        held.callback(process.terminate)
        stack = held.enter_context(connect(timeout=120))
        while not all(world.status()["commands"]):
            with suppress(RefusalError):
                stack.arm()
            time.sleep(0.1)
        target = psutil.Process(process.pid)
        children |= {child.name() == "sigi-nodes": child for child in target.children()}
        target = {"nodes": children[True], "guardian": children[False]}.get(victim, target)
        if victim.endswith("frozen"):
            children[True].suspend()  # the stack thaws them as it ends
            time.sleep(0.3)
        if name == "SIGSTOP":
            held.callback(target.resume)
        sent = time.monotonic()
        if name == "disarm":  # the first step of `sigi ctl disarm`
            disarm_loops("")
        elif name == "button A":
            world.call("press", 0, True)
            held.callback(world.call, "press", 0, False)
        else:
            target.send_signal(signal.Signals[name])
        while any((status := world.status())["commands"]):
            time.sleep(0.1)
        return float(status["stopped_at"] - sent)


def main() -> None:
    """Print the median and the worst delay of each event."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=5)
    trials, robot = parser.parse_args().trials, load_robot()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.setdefault("ROS_DOMAIN_ID", "99")
    with (
        tempfile.TemporaryDirectory() as folder,
        SimulatorProcess(robot) as simulator,
        closing(Remote(simulator.path)) as world,
    ):
        os.environ["ROS_LOG_DIR"] = folder
        raise_priority(50, simulator.pid)  # as real chips need no turn on the processor
        world.call("lift", 0.05)
        document, config = robot.model_dump(mode="json"), Path(folder, "robot.yaml")
        document["hardware"]["bus"] = simulator.path
        document["safety"]["lift_time"] = 600
        document["estimator"]["calibration_time"] = 0.2
        config.write_text(yaml.safe_dump(document))
        for victim, name in EVENTS:
            delays = [1e3 * trial(world, config, victim, name) for _ in range(trials)]
            figures = f"median {statistics.median(delays):.0f} ms, worst {max(delays):.0f} ms"
            early = sum(delay < 0 for delay in delays)
            print(f"{name} to the {victim}: {figures}; {early} of {trials} had stopped already")
    print(f"load {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
