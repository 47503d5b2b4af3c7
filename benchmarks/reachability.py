"""Proofs of loops as written, beside what a simulation from random states of the box shows.

    python benchmarks/reachability.py LOOP.json ... --work 20

Times are processor seconds. The simulated shares take the nominal parameters, and test the limits
only at the samples.
"""

import argparse
import time

import numpy as np

from sigi_common.arrays import Array
from sigi_model.controller_folder import load_controller
from sigi_model.loop import Loop
from sigi_verification.trust import check
from sigi_verification.verify import verify


def simulated_shares(loop: Loop, equilibrium: Array, count: int = 4000) -> tuple[float, float]:
    """Return the shares of the box that converge, and that also keep the limits."""
    box = loop.plant.state_box
    states, kept = box.sample(np.random.default_rng(0), count), np.ones(count, dtype=bool)
    converged = safe = 0
    with np.errstate(all="ignore"):
        for _ in range(3000):
            kept &= loop.plant.constraints.kept(states)
            distance = np.abs((states - equilibrium) / box.half_widths).max(axis=1)
            converged += np.count_nonzero(distance < 1e-3)
            safe += np.count_nonzero(kept & (distance < 1e-3))
            going = (distance >= 1e-3) & (distance < 1e3)
            if not going.any():
                break
            states, kept = loop.step(states[going]), kept[going]
    return converged / count, safe / count


def main() -> None:
    """Print one row for each loop."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("loops", nargs="+")
    parser.add_argument("--work", type=float, default=20.0)
    arguments = parser.parse_args()
    print("| loop | safe volume; simulated | box share; simulated | verify | check |")
    for name in arguments.loops:
        loop, start = load_controller(name).loop, time.process_time()
        verdict = verify(loop, work=arguments.work)
        middle = time.process_time()
        if not verdict.certified:
            print(f"| {name} | {verdict.reason} |", flush=True)
            continue
        check(verdict.certificate)
        times = f"{middle - start:.0f} s | {time.process_time() - middle:.1f} s"
        converging, safe = simulated_shares(loop, verdict.region.equilibrium)
        box = np.prod(2 * loop.plant.state_box.half_widths)
        volumes = f"{box * verdict.safe_box_share:.3g}; {box * safe:.3g}"
        shares = f"{100 * verdict.box_share:.3g} %; {100 * converging:.3g} %"
        print(f"| {name} | {volumes} | {shares} | {times} |", flush=True)


if __name__ == "__main__":
    main()
