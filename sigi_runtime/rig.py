"""The loop without ROS, one paced tick at a time: for tests, identification and experiments."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from sigi_common.errors import InputError, RefusalError
from sigi_control.laws import Law
from sigi_driver.devices import Devices
from sigi_driver.i2c import i2c_devices
from sigi_driver.reserved_bus import reserved_bus
from sigi_model.robot.settings import Robot
from sigi_runtime.guardian import Guardian
from sigi_runtime.tick import Record, Tick

_PATIENCE = 30.0  # s that a calibration may take beyond its own time


class Rig:
    """A tick on the wall clock."""

    def __init__(self, robot: Robot, tick: Tick) -> None:
        self.robot = robot
        self.tick = tick
        self._period = round(robot.sample_time * 1e9)
        self._due = 0
        self._epoch = time.time_ns() - time.monotonic_ns()

    def now(self) -> int:
        """Return the wall clock's time as the ticks are stamped (ns)."""
        return time.monotonic_ns() + self._epoch

    def step(self) -> Record:
        """Wait for the next sample, and run one tick. Ticks that were missed are dropped."""
        now = time.monotonic_ns()
        if now < self._due:
            time.sleep((self._due - now) / 1e9)
            now = time.monotonic_ns()
        on_time = now - self._due < self._period // 2
        self._due = (self._due if on_time else now) + self._period
        return self.tick.step(now + self._epoch)

    def calibrate(self, on_record: Callable[[Record], None] | None = None) -> None:
        """Tick until the gyro is calibrated and the loop is healthy."""
        allowed = self.robot.estimator.calibration_time + _PATIENCE
        for _ in range(round(allowed / self.robot.sample_time)):
            record = self.step()
            if on_record is not None:
                on_record(record)
            if record.estimate and record.estimate.calibrated and self.tick.control.healthy:
                return
        estimator, control = self.tick.estimator, self.tick.control
        reason = estimator.status if control.healthy else control.reason
        raise RefusalError(f"no calibration within {allowed:g} s: {reason}")


@contextmanager
def rig_of(
    robot: Robot,
    opening: AbstractContextManager[Devices],
    law: Law | None = None,
    guardian: Guardian | None = None,
) -> Iterator[Rig]:
    """Open a robot's devices, and yield their loop. The motors are at zero on leaving."""
    with opening as devices:
        tick = Tick(devices, robot, law, guardian=guardian)
        try:
            yield Rig(robot, tick)
        finally:
            tick.motors.stop()


@contextmanager
def real_rig(robot: Robot, law: Law | None = None) -> Iterator[Rig]:
    """Open a Balboa on ``hardware.bus`` under a guardian. The motors are at zero on leaving."""
    path = robot.hardware.bus
    if robot.hardware.kind != "balboa":
        remedy = "use sigi_nodes.loop.hardware.open_rig, which also opens ROS drivers"
        raise InputError("robot.yaml", "hardware.kind", f"is {robot.hardware.kind}", remedy)
    with (
        Guardian(path, robot) as guardian,
        reserved_bus(path) as bus,
        rig_of(robot, nullcontext(i2c_devices(bus, robot)), law, guardian) as rig,
    ):
        yield rig
