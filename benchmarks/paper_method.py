"""The region that the paper's method certifies as CPU time passes, beside the paper's own set Q."""

import argparse
import json
import time

import numpy as np

from sigi_model.controller_folder import SHIPPED, load_controller
from sigi_model.robot.config import load_robot
from sigi_verification.checker import sos
from sigi_verification.checker.equilibrium import prove_equilibrium
from sigi_verification.paper.ellipsoid import published_set
from sigi_verification.paper.search import BASES, proofs
from sigi_verification.search.budget import Budget
from sigi_verification.volume import box_share


def main() -> None:
    """Print one line for each proof found."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=SHIPPED, help="for the robot")
    parser.add_argument("--budget", type=float, default=300.0, help="seconds for each network")
    parser.add_argument("--basis", choices=BASES, default=BASES[-1])
    options = parser.parse_args()

    box = load_robot().state_limits
    published = published_set(box).volume / np.prod(2 * box)
    print(f"The paper's Q has {100 * published:.3f} % of the box's volume.")
    print("network  basis    kinks  CPU s  box share %      safe %  x paper  check s    kB")
    for name in options.networks:
        loop = load_controller(name).loop
        equilibrium = prove_equilibrium(loop, np.zeros(len(box)))
        start, budget = time.process_time(), Budget(options.budget, timed=True)
        for proof in proofs(loop, equilibrium, budget, basis=options.basis):
            found = time.process_time()
            sos.check(loop, equilibrium, proof)
            check = time.process_time() - found
            whole, safe = (box_share(shape, box) for shape in sos.shapes(loop, equilibrium, proof))
            kinks, size = len(proof["lyapunov"]) - len(box), len(json.dumps(proof)) / 1e3
            print(
                f"{name:8} {proof['basis']:8} {kinks:5} {found - start:6.1f}  "
                f"{100 * whole.value:.3f} +- {100 * whole.error:.3f}  {100 * safe.value:7.3f} "
                f"{whole.value / published:8.2f} {check:8.2f} {size:5.0f}",
                flush=True,
            )
            start += time.process_time() - found  # measuring is no part of the search
        print(f"{name:8} ended after {time.process_time() - start:.1f} CPU s")


if __name__ == "__main__":
    main()
