"""The running stack in real time: share of a core by process, rates, gaps, latency and memory.

    python benchmarks/ros_stack.py [--seconds 600] [--split] [--sim] [--switch]
                                   [--beside OTHER_CHECKOUT] [--steady-delay 0.003]
                                   [--share 0.1 [--nodes-share 0.02]]

By default this is ``sigi up robot`` on a simulator in a process of its own, whose time waits for
nobody and whose work is not counted. Every topic has a reliable subscriber. An empty loop
at the same pace runs on each core, to show which gaps are the machine's own. ``--beside`` runs
another checkout's stack at the same time. ``--share`` holds each process to that share of a core,
and records a bag in place of the empty loops, to show what is lost under overload.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from multiprocessing import get_context
from pathlib import Path

import psutil

from sigi_logs.bag_reader import open_bag
from sigi_logs.cdr import header_stamp
from sigi_model.robot.config import load_robot
from sigi_nodes.bringup.priority import raise_priority
from sigi_nodes.transport.client import connect
from sigi_nodes.transport.clock import Clock, Pace
from sigi_nodes.transport.inbox import Inbox
from sigi_nodes.transport.topics import TOPICS, message_class
from sigi_sim.process import SimulatorProcess

FAST = ("imu/data_raw", "imu/data", "joint_states", "state", "reference", "motor_command", "odom")
QUANTILES = {"1": "1 %", "median": "median", "99": "99 %", "999": "99.9 %", "max": "longest"}
LATE = 15_000_000  # ns between two ticks
QUOTA_PERIOD = 0.1  # s, as in Linux's own limit on a group's processor time
Gap = tuple[int, int]


def processor_seconds(pid: int) -> float:
    """Return the time of all a process's threads, to the nanosecond."""
    return time.clock_gettime(~pid << 3 | 2)  # what clock_getcpuclockid returns on Linux


@contextmanager
def real_time(priority: int) -> Iterator[None]:
    """Run at a priority above the stack's, and give it up, or the exit would stall the stack."""
    raise_priority(priority)
    yield
    os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def empty_loop(end: float, core: int) -> list[Gap]:
    """Return the late ticks of a loop that does nothing."""
    os.sched_setaffinity(0, {core})
    pace, stamps = Pace(Clock(), 0.01, simulated=False), []
    with real_time(60):
        while time.monotonic() < end:
            stamps.append(pace.next())
    return gaps(stamps)


def throttle(end: float, shares: dict[int, float]) -> list[float]:
    """Stop each process whenever it has used more than its share, until it has earned more.

    Returns the longest time for which each was stopped (s).
    """
    pids = list(shares)
    ran_at, held = dict.fromkeys(pids, time.monotonic()), dict.fromkeys(pids, 0.0)
    credit, used = dict.fromkeys(pids, 0.0), {pid: processor_seconds(pid) for pid in pids}
    stopped, last = set(), time.monotonic()
    with real_time(70):
        while (now := time.monotonic()) < end:
            for pid, share in shares.items():
                before, used[pid] = used[pid], processor_seconds(pid)
                earned = credit[pid] + share * (now - last) - (used[pid] - before)
                credit[pid] = min(earned, share * QUOTA_PERIOD)
                if pid in stopped:
                    held[pid] = max(held[pid], now - ran_at[pid])
                else:
                    ran_at[pid] = now
                if (credit[pid] < 0) != (pid in stopped):
                    stopped ^= {pid}
                    os.kill(pid, signal.SIGSTOP if pid in stopped else signal.SIGCONT)
            last = now
            time.sleep(0.005)
    for pid in stopped:
        os.kill(pid, signal.SIGCONT)
    return list(held.values())


def gaps(stamps: list[int]) -> list[Gap]:
    """Return the pairs of successive stamps that lie too far apart."""
    return [(start, end) for start, end in pairwise(stamps) if end - start > LATE]


def longest(found: list[Gap]) -> str:
    """Describe some gaps."""
    most = max((end - start for start, end in found), default=0)
    return f"{len(found)}" + f", the longest {most / 1e6:.0f} ms" * bool(found)


