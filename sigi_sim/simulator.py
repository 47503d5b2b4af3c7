"""The simulated robot, behind an I2C bus, and what can be done to it."""

import math
from collections.abc import Callable
from random import Random

import numpy as np

from sigi_common.errors import InputError, quoted
from sigi_common.extras import require_extras
from sigi_model.robot.settings import Robot
from sigi_sim.balboa_chip import BalboaChip
from sigi_sim.bus import TRANSFER_FAULTS, SimulatedBus
from sigi_sim.lsm6_chip import Lsm6Chip
from sigi_sim.rolling_world import RollingWorld
from sigi_sim.supply import Supply
from sigi_sim.world import AIRBORNE, CLAMPED, ROLLING, World

FAULTS = (*TRANSFER_FAULTS, "board_reset", "imu_reset", "imu_freeze")
LARGEST_PUSH = 10.0  # N s
_LOOK_EVERY = 0.005  # s, for the watchdog and the supply


class Simulator:
    """A seeded robot that moves only in ``advance``.

    It starts upright in a hand, which lets go when the motors are first driven.
    """

    def __init__(self, robot: Robot, seed: int = 0, compiled: bool = True) -> None:
        """Unless ``compiled``, it is lighter and starts sooner, but barely keeps real time."""
        random = np.random.default_rng(seed)
        self.truth = robot.as_simulated()
        self.world = world = _new_world(self.truth, random, compiled)
        self.pushes: list[float] = []  # every impulse so far, for a recording
        self.imu = Lsm6Chip(world, random)
        self.on_drive: Callable[[tuple[float, float]], None] | None = None
        """Told the terminal volts whenever the board is commanded new ones."""
        self.board = BalboaChip(world, self._drive)
        self.bus = SimulatedBus(self.truth.hardware, self.board, self.imu, lambda: world.time)
        self.bus.on_hang = self.advance
        self.deadbands = world.deadbands
        self.cog_offset = world.cog_offset
        effects = self.truth.simulator
        self._supply = Supply(world) if effects.supply_drain or effects.supply_resistance else None
        self._delays = effects.delay_range
        self._board_timing = Random(seed)  # apart, so that the latency changes no other draw

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self.world.time

    @property
    def state(self) -> tuple[float, float, float, float]:
        """The true position, velocity, pitch from the balance point, and pitch rate."""
        return self.world.state

    @property
    def yaw(self) -> float:
        """The true yaw."""
        return self.world.yaw

    @property
    def fallen(self) -> bool:
        """Whether the body lies on the floor."""
        return self.world.lying and math.isnan(self.world.hand)

    @property
    def voltages(self) -> tuple[float, float]:
        """The volts on the left and right terminals, positive forward."""
        return self.world.voltages

    def advance(self, seconds: float) -> None:
        """Let time pass."""
        age = min(self._board_timing.uniform(0, self.truth.simulator.count_age), seconds)
        self._run(seconds - age)
        if age > 0:
            counted = self.world.shafts()
            self._run(age)
            left, right = self.world.shafts()
            self.board.uncounted = (left - counted[0], right - counted[1])

    def push(self, impulse: float) -> None:
        """Strike the CoG horizontally (N s, positive forward)."""
        self.world.push(_within("impulse", impulse, LARGEST_PUSH))
        self.pushes.append(impulse)

    def hold(self, pitch: float = 0.0) -> None:
        """Hold the robot on the floor at a pitch, until its motors are driven. Allow 2 s."""
        self._handle(ROLLING, pitch)

    def release(self) -> None:
        """Let go. A robot that was in the air is put down first."""
        if self.world.support == AIRBORNE:
            self.world.set_support(ROLLING)
        self.world.hand = math.nan

    def lift(self, pitch: float | None = None) -> None:
        """Hold the robot in the air, at its present pitch unless another is given."""
        self._handle(AIRBORNE, self.state[2] if pitch is None else pitch)

    def turn_upside_down(self) -> None:
        """Hold the robot with its wheels up. Allow 3 s."""
        self._handle(AIRBORNE, math.pi)

    def clamp_wheels(self, pitch: float = 0.0) -> None:
        """Clamp the wheels, and hold the body at a pitch until the motors are driven."""
        self._handle(CLAMPED, pitch)

    def turn_wheels(self, left: float, right: float) -> None:
        """Turn the wheels forward by hand, at once, by these angles (rad)."""
        self.world.turn_wheels(_within("left", left, 1.0), _within("right", right, 1.0))

    def press(self, button: int, down: bool = True) -> None:
        """Press or release button 0, 1 or 2 (A, B or C)."""
        self.board.buttons[button] = bool(down)

    def inject(self, kind: str, count: int | None = 1) -> None:
        """Cause one of ``FAULTS``, for ``count`` transfers; with None, until ``mend``."""
        if kind not in FAULTS:
            raise InputError("fault", "", f"is {quoted(kind)}", f"use one of {', '.join(FAULTS)}")
        if kind == "board_reset":
            self.board.reset()
        elif kind == "imu_reset":
            self.imu.reset()
        elif kind == "imu_freeze":
            self.imu.frozen = True
        elif count is None or count > 0:
            self.bus.faults[kind] = math.inf if count is None else count

    def mend(self) -> None:
        """End every fault."""
        self.bus.faults.clear()
        self.imu.frozen = False

    def _run(self, seconds: float) -> None:
        watchdog = self.truth.simulator.watchdog
        steps = math.ceil(seconds / _LOOK_EVERY) if watchdog or self._supply else 1
        for _ in range(steps):
            self.world.advance(seconds / steps)
            if watchdog:
                self.board.watch(self.bus.now)
            if self._supply:
                self._supply.update()

    def _handle(self, support: int, pitch: float) -> None:
        self.world.hand = _within("pitch", pitch, math.tau)
        self.world.set_support(support)

    def _drive(self, voltages: tuple[float, float]) -> None:
        self.world.drive(voltages, self.imu.sampled_at + self._board_timing.uniform(*self._delays))
        if self.on_drive is not None:
            self.on_drive(voltages)


def _new_world(truth: Robot, random: np.random.Generator, compiled: bool) -> World:
    if truth.simulator.physics == "sigi":
        return RollingWorld(truth, random, compiled)
    require_extras("mujoco")
    from sigi_sim.mujoco_world import MujocoWorld

    return MujocoWorld(truth, random)


def _within(name: str, value: float, limit: float) -> float:
    if not abs(value) <= limit:
        raise InputError(name, "", f"is {quoted(value)}", f"keep it within +-{limit:g}")
    return float(value)
