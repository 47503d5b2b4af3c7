"""The running stack in real time: rates, late ticks, latency, share of a core, and memory.

    python benchmarks/ros_stack.py [--seconds 600] [--split] [--sim] [--switch]

By default this is ``sigi up robot`` on a simulator in a process of its own, whose time waits for
nobody and whose work is not counted. Every 100 Hz topic has a reliable subscriber. An empty loop
at the same pace runs on each core, to show how many late ticks are the machine's own.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from pathlib import Path

from sigi_logs.cdr import header_stamp
from sigi_model.robot.config import load_robot
from sigi_nodes.bringup.priority import raise_priority
from sigi_nodes.nodes.tally import Tally
from sigi_nodes.transport.client import Stack, connect
from sigi_nodes.transport.clock import Clock, Pace
from sigi_nodes.transport.inbox import Inbox
from sigi_nodes.transport.topics import TOPICS, message_class
from sigi_sim.process import SimulatorProcess

FAST = ("imu/data_raw", "imu/data", "joint_states", "state", "reference", "motor_command", "odom")


def family(pid: int) -> list[int]:
    """Return a process and all below it."""
    listings = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(child) for listing in listings for child in listing.read_text().split()]
    return [pid, *(member for child in children for member in family(child))]


def processor_seconds(pids: list[int]) -> float:
    """Return the user and system time of these processes."""
    rows = [Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids]
    return sum(int(row[11]) + int(row[12]) for row in rows) / os.sysconf("SC_CLK_TCK")


def stolen_seconds() -> float:
    """Return the time for which a virtual machine's host has kept its cores waiting."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def megabytes(pids: list[int]) -> float:
    """Return the sum of the resident sizes, which counts shared libraries in each process."""
    pages = sum(int(Path(f"/proc/{pid}/statm").read_text().split()[1]) for pid in pids)
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def empty_loop(seconds: float, core: int) -> Tally:
    """Count the ticks of a loop that does nothing, at a higher priority than the stack's."""
    os.sched_setaffinity(0, {core})
    raise_priority(60)
    period, clock = load_robot().sample_time, Clock()
    pace, tally = Pace(clock, period, simulated=False), Tally(period)
    while tally.seconds < seconds:
        tally.tick(pace.next(), 0)
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))  # or its exit stalls the stack
    return tally


def measure(stack: Stack, pid: int, seconds: float, switch: bool) -> None:
    """Listen for this long, and print the figures."""
    inboxes = {
        name: Inbox(
            stack.node, message_class(TOPICS[name].type), name, TOPICS[name].qos(5000), True
        )
        for name in FAST
    }
    stack.wait_for_mode("balancing")
    time.sleep(3)
    before, pids = stack.wait_for("control", bool), family(pid)
    last = {name: header_stamp(list(inbox)[-1]) for name, inbox in inboxes.items()}
    counts: Counter[str] = Counter()
    start, used, memory, longest = time.monotonic(), processor_seconds(pids), [megabytes(pids)], 0
    stolen = stolen_seconds()
    cores = sorted(os.sched_getaffinity(0))
    beside = ProcessPoolExecutor(len(cores), get_context("spawn"))
    with ThreadPoolExecutor() as pool, beside:
        empty = [beside.submit(empty_loop, seconds - 2, core) for core in cores]
        names = ("mpc", "lqr", before["controller"]) if switch else ()
        switching = pool.submit(lambda: [stack.select(name) for name in names])
        while time.monotonic() - start < seconds or not switching.done():
            time.sleep(0.5)
            memory.append(megabytes(pids))
            for name, inbox in inboxes.items():
                for stamp in map(header_stamp, inbox):
                    counts[name] += 1
                    longest, last[name] = max(longest, stamp - last[name]), stamp
        switching.result()
        elapsed, used = time.monotonic() - start, processor_seconds(pids) - used
    after, motors = stack.wait_for("control", bool), stack.wait_for("motors", bool)
    ticks, late = (int(after[key]) - int(before[key]) for key in ("ticks", "late_ticks"))
    median, tail = (1e3 * float(motors[f"latency_{key}"]) for key in ("median", "99"))
    torch = any("libtorch" in Path(f"/proc/{pid}/maps").read_text() for pid in pids)
    print(f"{elapsed:.0f} s, {len(pids)} processes, load {os.getloadavg()[0]:.1f}")
    print(f"at the end      {after['message']}; falls {after['falls']}, faults {after['faults']}")
    print(f"topics          {min(counts.values()) / elapsed:.2f} Hz at least")
    print(f"late ticks      {late} of {ticks} ({late / ticks:.3%})")
    print(f"  empty loops   {', '.join(str(each.result().late_ticks) for each in empty)}")
    print(f"stolen by host  {stolen_seconds() - stolen:.2f} s")
    print(f"longest gap     {longest / 1e6:.1f} ms")
    print(f"sensor to motor {median:.2f} ms median, {tail:.2f} ms at the 99th percentile")
    print(
        f"processor       {used / elapsed:.1%} of a core; real-time priority: {motors['real_time']}"
    )
    print(f"memory          {memory[0]:.1f} MB at first, {memory[-1]:.1f} MB at last")
    print(f"torch imported  {torch}")


def main() -> None:
    """Bring the stack up, and measure it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument("--controller", default="default")
    parser.add_argument("--split", action="store_true", help="a process for each node")
    parser.add_argument("--sim", action="store_true", help="sigi up sim, simulator included")
    parser.add_argument("--switch", action="store_true", help="switch controllers meanwhile")
    options = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.setdefault("ROS_DOMAIN_ID", "99")
    with ExitStack() as held:
        os.environ["ROS_LOG_DIR"] = held.enter_context(tempfile.TemporaryDirectory())
        command = [sys.executable, "-m", "sigi_cli", "up", "sim" if options.sim else "robot"]
        command += [f"--controller={options.controller}", *["--split"] * options.split]
        if not options.sim:
            world = held.enter_context(SimulatorProcess(load_robot()))
            raise_priority(50, world.pid)  # as real chips need no turn on the processor
            command += ["--ros-args", "-p", f"bus:={world.path}", "-p", "auto_arm:=true"]
        process = held.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
        held.callback(process.terminate)
        stack = held.enter_context(connect(timeout=300))
        measure(stack, process.pid, options.seconds, options.switch)


if __name__ == "__main__":
    main()
