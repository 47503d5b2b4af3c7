"""The paper's two tasks, on a real or a simulated rig."""

from array import array
from collections.abc import Callable

import numpy as np

from sigi_common.errors import InputError, RefusalError, quoted
from sigi_control.laws import Law
from sigi_model.robot.settings import Robot
from sigi_runtime.rig import Rig
from sigi_runtime.supervisor import Mode
from sigi_runtime.tick import Record
from sigi_sim.metrics import Run
from sigi_sim.rig import SimulatedRig

TASKS = ("regulation", "tracking")
DURATION = 40.0  # s
_COLUMNS = 16


def run_task(
    rig: Rig,
    task: str,
    duration: float = DURATION,
    on_record: Callable[[Record], None] | None = None,
) -> Run:
    """Calibrate, arm, run a task and disarm. ``on_record`` sees every tick."""
    if task not in TASKS:
        raise InputError("task", "", f"is {quoted(task)}", f"use {' or '.join(TASKS)}")
    control = rig.tick.control
    simulator = rig.simulator if isinstance(rig, SimulatedRig) else None
    rig.calibrate(on_record)
    answer = control.arm()
    if not answer.accepted:
        raise RefusalError(f"the robot cannot be armed: {answer.message}")
    rows, start = array("d"), None
    try:
        if task == "tracking":
            control.track()
        for _ in range(max(1, round(duration / rig.robot.sample_time))):
            record = rig.step()
            if on_record is not None:
                on_record(record)
            estimate, command = record.estimate, record.command
            if record.mode is not Mode.BALANCING:
                break
            if estimate is not None and command.reference is not None:
                start = estimate.stamp if start is None else start
                truth = estimate.state if simulator is None else simulator.state
                rows.extend(((estimate.stamp - start) / 1e9, *truth, *estimate.state))
                rows.extend(
                    (*command.reference.state, command.feedback, command.left, command.right)
                )
        fell, reason = control.mode is not Mode.BALANCING, control.reason
    finally:
        control.disarm()
        rig.tick.motors.stop()
    table = np.array(rows).reshape(-1, _COLUMNS)
    if len(table):
        table[:, [1, 5, 9]] -= table[0, [9 if simulator is None else 1, 9, 9]]
    time, states, estimates, references, feedback, voltages = np.hsplit(table, [1, 5, 9, 13, 14])
    return Run(time[:, 0], states, estimates, references, feedback[:, 0], voltages, fell, reason)


def simulate_run(robot: Robot, law: Law, task: str, seed: int, duration: float = DURATION) -> Run:
    """Run a task on a freshly drawn simulated robot."""
    return run_task(SimulatedRig(robot, law, seed), task, duration)
