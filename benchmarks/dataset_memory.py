"""Build a grid data set on the local cluster, and watch the memory of all its processes."""

import argparse
import resource
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from sigi_control.design_file import load_design
from sigi_model.robot.config import load_robot
from sigi_synthesis.datasets import GridSampling, RandomSampling, build_dataset


def main() -> None:
    """Print the size, the time and the peak memory."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=70, help="per axis; the paper has 39")
    parser.add_argument(
        "--easy", action="store_true", help="as many states and chunks, near the origin: quick"
    )
    options = parser.parse_args()
    me, peaks = psutil.Process(), {}

    def watch(stage: str = "", share: float = 0.0) -> None:
        for process in (me, *me.children(recursive=True)):
            with suppress(OSError):  # the kernel's high-water mark misses no peak between looks
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks[process.pid] = int(status.partition("VmHWM:")[2].split()[0]) / 1024

    design, start = load_design(load_robot().plant), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        grid = GridSampling(options.points)
        easy = RandomSampling(grid.count, scale=1e-4, chunk=2 * grid.chunk)
        sampling = easy if options.easy else grid
        dataset = build_dataset(design, sampling, folder=Path(folder), progress=watch)
        wall = time.perf_counter() - start
        count = sum(len(voltages) for _, voltages in dataset.chunks())
        disk = sum(path.stat().st_size for path in dataset.folder.iterdir()) / 2**20
    watch()
    usage = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    cpu = sum(part.ru_utime + part.ru_stime for part in usage)
    print(
        f"{count} states, {disk:.0f} MB on disk, {wall:.0f} s of wall and {cpu:.0f} s of CPU time"
    )
    print(f"Peak memory, summed over {len(peaks)} processes: {sum(peaks.values()):.0f} MB")


if __name__ == "__main__":
    main()
