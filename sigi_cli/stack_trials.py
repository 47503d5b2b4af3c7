"""One run of an experiment, made through the ROS stack."""

import os
import sys
from pathlib import Path
from typing import Literal

from sigi_analysis.experiment import Trial
from sigi_cli.output import notice
from sigi_common.errors import RefusalError
from sigi_model.robot.settings import Robot
from sigi_nodes.bringup.session import running
from sigi_nodes.transport.client import Stack

_PATIENCE = 120.0  # s, for a calibration beyond its own time, or for a slow simulation


def stack_trial(
    target: Literal["sim", "robot"], config: Path | None, robot: Robot, trial: Trial
) -> None:
    """Bring the stack up with a recorder, run the trial's task, and bring it down."""
    notice(f"{trial.bag.name}: starting" + ("; keep the robot still" if target == "robot" else ""))
    with running(
        target,
        controller=trial.controller,
        config=config,
        record=trial.bag,
        namespace=f"experiment_{os.getpid()}",  # so that no other stack's services answer
        seed=trial.seed if target == "sim" else 0,
    ) as stack:
        waiting = robot.estimator.calibration_time + _PATIENCE
        if target == "robot":
            stack.wait_for_mode("ready", waiting)
            _arm_by_hand(stack)
        status = stack.wait_for("control", lambda now: float(now["balanced_seconds"]) > 0, waiting)
        if trial.task == "tracking" and status["mode"] == "balancing":
            stack.track()

        def over(now: dict[str, str]) -> bool:
            return now["mode"] != "balancing" or float(now["balanced_seconds"]) >= trial.duration

        status = stack.wait_for("control", over, 10 * trial.duration + _PATIENCE)
        if status["mode"] != "balancing":
            notice(f"{trial.bag.name}: ended early ({status['message']})")
        stack.disarm()


def _arm_by_hand(stack: Stack) -> None:
    while True:
        notice("Hold the robot upright on the floor, press Enter, and let go once it balances.")
        if not sys.stdin.readline():
            raise RefusalError("nobody pressed Enter; run the experiment from a terminal")
        try:
            stack.arm()
            return
        except RefusalError as refusal:
            notice(f"Not armed: {refusal}.")
