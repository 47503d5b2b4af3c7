"""How much the MPC chatters on the simulated robot, for several tubes, beside the LQR."""

import argparse

import numpy as np

from sigi_control.laws import load_law
from sigi_control.mpc import mpc_feasible
from sigi_model.robot.config import load_robot
from sigi_sim.metrics import summarise
from sigi_sim.task import PAPER_TASKS, simulate_run
from sigi_synthesis.design import ensure_design

TUBES = ((0.815, 0.075), (0.98, 0.075), (0.98, 0.01), (0.99, 0.005))  # contraction, disturbance


def main() -> None:
    """Print one line per law and task."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--duration", type=float, default=40.0)
    options = parser.parse_args()

    cases = [("lqr", load_robot())]
    for contraction, disturbance in TUBES:
        tube = {"mpc.contraction": contraction, "mpc.disturbance": disturbance}
        cases.append(("mpc", load_robot().changed(tube)))
    for name, robot in cases:
        if name == "mpc":
            design = ensure_design(robot)
            box = np.random.default_rng(0).uniform(-1, 1, (50_000, 4)) * design.state_limits
            share = mpc_feasible(design, box).mean()
            print(
                f"mpc {robot.mpc.contraction} {robot.mpc.disturbance}: {design.K_tube[0, 0]:.0f} "
                f"V/m, {design.tightening[-1]:.2f} V, {share:.1%} feasible"
            )
        law = load_law(name, robot)
        for task in PAPER_TASKS:
            runs = [
                simulate_run(robot, law, task, s, options.duration) for s in range(options.runs)
            ]
            summary, steps = summarise(robot, runs), np.hstack([np.diff(r.feedback) for r in runs])
            print(
                f"  {name} {task:10} voltage step {np.sqrt(np.mean(steps**2)):.3f} V RMS, position "
                f"{1e3 * summary.rmse['position']:.1f} mm, "
                f"pitch rate {summary.rmse['pitch_rate']:.2f} rad/s, "
                f"{summary.falls} falls, {summary.limit_violations} violations"
            )


if __name__ == "__main__":
    main()
