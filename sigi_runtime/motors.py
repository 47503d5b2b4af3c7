"""The motor stage: the last gate before the motors' driver."""

import errno
import math

from sigi_control.command import Command
from sigi_driver.bus import explain
from sigi_driver.devices import Motors
from sigi_model.robot.settings import Robot
from sigi_runtime.guardian import Guardian

_WATCH_PERIOD = 0.05  # s


class MotorStage:
    """Writes commands that are fresh, finite and guarded, and zero in place of any other.

    After a ``problem`` it holds the motors at zero until it is commanded zero, so that a robot
    which has been let go never lurches back to life.
    """

    def __init__(self, motors: Motors, robot: Robot, guardian: Guardian | None = None) -> None:
        self.problem = ""
        self.errors = 0
        self.applied = (0.0, 0.0)
        self._motors = motors
        self._watch_every = max(1, round(_WATCH_PERIOD / robot.sample_time))
        self._count = 0
        self._guardian = guardian
        self._cap = robot.limits.terminal_voltage
        self._timeout = round(robot.safety.timeout * 1e9)
        self._failing_since: int | None = None
        self._failure = ""
        self._running = True  # whoever drove them before may have left them so
        self.stop()

    @property
    def supply(self) -> float | None:
        """The volts for which commands are scaled."""
        return self._motors.supply

    @property
    def warning(self) -> str:
        """What will soon be a problem, if anything."""
        return self._motors.warning

    def write(self, command: Command, now: int) -> None:
        """Put a command on the motors."""
        left, right = command.left, command.right
        if left == 0.0 and right == 0.0:
            self.problem = ""
        elif not self.problem:
            if not math.isfinite(left + right):
                self.problem = "the motor command is not finite"
            elif abs(now - command.stamp) > self._timeout:
                self.problem = f"the motor command is {(now - command.stamp) / 1e6:.0f} ms old"
            elif self._guardian is not None:
                self.problem = self._guardian.beat(driving=True)
        self.problem = self.problem or self._motors.problem
        written = self._set(0.0, 0.0) if self.problem else self._set(left, right)
        if written:
            self._failing_since = None
        elif self._failing_since is None:
            self._failing_since = now
        elif now - self._failing_since >= self._timeout / 2:
            self.problem = self._failure
        # While a zero has not got through, the guardian hears nothing, and so tries as well.
        if self._guardian is not None and not self._running:
            complaint = self._guardian.beat(driving=False)
            self.problem = self.problem or complaint
        if written and self._count % self._watch_every == 0:
            try:  # after the write, so that it delays no command
                self._motors.watch()
            except OSError:
                self.errors += 1
        self._count += 1

    def stop(self) -> None:
        """Set the motors to zero now."""
        if self._set(0.0, 0.0) and self._guardian is not None:
            self._guardian.beat(driving=False)

    def _set(self, left: float, right: float) -> bool:
        self._running = self._running or left != 0.0 or right != 0.0
        for _ in ("first try", "second try"):
            try:
                self.applied = self._motors.set_voltages(left, right, self._cap)
            except OSError as error:
                self.errors += 1
                self._failure = f"lost the motors: {explain(error)}"
                if error.errno in (errno.ETIMEDOUT, errno.EBUSY):  # too slow to try again
                    break
            else:
                self._running = left != 0.0 or right != 0.0
                return True
        return False
