"""Labelling speed beside other solvers, in CPU time. Peers: pip install daqp cvxpygen."""

import argparse
import time

import numpy as np
from mpc_peers import PEERS

from sigi_common.cluster import usable_cores
from sigi_control.design_file import load_design
from sigi_control.mpc import mpc_feasible, mpc_voltages, solve_mpc
from sigi_control.mpc.batch import neighbour_order
from sigi_model.robot.config import load_robot
from sigi_synthesis.mpc_reference import reference_mpc
from sigi_synthesis.sampling import GridSampling

RUN = 20  # neighbouring states in a row, so that peers which can warm-start do


def main() -> None:
    """Print one line per solver."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, default=200_000)
    parser.add_argument("--runs", type=int, default=50, help=f"of {RUN} states, for each peer")
    options = parser.parse_args()

    design = load_design(load_robot().plant)
    random = np.random.default_rng(0)
    states = random.uniform(-1, 1, (options.states, 4)) * design.state_limits
    states *= np.sign(states @ design.K_lqr.T)
    ordered = states[neighbour_order(design, states)]
    starts = np.linspace(0, len(states) - RUN - 1, options.runs).astype(int)
    runs = [ordered[start : start + RUN + 1] for start in starts]
    labels = np.array([[solve_mpc(design, state).voltage for state in run[1:]] for run in runs])

    seconds, notes = {}, {}
    for name, build in PEERS.items():
        try:
            law = build(design)
        except ModuleNotFoundError as error:
            print(f"{name}: skipped, {error.name} is not installed")
            continue
        spent, answers = 0.0, []
        for run in runs:
            law(run[0])  # the jump between runs is not timed
            start = time.process_time()
            answers.append([law(state) for state in run[1:]])
            spent += time.process_time() - start
        errors = np.abs(np.array(answers) - labels)
        seconds[name] = spent / labels.size
        notes[name] = (
            f"{np.isnan(errors).mean():.1%} failed, {(errors > 1e-4).mean():.1%} off by over 1e-4 V"
        )

    grid = GridSampling()
    chunks = range(-(-grid.solves // grid.chunk))
    jobs = {
        "Sigi, random states": (mpc_voltages, [states]),
        "Sigi, 1000 random states": (mpc_voltages, np.split(states[:20_000], 20)),
        "Sigi, the paper's grid": (mpc_voltages, [grid.states(design, i) for i in chunks]),
        "Sigi, feasibility test": (mpc_feasible, [states]),
    }
    for name, (function, batches) in jobs.items():
        start = time.process_time()
        count = sum(len(function(design, batch, threads=1)) for batch in batches)
        seconds[name] = (time.process_time() - start) / count
        notes[name] = f"{count} solves"  # a failure would have raised

    for name, each in seconds.items():
        ratio = seconds["CVXPY with Clarabel"] / each
        print(f"{name:28}{each * 1e6:9.1f} us {ratio:7.1f} x   {notes[name]}")

    start = time.perf_counter()
    voltages = mpc_voltages(design, states)
    wall = (time.perf_counter() - start) / len(states)
    gain = seconds["Sigi, random states"] / wall
    print(f"On {usable_cores()} cores: {wall * 1e6:.1f} us of wall time, {gain:.2f} x one core")
    sample, reference = slice(RUN * options.runs), reference_mpc(design)
    errors = np.abs(
        np.array([reference(x) for x in states[sample]], float)[:, 0] - voltages[sample]
    )
    print(f"Largest difference from the reference at {len(errors)} states: {errors.max():.1e} V")
    print(f"Feasible with hard limits: {mpc_feasible(design, states).mean():.1%} of the box")


if __name__ == "__main__":
    main()
