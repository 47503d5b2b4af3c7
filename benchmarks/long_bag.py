"""Time and peak memory of reading, replaying and reporting a short bag and a long one,
and how much of a recording a kill loses.

Usage: python benchmarks/long_bag.py [--minutes 60]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RECORD = """
import sys
from pathlib import Path
from sigi_analysis.experiment import Trial, simulate_trial
from sigi_model.robot.config import load_robot
simulate_trial(load_robot(), Trial("lqr", "regulation", 0, float(sys.argv[1]), Path(sys.argv[2])))
"""
MCAP_READER = """
import sys
from mcap.reader import NonSeekingReader
with open(sys.argv[1], "rb") as stream:
    print(sum(1 for _ in NonSeekingReader(stream).iter_messages(log_time_order=False)))
"""
KILLED = """
import sys, time
from sigi_logs.bag_writer import BagWriter
from sigi_logs.message_types import STRING, encode_string
from sigi_model.robot.config import load_robot
bag = BagWriter(sys.argv[1], load_robot())
bag.add_topic("/tick", STRING)
print(flush=True)
while True:
    for _ in range(8):
        bag.write("/tick", time.time_ns(), encode_string("x" * 200))
    time.sleep(0.01)
"""


def lost_by_kill(bag: Path, after: float) -> float:
    """Kill a recorder after so many seconds; return the seconds that its bag lacks."""
    from sigi_logs.bag_reader import Bag

    with subprocess.Popen([sys.executable, "-c", KILLED, bag], stdout=subprocess.PIPE) as child:
        assert child.stdout
        child.stdout.readline()
        time.sleep(after)
        child.kill()
        killed = time.time()
    read = Bag(bag)
    return killed - read.start_ns / 1e9 - read.duration


def cost(*arguments: object) -> tuple[float, float]:
    """Run Python with these arguments; return its CPU seconds and peak memory in MB."""
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {command}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def measure(minutes: float, folder: Path) -> dict[str, tuple[float, float]]:
    """Record a simulated run of this length, and run each command on it."""
    bag, sigi = folder / f"{minutes:g}min", ("-m", "sigi_cli")
    costs = {"simulate and record": cost("-c", RECORD, 60 * minutes, bag)}
    (file,) = bag.glob("*.mcap")
    print(f"{minutes:g} min: {file.stat().st_size / 2**20:.1f} MB", flush=True)
    return costs | {
        "sigi bag info": cost(*sigi, "bag", "info", bag),
        "mcap's reader, counting": cost("-c", MCAP_READER, file),
        "sigi replay": cost(*sigi, "replay", bag),  # fails unless the commands are reproduced
        "sigi report": cost(*sigi, "report", bag, "--out", folder / "report.html"),
    }


def main() -> None:
    """Print both bags' costs, and the ratio of their memory."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60.0)
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as folder:
        short, long = (measure(length, Path(folder)) for length in (minutes / 30, minutes))
        losses = [lost_by_kill(Path(folder) / f"kill{i}", 1.5 + 0.07 * i) for i in range(10)]
    print(f"lost by kill -9, in 10 kills: {min(losses):.2f} to {max(losses):.2f} s")
    print(f"{'':26}{'short':>18}{'long':>18}  memory ratio")
    for name in short:
        cells = "".join(f"{s:8.1f} s {mb:4.0f} MB" for s, mb in (short[name], long[name]))
        print(f"{name:26}{cells}{long[name][1] / short[name][1]:14.2f}")


if __name__ == "__main__":
    main()
