"""The tasks by which a controller is measured, on a real or a simulated rig."""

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
from sigi_sim.simulator import LARGEST_PUSH

PAPER_TASKS = ("regulation", "tracking")
TASKS = (*PAPER_TASKS, "push", "circle")
DURATION = 40.0  # s
PUSH_TIME = 2.0  # s after arming
IMPULSE = 0.1  # N s, which brings the paper's robot to its velocity limit
_COLUMNS = 16


def check_task(task: str, duration: float, impulse: float | None, simulated: bool = True) -> None:
    """Raise an ``InputError`` unless the task can be run for this time and with this impulse."""
    if task not in TASKS:
        raise InputError("task", "", f"is {quoted(task)}", f"use one of {', '.join(TASKS)}")
    if task != "push":
        if impulse is not None:
            raise InputError("--impulse", "", "belongs to the push task", "add --task push")
    elif not simulated:
        remedy = "run it on the simulator, or push the robot by hand during regulation"
        raise InputError("--task", "", "is push, which only a simulator can deliver", remedy)
    elif duration <= PUSH_TIME:
        problem = f"is {duration:g}, but the push comes after {PUSH_TIME:g} s"
        raise InputError("--duration", "", problem, "allow a few seconds more")
    elif impulse is not None and not abs(impulse) <= LARGEST_PUSH:
        remedy = f"give N s within +-{LARGEST_PUSH:g}, positive forward"
        raise InputError("--impulse", "", f"is {impulse:g}", remedy)


def run_task(
    rig: Rig,
    task: str,
    duration: float = DURATION,
    on_record: Callable[[Record], None] | None = None,
    impulse: float | None = None,
) -> Run:
    """Calibrate, arm, run a task for ``duration`` seconds and disarm.

    ``regulation`` stands, and ``tracking`` runs the paper's manoeuvre. ``push`` stands, and after
    ``PUSH_TIME`` strikes the CoG horizontally with ``impulse`` (N s, positive forward; by default
    ``IMPULSE``). ``circle`` commands ``control.max_speed`` and ``control.max_turn_rate``.
    ``on_record`` sees every tick.
    """
    control, limits, sample_time = rig.tick.control, rig.robot.control, rig.robot.sample_time
    simulator = rig.simulator if isinstance(rig, SimulatedRig) else None
    check_task(task, duration, impulse, simulator is not None)
    rig.calibrate(on_record)
    answer = control.arm()
    if not answer.accepted:
        raise RefusalError(f"the robot cannot be armed: {answer.message}")
    rows, start = array("d"), None
    try:
        if task == "tracking":
            control.track()
        for index in range(max(1, round(duration / sample_time))):
            if task == "push" and simulator and index == round(PUSH_TIME / sample_time):
                simulator.push(IMPULSE if impulse is None else impulse)
            record = rig.step()
            if on_record is not None:
                on_record(record)
            estimate, command = record.estimate, record.command
            if record.mode is not Mode.BALANCING:
                break
            if estimate is not None and command.reference is not None:
                if task == "circle":
                    control.drive(limits.max_speed, limits.max_turn_rate, 0, estimate.stamp)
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


def simulate_run(
    robot: Robot,
    law: Law,
    task: str,
    seed: int,
    duration: float = DURATION,
    impulse: float | None = None,
) -> Run:
    """Run a task on a freshly drawn simulated robot."""
    return run_task(SimulatedRig(robot, law, seed), task, duration, impulse=impulse)
