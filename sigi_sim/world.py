"""The simulated robot as a physical thing: what every physics engine has to provide."""

import math
from abc import ABC, abstractmethod
from collections import deque

import numpy as np

from sigi_common.scalars import clipped
from sigi_driver.samples import Vector
from sigi_model.robot.settings import Robot

# How the wheels are supported.
ROLLING, AIRBORNE, CLAMPED = range(3)


class World(ABC):
    """One robot with its drawn imperfections. It starts held still by a hand.

    This class has the electrical side: the delay, the supply and the deadbands. A subclass has the
    mechanics. Pairs are (left, right), and positive is forward.
    """

    def __init__(self, truth: Robot, random: np.random.Generator) -> None:
        effects, draws = truth.simulator, random.uniform(-1, 1, 4).tolist()
        left, right = (truth.motor.deadband + effects.deadband_spread * d for d in draws[:2])
        self.truth = truth
        self.deadbands = (max(left, 0.0), max(right, 0.0))
        self.cog_offset = truth.body.cog_offset + effects.cog_offset_error * draws[2]
        self.time = 0.0
        self.supply = truth.hardware.board.supply_voltage
        self.commanded = (0.0, 0.0)
        """The terminal volts if the supply were still ``supply_voltage``."""
        self.voltages = (0.0, 0.0)
        self.support = ROLLING
        self.hand = effects.initial_pitch * draws[3]
        """The pitch at which a hand holds the body, or NaN."""
        self._pending: deque[tuple[float, tuple[float, float]]] = deque()
        self._effective = (0.0, 0.0)
        self._supply_share = 1.0

    @property
    @abstractmethod
    def state(self) -> tuple[float, float, float, float]:
        """The distance travelled, its rate, the pitch from the balance point, and its rate."""

    @property
    @abstractmethod
    def yaw(self) -> float:
        """The heading (rad), which does not wrap."""

    @property
    @abstractmethod
    def lying(self) -> bool:
        """Whether the body leans as far as the floor lets it."""

    @abstractmethod
    def set_support(self, support: int) -> None:
        """Put the wheels on the floor, in the air or in a clamp. Each change stops them."""

    @abstractmethod
    def push(self, impulse: float) -> None:
        """Strike the CoG horizontally (N s). A hand absorbs it."""

    @abstractmethod
    def turn_wheels(self, left: float, right: float) -> None:
        """Turn the wheels at once by these angles (rad)."""

    @abstractmethod
    def shafts(self) -> tuple[float, float]:
        """Return the angles of the motor shafts (rad)."""

    @abstractmethod
    def inertial(self) -> tuple[Vector, Vector]:
        """Return the angular velocity and the specific force at the IMU, in the body frame."""

    @abstractmethod
    def _move(self, left: float, right: float, span: float) -> None:
        """Move on by ``span`` seconds, under these volts past the deadband."""

    def drive(self, voltages: tuple[float, float], when: float) -> None:
        """Command these volts at a time, after all that are already under way."""
        self._pending.append((when, voltages))

    def set_supply(self, volts: float) -> None:
        """Change the supply, and the terminal volts in proportion."""
        self.supply = volts
        self._supply_share = volts / self.truth.hardware.board.supply_voltage
        self._apply(self.commanded)

    def advance(self, seconds: float) -> None:
        """Let time pass."""
        end = self.time + seconds
        while self._pending and self._pending[0][0] <= end:
            when, voltages = self._pending.popleft()
            self._run_until(when)
            self._apply(voltages)
            if any(voltages) and self.support != AIRBORNE:
                self.hand = math.nan
        self._run_until(end)

    def _apply(self, commanded: tuple[float, float]) -> None:
        left, right = commanded[0] * self._supply_share, commanded[1] * self._supply_share
        low, high = self.deadbands
        self.commanded, self.voltages = commanded, (left, right)
        self._effective = (left - clipped(left, low), right - clipped(right, high))

    def _run_until(self, time: float) -> None:
        if time > self.time:
            span, self.time = time - self.time, time
            self._move(*self._effective, span)
