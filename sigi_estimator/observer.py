"""The observer: from measured states and applied voltages to the state that a law should see."""

import math
from collections.abc import Iterator, Sequence
from operator import length_hint

from sigi_common.scalars import clipped
from sigi_common.tuples import named
from sigi_estimator.estimator import LONGEST_STEP, Estimate
from sigi_model.robot.closed_loop import linear_model, predictor
from sigi_model.robot.observer_design import design_observer, recovery_gains
from sigi_model.robot.settings import Robot

Rows = Sequence[Sequence[float]]


class StateObserver:
    """Runs the model with the applied voltage, and predicts to the time when the next one acts.

    Call ``step`` and then ``apply`` at each sample while the robot balances. After a pause it
    starts from the measured state. It also does so, with a Kalman filter's high initial gains,
    when the wheels are further from the model than errors explain: the robot is being pushed,
    lifted or held. Without ``estimator.observer`` it returns what it is given.
    """

    def __init__(self, robot: Robot) -> None:
        self.recoveries = 0
        """How often the model has been contradicted."""
        self.residual = 0.0
        """The measured position less the estimated one (m), at the latest sample."""
        self._design = design_observer(robot) if robot.estimator.observer else None
        self._period, self._radius = robot.sample_time, robot.wheel.radius
        self._deadband = robot.motor.deadband
        if self._design is not None:
            # Plain floats: on a cold cache, one call into numpy costs more than this arithmetic.
            self._model = linear_model(robot.physics).tolist()
            self._ahead, self._onward = (
                part.tolist() for part in predictor(robot.physics, self._design.delay)
            )
            self._slew, self._leash = self._design.slew, self._design.leash
            self._gain, self._gate = self._design.gain, self._design.gate
            self._recovery = [gain.tolist() for gain in recovery_gains(robot)]
        self._gains: Iterator[Rows] = iter(())
        self._stamp: int | None = None
        self._state: Sequence[float] = (0.0, 0.0, 0.0, 0.0)  # at the latest sample
        self._predicted: Sequence[float] = self._state
        self._voltage = 0.0

    @property
    def pitch(self) -> float:
        """Its pitch at the latest sample (rad), on whose error the robust proof has a bound."""
        return self._state[2]

    @property
    def voltage(self) -> float:
        """The mean voltage past the deadband (V) that was last applied."""
        return self._voltage

    @property
    def recovering(self) -> bool:
        """Whether its gains are still above the steady ones, which the robust proof is about."""
        return length_hint(self._gains) > 0

    def step(self, measured: Estimate) -> Estimate:
        """Return the estimate with its four planar states predicted over the nominal delay."""
        stamp, position, velocity, pitch, rate, yaw, yaw_rate, roll, calibrated = measured[:]
        if self._design is None or not math.isfinite(position + velocity + pitch + rate):
            return measured
        dt = math.inf if self._stamp is None else (stamp - self._stamp) * 1e-9
        self._stamp = stamp
        if 0.0 < dt <= LONGEST_STEP * self._period:
            self._state = self._corrected(position, velocity, pitch, rate, dt)
        else:
            self._state, self._voltage, self._gains = measured.state, 0.0, iter(())
            self.residual = 0.0
        self._predicted = _times(self._ahead, self._state, self._voltage)
        position, velocity, pitch, rate = self._predicted
        fields = (stamp, position, velocity, pitch, rate, yaw, yaw_rate, roll, calibrated)
        return named(Estimate, fields)

    def apply(self, left: float, right: float) -> None:
        """Take the terminal volts that answer the latest sample."""
        deadband = self._deadband
        voltage = (left - clipped(left, deadband) + right - clipped(right, deadband)) / 2.0
        self._voltage = voltage if math.isfinite(voltage) else 0.0

    def _corrected(
        self, travel: float, speed: float, tilt: float, rate: float, dt: float
    ) -> Sequence[float]:
        """Return the state, given the four measured ones."""
        prior = _times(self._onward, self._predicted, self._voltage)
        if abs(late := dt - self._period) > 1e-12:
            a, b, c, d = _times(self._model, prior, self._voltage)
            prior = (
                prior[0] + late * a,
                prior[1] + late * b,
                prior[2] + late * c,
                prior[3] + late * d,
            )
        # Only the slow part of the attitude filter's corrections is worth following.
        pitch = self._state[2] + dt * (self._state[3] + rate) / 2.0
        pitch += clipped(tilt - pitch, self._slew * dt)
        pitch = tilt + clipped(pitch - tilt, self._leash)
        place = travel + self._radius * (pitch - tilt)
        surprise = (place - prior[0], pitch - prior[2], rate - prior[3])
        gain = next(self._gains, self._gain)
        (a, b, c), (d, e, f) = gain[0], gain[1]
        position = prior[0] + a * surprise[0] + b * surprise[1] + c * surprise[2]
        velocity = prior[1] + d * surprise[0] + e * surprise[1] + f * surprise[2]
        self.residual = place - position
        if not abs(self.residual) <= self._gate:
            self.recoveries += 1
            position, velocity, self._gains = place, speed, iter(self._recovery)
        return position, velocity, pitch, rate


def _times(rows: Rows, state: Sequence[float], voltage: float) -> Sequence[float]:
    (position, velocity, pitch, rate), product = state, []
    for a, b, c, d, e in rows:
        product.append(a * position + b * velocity + c * pitch + d * rate + e * voltage)
    return product
