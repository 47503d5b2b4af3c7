"""The robust region of a controller as the effects are added one at a time."""

import argparse

from sigi_model.controller_folder import load_controller
from sigi_model.robot.config import load_robot
from sigi_verification.search.local_stability import CERTAIN
from sigi_verification.search.robust import assumptions_for
from sigi_verification.verify import verify_robust


def main() -> None:
    """Print one row for each set of effects; every figure is from a checked certificate."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("controller", nargs="?", default="default")
    parser.add_argument("--budget", type=float, default=300, help="seconds for each row")
    parser.add_argument("--rows", type=int, nargs="+", default=[1, 2, 3, 4], choices=[1, 2, 3, 4])
    options = parser.parse_args()
    robot, loop = load_robot(), load_controller(options.controller).loop
    everything = assumptions_for(robot)
    certain = {"uncertainty": CERTAIN}
    rows = [
        ("nonlinear dynamics", certain | {"delay": False, "velocity_cutoff": None}),
        ("and the velocity filter", certain | {"delay": False}),
        ("and the delay", certain),
        ("and the parameters", {}),
    ]
    print(
        "| effects | share of the box | share of the wanted errors | seconds |\n|---|---|---|---|"
    )
    for name, changes in (rows[number - 1] for number in options.rows):
        assumptions = everything.model_copy(update=changes)
        verdict = verify_robust(loop, robot, budget=options.budget, assumptions=assumptions)
        if verdict.certificate is None:
            print(f"| {name} | none: {verdict.reason} | | {verdict.seconds:.0f} |", flush=True)
            continue
        borne = verdict.certificate.assumptions["errors"]["deadband"] / everything.errors.deadband
        print(
            f"| {name} | {verdict.box_share:.2%} | {borne:.0%} | {verdict.seconds:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
