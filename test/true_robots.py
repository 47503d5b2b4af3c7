"""Thousands of nonlinear robots at once, built without any of the checker's matrices."""

from itertools import product

import numpy as np

from sigi_estimator.estimator import Estimator
from sigi_model.linearisation import zero_order_hold
from sigi_model.robot.dynamics import continuous_model
from sigi_model.robot.observer_design import design_observer
from sigi_model.robot.physics import accelerations, motor_torque

# The errors of the voltage, the distance rolled, the pitch and the pitch rate; the gap at the
# next sample, which the proof lets move in any way; and the error of the balance point.
CHANNELS = 6


def variants(uncertainty, inside=16, seed=0):
    """Parameter factors by name, and delays in samples: every corner, then some from inside."""
    shares = uncertainty.model_dump()
    corners = [(*signs, delay) for *signs, delay in product(*[(-1, 1)] * 4, (0, 0.5, 1))]
    drawn = np.random.default_rng(seed).uniform([-1, -1, -1, -1, 0], 1, (inside, 5))
    *signs, delays = np.vstack([corners, drawn]).T
    return {name: 1 + shares[name] * sign for name, sign in zip(shares, signs, strict=True)}, delays


def rates(values, states, voltage):
    torque = motor_torque(values, states, voltage)
    forward, pitching = accelerations(values, states, torque, np.sin, np.cos)
    return np.array([states[1], forward, states[3], pitching])


def moved(values, states, voltage, span):
    """Take one step of the classical Runge-Kutta method."""
    first = rates(values, states, voltage)
    second = rates(values, states + span / 2 * first, voltage)
    third = rates(values, states + span / 2 * second, voltage)
    fourth = rates(values, states + span * third, voltage)
    return states + span / 6 * (first + 2 * (second + third) + fourth)


def held(robot, span):
    """[A B] of the nominal linear model over a time."""
    return np.hstack(zero_order_hold(*continuous_model(robot.physics), span))


class Fleet:
    """Robots that start with no earlier input and the estimator settled. One a column."""

    def __init__(self, robot, loop, states, factors, delays):
        self.loop, self.states, self.delays = loop, states.T.copy(), delays
        self.values = robot.physics.model_dump()
        self.values |= {name: self.values[name] * factor for name, factor in factors.items()}
        self.radius, self.period = robot.wheel.radius, robot.sample_time
        self.inputs = np.zeros((2, len(states)))  # the latest, and the one before
        self.peaks, self.gap, self.limit = np.abs(self.states), 0.0, robot.input_limit
        self.estimate, self.residual = self.states, 0.0
        self._estimator, self._observer = Estimator(robot), None
        if robot.estimator.observer:
            self._observer, self._prior = design_observer(robot), self.states
            delay = self._observer.delay
            self._ahead, self._onward = held(robot, delay), held(robot, self.period - delay)
        rolled, rolling = self.states[:2] - self.radius * self.states[2:]
        for age in range(0 if self._observer else 100, 0, -1):
            self._estimator._filter_rolling(rolled - rolling * age * self.period, self.period)

    def step(self, errors=(0.0,) * CHANNELS, reference=0.0, feedforward=0.0):
        """Sense, control and move for one sample."""
        position, _, pitch, rate = self.states
        rolled = position - self.radius * (pitch - self.gap) + errors[1]
        pitch, rate = pitch + errors[2] + errors[5], rate + errors[3]
        measured = np.array([rolled + self.radius * pitch, pitch, rate])
        if self._observer:
            surprise = measured - self._prior[[0, 2, 3]]
            corrected = self._prior[:2] + np.array(self._observer.gain) @ surprise
            self.residual = measured[0] - corrected[0]
            self.estimate = self._ahead @ np.vstack([corrected, pitch, rate, self.inputs[0]])
        else:
            speed = self._estimator._filter_rolling(rolled, self.period) + self.radius * rate
            self.estimate = np.array([measured[0], speed, pitch, rate])
        feedback = self.loop.control((self.estimate - reference).T)[:, 0]
        voltage = np.clip(feedback + feedforward, -self.limit, self.limit)
        self.inputs = np.array([voltage, self.inputs[0]])
        if self._observer:
            self._prior = self._onward @ np.vstack([self.estimate, voltage])
        emf = self.values["motor_constant"] * self.values["gear_ratio"]
        lost, self.gap = emf * (errors[4] - self.gap) / self.period, errors[4]
        for applied, share in zip(self.inputs[::-1], (self.delays, 1 - self.delays), strict=True):
            span = share * self.period
            self.states = moved(self.values, self.states, applied + errors[0] - lost, span)
            self.peaks = np.maximum(self.peaks, np.abs(self.states))


def impulse_responses(robot, loop, rest, factors, delays, sizes, steps):
    """Each state's answer to one sample of each error, as (time, state, error, variant)."""
    repeated = {name: np.tile(factor, CHANNELS) for name, factor in factors.items()}
    starts = np.tile(rest, (CHANNELS * len(delays), 1))
    fleet, answers = Fleet(robot, loop, starts, repeated, np.tile(delays, CHANNELS)), []
    for step in range(steps):
        fleet.step(np.repeat(np.diag(sizes), len(delays), axis=1) * (step == 0))
        answers.append((fleet.states - rest[:, None]).reshape(4, CHANNELS, -1))
    return np.array(answers)