class Subject:
    """One checkout's stack, and its subscribers."""

    def __init__(self, name: str, source: Path, options: argparse.Namespace, held: ExitStack):
        self.name = name
        self.bag = Path(os.environ["ROS_LOG_DIR"], name) if options.share else None
        command = [sys.executable, "-m", "sigi_cli", "up", "sim" if options.sim else "robot"]
        command += [f"--controller={options.controller}", f"--namespace={name}"]
        command += ["--split"] * options.split + [f"--record={self.bag}"] * bool(self.bag)
        if not options.sim:
            world = held.enter_context(SimulatorProcess(load_robot()))
            raise_priority(50, world.pid)  # as real chips need no turn on the processor
            command += ["--ros-args", "-p", f"bus:={world.path}", "-p", "auto_arm:=true"]
            command += ["-p", f"steady_delay:={options.steady_delay}"] * (name == "this")
        environment = {**os.environ, "PYTHONPATH": str(source)}
        self.process = held.enter_context(
            subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=source, env=environment)
        )
        held.callback(self.process.terminate)
        self.stack = held.enter_context(connect(name, timeout=300))
        self.stack.check = self.check
        self.stack.wait_for_mode("balancing")
        self.stack.wait_for("control", lambda values: values.get("checking") != "true", 3600)
        self.inboxes = {
            topic: Inbox(self.stack.node, kind, topic, TOPICS[topic].qos(5000), raw=True)
            for topic, about in TOPICS.items()
            if not topic.startswith(("_", "sim/")) and (kind := message_class(about.type))
        }

    def check(self) -> None:
        """Give up if the stack has ended."""
        if self.process.poll() is not None:
            sys.exit(f"the stack `{self.name}` has ended")

    def begin(self) -> None:
        """Take the first readings."""
        root = psutil.Process(self.process.pid)
        self.family = [root, *root.children(recursive=True)]
        for member in self.family:  # so that other programs do not decide what is shed
            if os.sched_getscheduler(member.pid) == os.SCHED_OTHER:
                raise_priority(10, member.pid)
        self.before = self.stack.wait_for("control", bool)
        self.counts: Counter[str] = Counter()
        self.stamps: list[int] = []
        for inbox in self.inboxes.values():
            list(inbox)
        self.used = [processor_seconds(member.pid) for member in self.family]
        self.memory, self.start = self.megabytes(), time.monotonic()

    def listen(self) -> None:
        """Count the messages that have come."""
        for topic, inbox in self.inboxes.items():
            self.counts[topic] += len(messages := list(inbox))
            if topic == "motor_command":
                self.stamps += map(header_stamp, messages)

    def megabytes(self) -> float:
        """Return the memory, with each shared page counted once."""
        return float(sum(member.memory_full_info().pss for member in self.family) / 1e6)

    def end(self) -> None:
        """Take the last readings."""
        self.listen()
        self.elapsed = time.monotonic() - self.start
        pairs = zip(self.family, self.used, strict=True)
        self.shares = [(processor_seconds(p.pid) - used) / self.elapsed for p, used in pairs]

    def report(self, machine: list[Gap]) -> None:
        """Stop the stack, and print its figures."""
        after, motors = self.stack.wait_for("control", bool), self.stack.wait_for("motors", bool)
        ticks, late, shed = (
            int(after.get(key, 0)) - int(self.before.get(key, 0))
            for key in ("ticks", "late_ticks", "shed_ticks")
        )
        seconds = float(after["seconds"]) - float(self.before["seconds"])
        delays = [(name, motors.get(f"latency_{key}")) for key, name in QUANTILES.items()]
        spread = ", ".join(f"{name} {1e3 * float(value):.2f}" for name, value in delays if value)
        shares = ", ".join(f"{share:.1%}" for share in self.shares)
        print(f"{self.name}: {after['message']}; falls {after['falls']}, faults {after['faults']}")
        print(f"  processor       {shares} (`sigi up` first); in all {sum(self.shares):.1%}")
        print(f"  loop            {ticks / seconds:.2f} Hz, {late} of {ticks} ticks late")
        slowest = min(self.counts[topic] for topic in FAST) / self.elapsed
        print(f"  slowest topic   {slowest:.2f} Hz, {shed} shed")
        if not self.bag:
            found = gaps(self.stamps)
            own = [(a, b) for a, b in found if not any(a < d and c < b for c, d in machine)]
            print(f"  gaps            {longest(found)}; with none in an empty loop {longest(own)}")
        print(f"  sensor to motor {spread} ms")
        print(f"  memory          {self.memory:.0f} MB at first, {self.megabytes():.0f} MB at last")
        print(f"  real time       {motors['real_time']}")
        self.process.terminate()
        self.process.wait()
        if self.bag:
            with open_bag(self.bag) as bag:
                names = [f"/{self.name}/{topic}" for topic in FAST]
                counts = Counter(message.topic for message in bag.messages(names))
                stamps = [message.time_ns for message in bag.messages(names[:1])]
            fewest, most = min(counts.values()), max(counts.values())
            print(f"  recorded        {fewest} to {most} a topic; gaps {longest(gaps(stamps))}")


