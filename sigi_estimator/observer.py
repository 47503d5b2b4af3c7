"""The observer: from measured states and applied voltages to the state that a law should see."""

import math
from collections.abc import Iterator, Sequence
from operator import length_hint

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
        if self._design is None or not math.isfinite(sum(measured.state)):
            return measured
        dt = math.inf if self._stamp is None else (measured.stamp - self._stamp) * 1e-9
        self._stamp = measured.stamp
        if 0 < dt <= LONGEST_STEP * self._period:
            self._state = self._corrected(measured, dt)
        else:
            self._state, self._voltage, self._gains = measured.state, 0.0, iter(())
            self.residual = 0.0
        self._predicted = _times(self._ahead, self._state, self._voltage)
        position, velocity, pitch, rate = self._predicted
        return Estimate(measured.stamp, position, velocity, pitch, rate, *measured[5:])

    def apply(self, left: float, right: float) -> None:
        """Take the terminal volts that answer the latest sample."""
        deadband = self._deadband
        voltage = (left - _clipped(left, deadband) + right - _clipped(right, deadband)) / 2
        self._voltage = voltage if math.isfinite(voltage) else 0.0

    def _corrected(self, measured: Estimate, dt: float) -> Sequence[float]:
        design, rate = self._design, measured.pitch_rate
        assert design is not None
        prior = _times(self._onward, self._predicted, self._voltage)
        if abs(late := dt - self._period) > 1e-12:
            slopes = _times(self._model, prior, self._voltage)
            prior = [entry + late * slope for entry, slope in zip(prior, slopes, strict=True)]
        # Only the slow part of the attitude filter's corrections is worth following.
        pitch = self._state[2] + dt * (self._state[3] + rate) / 2
        pitch += _clipped(measured.pitch - pitch, design.slew * dt)
        pitch = measured.pitch + _clipped(pitch - measured.pitch, design.leash)
        place = measured.position + self._radius * (pitch - measured.pitch)
        surprise = (place - prior[0], pitch - prior[2], rate - prior[3])
        position, velocity = (
            entry + a * surprise[0] + b * surprise[1] + c * surprise[2]
            for entry, (a, b, c) in zip(prior, next(self._gains, design.gain), strict=False)
        )
        self.residual = place - position
        if not abs(self.residual) <= design.gate:
            self.recoveries += 1
            position, velocity, self._gains = place, measured.velocity, iter(self._recovery)
        return position, velocity, pitch, rate


def _times(rows: Rows, state: Sequence[float], voltage: float) -> list[float]:
    position, velocity, pitch, rate = state
    return [
        a * position + b * velocity + c * pitch + d * rate + e * voltage for a, b, c, d, e in rows
    ]


def _clipped(value: float, limit: float) -> float:
    return limit if value > limit else -limit if value < -limit else value
