"""The MPC's labelling speed on the example plants beside CVXPY with Clarabel, in CPU time."""

import time
from pathlib import Path

import numpy as np
from mpc_peers import cvxpy_clarabel

from sigi_control.mpc import mpc_inputs
from sigi_model.plant_file import load_plant
from sigi_synthesis.design import compute_design

STATES = 20_000
PEER_STATES = 40


def main() -> None:
    """Print one line per plant."""
    for path in sorted((Path(__file__).parents[1] / "examples" / "plants").glob("*.yaml")):
        design = compute_design(load_plant(path))
        states = design.state_box.sample(np.random.default_rng(0), STATES)
        peer = cvxpy_clarabel(design)
        peer(states[0])  # both compile on first use
        mpc_inputs(design, states[:1])
        start = time.process_time()
        ours = mpc_inputs(design, states, threads=1)[:PEER_STATES, 0]
        middle = time.process_time()
        theirs = np.array([peer(state) for state in states[:PEER_STATES]])
        each, peers = (middle - start) / STATES, (time.process_time() - middle) / PEER_STATES
        error = np.nanmax(np.abs(ours - theirs)) / design.input_box.half_widths[0]
        print(f"{path.stem:16}{each * 1e6:8.1f} us {peers / each:7.0f} x   differs by {error:.0e}")


if __name__ == "__main__":
    main()