def measure(subjects: list[Subject], options: argparse.Namespace) -> None:
    """Listen to the stacks for a while, and print the figures."""
    cores, ours = sorted(os.sched_getaffinity(0)), subjects[0]
    others = ProcessPoolExecutor(len(cores) + 1, get_context("spawn"))
    with ThreadPoolExecutor() as threads, others:
        list(others.map(time.sleep, [3] * (len(cores) + 1)))  # so that all have started
        for subject in subjects:
            subject.begin()
        end, stolen = time.monotonic() + options.seconds, psutil.cpu_times().steal
        empty = [others.submit(empty_loop, end, core) for core in cores if not options.share]
        if options.share:
            shares = {
                member.pid: (member.name() == "sigi-nodes" and options.nodes_share) or options.share
                for subject in subjects
                for member in subject.family
            }
            throttling = others.submit(throttle, end, shares)
        names = ("mpc", "lqr", options.controller) if options.switch else ()
        switching = threads.submit(lambda: [ours.stack.select(name) for name in names])
        while time.monotonic() < end or not switching.done():
            time.sleep(0.5)
            for subject in subjects:
                subject.listen()
        switching.result()
        for subject in subjects:
            subject.end()
        stolen = psutil.cpu_times().steal - stolen
        print(f"{ours.elapsed:.0f} s, load {os.getloadavg()[0]:.1f}, {stolen:.2f} s stolen")
        if options.share:
            held = ", ".join(f"{1e3 * seconds:.0f}" for seconds in throttling.result())
            print(f"each process was held for at most {held} ms at a time")
        else:
            print(f"empty loops' gaps: {'; '.join(longest(each.result()) for each in empty)}")
        for subject in subjects:
            subject.report([gap for each in empty for gap in each.result()])
    for other in subjects[1:]:
        loop, most = (share / sum(other.shares) for share in (ours.shares[0], max(ours.shares)))
        print(f"of the other's time, the loop takes {loop:.2f}, and the busiest process {most:.2f}")


def main() -> None:
    """Bring the stacks up, and measure them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600.0)
    parser.add_argument("--controller", default="default")
    parser.add_argument("--split", action="store_true", help="a process for each node")
    parser.add_argument("--sim", action="store_true", help="sigi up sim, simulator included")
    parser.add_argument("--switch", action="store_true", help="switch controllers meanwhile")
    parser.add_argument("--beside", type=Path, help="another checkout, to run at the same time")
    parser.add_argument("--share", type=float, help="of a core, for each process")
    parser.add_argument("--nodes-share", type=float, help="in its place, for the nodes' process")
    parser.add_argument("--steady-delay", type=float, default=0.0, help="that parameter, in s")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.setdefault("ROS_DOMAIN_ID", "99")
    sources = {"this": Path(__file__).resolve().parents[1], "other": options.beside}
    with ExitStack() as held:
        os.environ["ROS_LOG_DIR"] = held.enter_context(tempfile.TemporaryDirectory())
        subjects = [Subject(name, path, options, held) for name, path in sources.items() if path]
        measure(subjects, options)


if __name__ == "__main__":
    main()
