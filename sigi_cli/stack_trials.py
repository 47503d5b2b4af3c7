"""One run of an experiment, made through the ROS stack."""

import os
import sys
from pathlib import Path
from typing import Literal

from sigi_analysis.experiment import Trial
from sigi_cli.output import notice
from sigi_common.errors import RefusalError
from sigi_model.robot.operation import Control
from sigi_model.robot.settings import Robot
from sigi_nodes.bringup.session import running
from sigi_nodes.transport.client import Stack
from sigi_sim.task import IMPULSE, PUSH_TIME

_PATIENCE = 120.0  # s, for a calibration beyond its own time, or for a slow simulation


def stack_trial(
    target: Literal["sim", "robot"], config: Path | None, robot: Robot, trial: Trial
) -> None:
    """Bring the stack up with a recorder, run the trial's task, and bring it down."""
    notice(f"{trial.bag.name}: starting" + ("; keep the robot still" if target == "robot" else ""))
    drivers = target == "robot" and robot.hardware.kind == "ros"
    with running(
        target,
        controller=trial.controller,
        config=config,
        record=trial.bag,
        # So that no other stack's services answer; but a robot's drivers are where they are.
        namespace="" if drivers else f"experiment_{os.getpid()}",
        seed=trial.seed if target == "sim" else 0,
        task=trial.task,
        physics=robot.simulator.physics if target == "sim" else None,
    ) as stack:
        waiting = robot.estimator.calibration_time + _PATIENCE
        if target == "robot":
            stack.wait_for_mode("ready", waiting)
            _arm_by_hand(stack)
        status = stack.wait_for("control", lambda now: float(now["balanced_seconds"]) > 0, waiting)
        if status["mode"] == "balancing":
            _begin_task(stack, robot.control, trial)
        status = _balance_for(stack, trial.duration)
        if status["mode"] != "balancing":
            notice(f"{trial.bag.name}: ended early ({status['message']})")
        stack.disarm()


def _begin_task(stack: Stack, limits: Control, trial: Trial) -> None:
    if trial.task == "tracking":
        stack.track()
    elif trial.task == "push":
        stack.set("sim", push=IMPULSE if trial.impulse is None else trial.impulse)
        if _balance_for(stack, PUSH_TIME)["mode"] == "balancing":
            stack.push()
    elif trial.task == "circle":
        check = stack.check

        def repeat_command() -> None:
            check()
            stack.drive(limits.max_speed, limits.max_turn_rate)

        # The first command waits for its subscriber; the others go out whenever we wait.
        repeat_command()
        stack.check = repeat_command


def _balance_for(stack: Stack, seconds: float) -> dict[str, str]:
    """Return the status of ``control`` once it has balanced this long in all, or has stopped."""

    def over(now: dict[str, str]) -> bool:
        return now["mode"] != "balancing" or float(now["balanced_seconds"]) >= seconds

    return stack.wait_for("control", over, 10 * seconds + _PATIENCE)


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
