"""Driving the motors in the supervisor's bench state, on the robot or the simulator."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import RefusalError
from sigi_common.progress import Progress, silent
from sigi_estimator.estimator import Estimate
from sigi_model.robot.settings import Robot
from sigi_runtime.rig import Rig
from sigi_runtime.supervisor import Mode
from sigi_runtime.tick import Record
from sigi_sim.rig import SimulatedRig

PROMPTS = {
    "motor": (
        "Turn the robot upside down and wedge its body, so that it cannot rock and both wheels "
        "turn freely. Keep fingers, hair and cables away from the wheels."
    ),
    "body": (
        "Stand the robot up and clamp both wheels to the table, so that only the body can swing. "
        "Hold the body upright and quite still, with your hand on a support. Let go when told to, "
        "and be ready to catch it when the bar is full."
    ),
}
COLUMNS = ("t", "u_left", "u_right", "left", "right", "gx", "gy", "gz", "ax", "ay", "az")

Drive = Callable[[int, Estimate], tuple[float, float]]
"""From a tick's number and its estimate to the left and right terminal volts."""


def posed_simulation(experiment: str, robot: Robot, seed: int = 0) -> SimulatedRig:
    """Return a simulated robot that is held as the experiment's prompt asks."""
    rig = SimulatedRig(robot, seed=seed)
    if experiment == "motor":
        rig.simulator.turn_upside_down()
    else:
        rig.simulator.clamp_wheels(rig.simulator.state[2])
    rig.simulator.advance(3.0)
    return rig


@dataclass(frozen=True)
class Bench:
    """A rig, and who is told what happens on it."""

    rig: Rig
    progress: Progress = silent
    on_record: Callable[[Record], None] | None = None

    def calibrate(self) -> None:
        """Measure the gyro's bias, for which the robot must be still."""
        self.progress("calibrating: keep the robot still", 0.0)
        self.rig.calibrate(self.on_record)
        self.progress("calibrating: keep the robot still", 1.0)

    def run(self, stage: str, drive: Drive, ticks: int, max_pitch: float | None = None) -> Array:
        """Drive for so many ticks, and return a row of ``COLUMNS`` for each."""
        control, robot = self.rig.tick.control, self.rig.robot
        seconds = ticks * robot.sample_time
        # Late ticks stretch the run; the bench is left as soon as the signal ends.
        allowed = max(seconds, min(1.1 * seconds + 1, robot.safety.bench_time))
        rows: list[tuple[float, ...]] = []
        tick = 0
        answer = control.bench(lambda estimate: drive(tick, estimate), allowed, max_pitch)
        if not answer.accepted:
            raise RefusalError(f"the {stage} cannot start: {answer.message}")
        try:
            for tick in range(ticks):
                record = self.rig.step()
                if self.on_record:
                    self.on_record(record)
                if record.mode is not Mode.BENCH:
                    when = f"{tick * robot.sample_time:.1f} s"
                    raise RefusalError(f"the {stage} was stopped after {when}: {control.reason}")
                if (imu := record.imu) and (wheels := record.wheels):
                    driven = (*self.rig.tick.motors.applied, wheels.left, wheels.right)
                    rows.append((imu.stamp * 1e-9, *driven, *imu.gyro, *imu.accel))
                if tick % 100 == 0:
                    self.progress(stage, tick / ticks)
        finally:
            control.disarm()
            self.rig.tick.motors.stop()
        self.progress(stage, 1.0)
        return np.array(rows)
