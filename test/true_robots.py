"""Thousands of nonlinear robots at once, built without any of the checker's matrices."""

from itertools import product

import numpy as np

from sigi_estimator.estimator import Estimator
from sigi_model.robot.physics import accelerations, motor_torque

CHANNELS = 4  # errors of the voltage, the distance rolled, the pitch and the pitch rate


def variants(uncertainty, inside=16, seed=0):
    """Parameter factors by name, and delays in samples: every corner, then some from inside."""
    shares = uncertainty.model_dump()
    corners = [(*signs, delay) for *signs, delay in product(*[(-1, 1)] * 4, (0, 0.5, 1))]
    drawn = np.random.default_rng(seed).uniform([-1, -1, -1, -1, 0], 1, (inside, 5))
    *signs, delays = np.vstack([corners, drawn]).T
    return {name: 1 + shares[name] * sign for name, sign in zip(shares, signs, strict=True)}, delays


class Fleet:
    """Robots that start with no earlier input and the velocity filter settled. One a column."""

    def __init__(self, robot, loop, states, factors, delays):
        self.loop, self.states, self.delays = loop, states.T.copy(), delays
        self.values = robot.physics.model_dump()
        self.values |= {name: self.values[name] * factor for name, factor in factors.items()}
        self.radius, self.period = robot.wheel.radius, robot.sample_time
        self.inputs = np.zeros((2, len(states)))  # the latest, and the one before
        self.peaks = np.abs(self.states)
        self._estimator, self.history = Estimator(robot), []
        rolled, rolling = self.states[:2] - self.radius * self.states[2:]
        for age in range(100, 0, -1):
            self._filter(rolled - rolling * age * self.period)

    def _filter(self, rolled):
        speed = np.copy(self._estimator._filter_rolling(rolled, self.period))
        self.history = [(rolled, speed), *self.history[:1]]
        return speed

    def rates(self, states, voltage):
        torque = motor_torque(self.values, states, voltage)
        forward, pitching = accelerations(self.values, states, torque, np.sin, np.cos)
        return np.array([states[1], forward, states[3], pitching])

    def step(self, errors=(0.0,) * CHANNELS):
        """Sense, control and move for one sample."""
        position, _, pitch, rate = self.states
        rolled = position - self.radius * pitch + errors[1]
        pitch, rate = pitch + errors[2], rate + errors[3]
        speed = self._filter(rolled) + self.radius * rate
        estimate = np.column_stack([rolled + self.radius * pitch, speed, pitch, rate])
        self.inputs = np.array([self.loop.control(estimate)[:, 0], self.inputs[0]])
        for voltage, share in zip(self.inputs[::-1], (self.delays, 1 - self.delays), strict=True):
            self._move(voltage + errors[0], share * self.period)

    def _move(self, voltage, span):
        """Take one step of the classical Runge-Kutta method."""
        first = self.rates(self.states, voltage)
        second = self.rates(self.states + span / 2 * first, voltage)
        third = self.rates(self.states + span / 2 * second, voltage)
        fourth = self.rates(self.states + span * third, voltage)
        self.states = self.states + span / 6 * (first + 2 * (second + third) + fourth)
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
