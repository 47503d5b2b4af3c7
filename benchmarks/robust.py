"""The robust region of a controller, standing and driving. Every figure is from a checked proof."""

import argparse
import math
import time

from sigi_control.laws import lqr_loop
from sigi_model.controller_folder import load_controller
from sigi_model.robot.assumptions import assumptions_for
from sigi_model.robot.config import load_robot
from sigi_verification.checker.claim import check_certificate, robust_assumptions
from sigi_verification.verify import verify_robust


def main() -> None:
    """Print one row for a robot that stands, and one for a robot that may drive."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("controller", nargs="?", default="default")
    parser.add_argument("--work", type=float, default=300, help="for each row")
    options = parser.parse_args()
    robot, name = load_robot(), options.controller
    loop = lqr_loop(robot) if name == "lqr" else load_controller(name).loop
    everything = assumptions_for(robot)
    print("| aim | box | errors | speed | final set | check |\n|---|---|---|---|---|---|")
    for aim, wanted in (("standing", everything.standing), ("driving", everything)):
        verdict = verify_robust(loop, robot, work=options.work, assumptions=wanted)
        if verdict.certificate is None:
            print(f"| {aim} | none: {verdict.reason} |", flush=True)
            continue
        covered, start = robust_assumptions(verdict.certificate), time.process_time()
        final = check_certificate(verdict.certificate).final_set
        assert final is not None
        cells = (
            f"{verdict.box_share:.1%}",
            f"{covered.errors.deadband / wanted.errors.deadband:.0%}",
            f"{covered.driving.speed:.2f} m/s",
            f"{1e3 * final[0]:.0f} mm, {math.degrees(final[2]):.1f} deg",
            f"{time.process_time() - start:.1f} s",
        )
        print(f"| {aim} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
