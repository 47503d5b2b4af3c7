"""Regions and times of the verifier, as Markdown tables.

    python benchmarks/verification.py files LOOP.json ... [--budget S]
    python benchmarks/verification.py plants|neurons|states|large [--budget S | --work W]
    python benchmarks/verification.py check [CERTIFICATE ...]

It runs on one core, and budgets count CPU seconds, so that other work does not change the result.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from sigi_common.locations import shipped
from sigi_model.loop import Loop
from sigi_model.loop_file import load_loop
from sigi_verification.certificate import Certificate, certificate_document
from sigi_verification.checker.claim import check_certificate
from sigi_verification.diagnosis import Obstruction, find_target
from sigi_verification.region import Region
from sigi_verification.search.budget import Budget
from sigi_verification.search.circle import circle_link
from sigi_verification.search.condition import centred
from sigi_verification.search.lyapunov import first_guess
from sigi_verification.verdict import Verdict
from sigi_verification.verify import verify
from sigi_verification.volume import box_share, volume


def row(*cells: object) -> None:
    """Print a row of a table."""
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print("|", " | ".join(texts), "|", flush=True)


def heading(*cells: str) -> None:
    """Print the head of a table."""
    row(*cells)
    print("|---" * len(cells) + "|")


def timed_verify(
    loop: Loop, budget: float, work: float | None = None
) -> tuple[Verdict, float, float, float]:
    """Return the verdict, and the seconds to a first region, to 90 % of the last, and in all."""
    start, regions = time.process_time(), []

    def check_and_note(*arguments: Any) -> Region:
        region = check_certificate(*arguments)
        regions.append((time.process_time() - start, region))
        return region

    with patch("sigi_verification.verify.check_certificate", check_and_note):
        verdict = verify(loop, budget=budget, work=work)
    total = time.process_time() - start
    if not regions:
        return verdict, np.nan, np.nan, total
    sizes = np.array([volume(r.shape, loop.state_limits, 10_000).value for _, r in regions])
    return verdict, regions[0][0], regions[np.argmax(sizes >= 0.9 * sizes[-1])][0], total


def circle(loop: Loop, budget: float) -> tuple[Region | None, float]:
    """Return the region of the circle-criterion LMI alone, checked exactly, and its seconds."""
    start, rest = time.process_time(), find_target(loop)
    if isinstance(rest, Obstruction):
        return None, 0.0
    axes, rate = first_guess(centred(loop, rest.centre), loop.state_limits)
    link, region = circle_link(loop, rest, axes, rate, Budget(budget, timed=True)), None
    if link:
        proof = {"kind": "chain", "links": [link]}
        region = check_certificate(Certificate("linear", loop, None, rest.centre, proof))
    return region, time.process_time() - start


def least_trace(region: Region) -> float:
    """Return the least trace of P among the region's ellipsoids x' P x <= 1."""
    return min(float(np.sum(np.linalg.inv(part.axes) ** 2)) for part in region.shape.cover)


def converging(loop: Loop, rest: np.ndarray) -> float:
    """Return the share of 1,000 states of the box that come to rest in simulation."""
    box = loop.state_limits
    states = np.random.default_rng(0).uniform(-box, box, (1000, len(box)))
    for _ in range(1000):
        states = np.clip(loop.step(states), -1e9 * box, 1e9 * box)
    return float((np.abs(states - rest) < 1e-2 * box).all(axis=1).mean())


def files(paths: list[Path], budget: float) -> None:
    """Compare with the circle criterion, and with a file's ``published`` region."""
    heading(
        *("loop", "volume", "least trace P", "first (s)", "90 % (s)", "all (s)"),
        *("circle: volume", "trace P", "time (s)", "published: volume", "trace P"),
    )
    for path in paths:
        loop, notes = load_loop(path), json.loads(path.read_text()).get("published") or {}
        verdict, *times = timed_verify(loop, budget)
        ours = (verdict.reason, "")
        if verdict.region is not None:
            ours = (
                f"{verdict.volume:.4g} +- {verdict.volume_error:.1g}",
                least_trace(verdict.region),
            )
        region, seconds = circle(loop, budget)
        baseline = (region.shape.cover[0].volume, least_trace(region)) if region else ("none", "")
        theirs = notes.get("roa") or {}
        area = (
            float(np.pi / np.linalg.det(theirs["P"]) ** 0.5)
            if len(theirs.get("P", ())) == 2
            else ""
        )
        row(path.stem, *ours, *times, *baseline, seconds, area, theirs.get("trace_P", ""))


