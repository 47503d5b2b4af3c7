"""Where the robot should be: standing, on the paper's manoeuvre, or following velocity commands."""

import math
from typing import NamedTuple

from sigi_estimator.estimator import Estimate
from sigi_model.robot.settings import Robot

_SETTLED = 1e-5  # in SI units, of every state
_NEARLY_STILL = 0.005  # m/s
_YAW_LEASH = 1.0  # rad


class Reference(NamedTuple):
    """A state, and the feedforward volts: for both motors, and added right and taken left."""

    position: float
    velocity: float
    pitch: float
    pitch_rate: float
    yaw: float
    yaw_rate: float
    voltage: float = 0.0
    turn_voltage: float = 0.0

    @property
    def state(self) -> tuple[float, float, float, float]:
        """The four states of the planar model."""
        return self.position, self.velocity, self.pitch, self.pitch_rate


def _towards(value: float, goal: float, step: float) -> float:
    return goal if abs(goal - value) <= step else value + math.copysign(step, goal - value)


class References:
    """Generates one reference a sample.

    Each is a trajectory of the linear model, so the error from it obeys the very loop that a
    certificate is about.
    """

    def __init__(self, robot: Robot) -> None:
        # Here, so that a node that only reads a ``Reference`` loads neither SciPy nor CasADi.
        from sigi_control.feedforward import feedforward, manoeuvre

        self._robot = robot
        # Plain floats: on a cold cache, one call into numpy costs more than all of this arithmetic.
        model, (states, voltages) = feedforward(robot), manoeuvre(robot)
        self._model = list(zip(*model.A.T.tolist(), model.B.tolist(), strict=True))
        self._speed_gain, self._cruise = model.speed_gain.tolist(), model.cruise
        self._manoeuvre = list(zip(*states.T.tolist(), voltages.tolist(), strict=True))
        geared = robot.motor.gear_ratio * robot.motor.constant
        self._volts_per_turn_rate = geared * robot.wheel.track / (2 * robot.wheel.radius)
        self.hold(0.0, 0.0)

    @property
    def tracking(self) -> bool:
        """Whether the manoeuvre is running."""
        return self._index is not None

    def hold(self, position: float, yaw: float) -> None:
        """Stand here, and forget every command."""
        self._state = [position, 0.0, 0.0, 0.0]
        self._standing: Reference | None = Reference(position, 0.0, 0.0, 0.0, yaw, 0.0)
        self._start, self._speed = position, 0.0
        self._yaw, self._turn_rate = yaw, 0.0
        self._wanted, self._expiry = (0.0, 0.0), 0
        self._index: int | None = None

    def track(self) -> bool:
        """Start the manoeuvre from where the reference stands; return False if it is moving."""
        moving = any(self._wanted) or self._speed or self._turn_rate
        if self.tracking or moving or abs(self._state[1]) > _NEARLY_STILL:
            return False
        self.hold(self._state[0], self._yaw)
        self._index = 0
        return True

    def drive(self, speed: float, turn_rate: float, stamp: int) -> None:
        """Aim for these rates until they time out. Any but zero take over from the manoeuvre."""
        limits = self._robot.control
        self._wanted = (
            _towards(0.0, speed, limits.max_speed),
            _towards(0.0, turn_rate, limits.max_turn_rate),
        )
        self._expiry = stamp + round(limits.command_timeout * 1e9)
        if speed or turn_rate:
            self._standing = None
            if self.tracking:
                self._speed = self._state[1]
                self._index = None

    def step(self, estimate: Estimate, now: int) -> Reference:
        """Return this sample's reference."""
        if self._index is not None:
            return self._follow_manoeuvre(self._index)
        if self._standing is not None:
            return self._standing
        if now > self._expiry:
            self._wanted = (0.0, 0.0)
        return self._follow_commands(estimate)

    def _follow_manoeuvre(self, index: int) -> Reference:
        position, velocity, pitch, rate, voltage = self._manoeuvre[index]
        position += self._start
        if index + 1 < len(self._manoeuvre):
            self._index = index + 1
            self._state = list(self._manoeuvre[index + 1][:4])
            self._state[0] += self._start
        else:
            self.hold(position, self._yaw)
        return Reference(position, velocity, pitch, rate, self._yaw, 0.0, voltage)

    def _follow_commands(self, estimate: Estimate) -> Reference:
        robot, gain, dt = self._robot, self._speed_gain, self._robot.sample_time
        position, velocity, pitch, rate = self._state
        speed, turn_rate = self._wanted
        # The reference waits for a robot that is held up, which would otherwise race after it.
        if math.copysign(1, speed) * (position - estimate.position) > robot.limits.position:
            speed = 0.0
        if math.copysign(1, turn_rate) * (self._yaw - estimate.yaw) > _YAW_LEASH:
            turn_rate = 0.0
        speed = _towards(self._speed, speed, robot.control.max_acceleration * dt)
        error = (velocity - speed, pitch, rate)
        voltage = self._cruise * speed + gain[0] * error[0] + gain[1] * pitch + gain[2] * rate
        turning = self._volts_per_turn_rate * self._turn_rate
        reference = Reference(
            position, velocity, pitch, rate, self._yaw, self._turn_rate, voltage, turning
        )
        self._state = [
            a * position + b * velocity + c * pitch + d * rate + e * voltage
            for a, b, c, d, e in self._model
        ]
        self._speed = speed
        self._yaw += dt * self._turn_rate
        limit = robot.control.max_turn_acceleration * dt
        self._turn_rate = _towards(self._turn_rate, turn_rate, limit)
        if not (any(self._wanted) or speed or self._turn_rate) and math.hypot(*error) < _SETTLED:
            self.hold(position, self._yaw)
        return reference
