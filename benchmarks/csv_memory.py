"""The memory and processor time that reading a CSV log takes, as ratios to its size and NumPy's."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

_MEASURE = """
import sys, time
from pathlib import Path
import numpy as np
from sigi_analysis.estimation import read_imu_log
def memory(field):
    return 1024 * int(Path("/proc/self/status").read_text().partition(field)[2].split()[0])
path, before, start = Path(sys.argv[1]), memory("VmRSS:"), time.process_time()
{}
print((memory("VmHWM:") - before) / path.stat().st_size, time.process_time() - start)
"""


def measure(path: Path, statement: str = "read_imu_log(path)") -> tuple[float, float]:
    """Return a fresh process's growth in peak memory, in file sizes, and its seconds."""
    command = [sys.executable, "-c", _MEASURE.format(statement), str(path)]
    growth, seconds = subprocess.check_output(command, text=True).split()
    return float(growth), float(seconds)


def main() -> None:
    """Print a line for each way of writing one IMU log."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=360_000, help="an hour at 100 Hz by default")
    count = parser.parse_args().rows
    readings = np.random.default_rng(0).normal([0, 0, 0, 0, 0, 9.81], 0.01, (count, 6))
    rows = np.column_stack([np.arange(count) / 100, readings])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"

        def report(name: str, growth: float, seconds: float) -> None:
            size = path.stat().st_size / 2**20
            print(f"{name:20}{size:5.0f} MB: {growth:5.1f} times its size, {seconds:5.2f} s")

        for digits in (3, 6):
            np.savetxt(path, rows, f"%.{digits}f", ",", header="t,gx,gy,gz,ax,ay,az", comments="")
            report(f"{digits} decimals", *measure(path))
        report("  numpy.loadtxt", *measure(path, "np.loadtxt(path, delimiter=',', skiprows=1)"))
        path.write_text(path.read_text().replace(",", ";").replace(".", ","))
        report("with decimal commas", *measure(path))


if __name__ == "__main__":
    main()