def shares(
    loops: Iterable[tuple[str, Loop]], budget: float, work: float | None, baseline: bool
) -> None:
    """Compare the certified share of the box with the share that converges."""
    heading(
        *(
            "loop",
            "network",
            "converges (%)",
            "certified (%)",
            "safe (%)",
            "check (s)",
            "size (MB)",
        ),
        *("first (s)", "90 % (s)", "all (s)"),
        *(("circle (%)", "time (s)") if baseline else ()),
    )
    for name, loop in loops:
        verdict, *times = timed_verify(loop, budget, work)
        network = "-".join(map(str, loop.network.widths)) + " " + loop.network.activation
        cells: list[object] = ["", verdict.reason, "", "", ""]
        if verdict.region is not None:
            cells = [100 * converging(loop, verdict.region.equilibrium), 100 * verdict.box_share]
            start = time.process_time()
            check_certificate(verdict.certificate)
            cells += [100 * verdict.safe_box_share, time.process_time() - start]
            cells.append(len(json.dumps(certificate_document(verdict.certificate))) / 1e6)
        if baseline:
            region, seconds = circle(loop, budget)
            share = 100 * box_share(region.shape, loop.state_limits).value if region else "none"
            times += [share, seconds]
        row(name, network, *cells, *times)


def generated(table: str) -> Iterable[tuple[str, Loop]]:
    """Yield the named loops of a table."""
    from verification_loops import LARGE, PLANTS, pendulum, trained

    if builders := {"plants": PLANTS, "large": LARGE}.get(table):
        yield from ((name, build()) for name, build in builders.items())
        return
    sizes = [(2, 16), (4, 16)] if table == "states" else [(4, 8), (4, 32)]
    for activation in ("relu", "tanh"):
        for states, width in sizes:
            yield f"{states} states", trained(pendulum(states), activation, (width, width))


def check(paths: list[Path]) -> None:
    """Run ``sigi check`` in a new process with no remembered verdict."""
    heading("certificate", "size (MB)", "CPU time (s)", "peak memory (MB)")
    for path in paths or sorted(shipped("controllers").glob("*/certificate.*.json")):
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "sigi_cli", "check", str(path)]
            environment = os.environ | {"SIGI_CACHE": cache}
            child = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
            _, status, usage = os.wait4(child.pid, 0)
        seconds = "refused" if status else usage.ru_utime + usage.ru_stime
        name = f"{path.parent.name}/{path.name}"
        row(name, path.stat().st_size / 1e6, seconds, round(usage.ru_maxrss * 1024 / 1e6))


def main() -> None:
    """Print one table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("files", "plants", "neurons", "states", "large", "check"))
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--budget", type=float, default=20.0, help="CPU seconds for each loop")
    parser.add_argument("--work", type=float, help="counted work for each generated loop")
    parser.add_argument("--circle", action="store_true", help="add the baseline to generated loops")
    options = parser.parse_args()
    if options.table == "check":
        return check(options.paths)
    import cvxpy  # noqa: F401  (its second of loading belongs to no loop)

    one_core = patch("sigi_common.cluster.usable_cores", lambda: 1)
    with one_core, patch("time.monotonic", time.process_time):
        if options.table == "files":
            files(options.paths, options.budget)
        else:
            shares(generated(options.table), options.budget, options.work, options.circle)


if __name__ == "__main__":
    main()
