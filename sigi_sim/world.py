"""The simulated robot as a physical thing, and what its sensors would feel."""

import math
from collections import deque

import numpy as np

from sigi_model.robot.settings import Robot
from sigi_sim import motion
from sigi_sim.motion import PITCH, PITCH_RATE, SPEED, TRAVEL, YAW, YAW_RATE

Vector = tuple[float, float, float]


class World:
    """One robot with its drawn imperfections. It starts held still by a hand."""

    def __init__(self, truth: Robot, random: np.random.Generator, compiled: bool) -> None:
        effects, draws = truth.simulator, random.uniform(-1, 1, 4).tolist()
        left, right = (truth.motor.deadband + effects.deadband_spread * d for d in draws[:2])
        self.truth = truth
        self.deadbands = (max(left, 0.0), max(right, 0.0))
        self.cog_offset = truth.body.cog_offset + effects.cog_offset_error * draws[2]
        self.time = 0.0
        self.voltages = (0.0, 0.0)
        self.support = motion.ROLLING
        self.hand = effects.initial_pitch * draws[3]
        self.vector = np.zeros(motion.STATE_SIZE)
        self.vector[PITCH] = self.hand
        self._advance = motion.compiled_advance() if compiled else motion.advance
        self._known = motion.constants(truth)
        self._pending: deque[tuple[float, tuple[float, float]]] = deque()
        self._effective = (0.0, 0.0)
        self._spun = (0.0, 0.0)  # travel and yaw that the wheels made in the air
        self._lifted_at = (0.0, 0.0)
        x, y, z = truth.estimator.imu_position
        height = truth.body.cog_height
        self._arm = (
            x - height * math.sin(self.cog_offset),
            y,
            z + height * math.cos(self.cog_offset),
        )

    @property
    def pose(self) -> tuple[float, float]:
        """The distance travelled (m) and the yaw (rad)."""
        if self.support == motion.AIRBORNE:
            return self._lifted_at
        return self.vector.item(TRAVEL) - self._spun[0], self.vector.item(YAW) - self._spun[1]

    def set_support(self, support: int) -> None:
        """Put the wheels on the floor, in the air or in a clamp. Each stops them."""
        travel, yaw = self._lifted_at = self.pose
        self._spun = (self.vector.item(TRAVEL) - travel, self.vector.item(YAW) - yaw)
        if support != self.support:
            self.vector[[SPEED, YAW_RATE]] = 0.0
        self.support = support

    def drive(self, voltages: tuple[float, float], when: float) -> None:
        """Put these volts on the terminals at a time, after all that are already under way."""
        self._pending.append((when, voltages))

    def advance(self, seconds: float) -> None:
        """Let time pass."""
        end = self.time + seconds
        while self._pending and self._pending[0][0] <= end:
            when, voltages = self._pending.popleft()
            self._run_until(when)
            (left, right), (low, high) = voltages, self.deadbands
            self.voltages = voltages
            self._effective = (
                left - max(-low, min(low, left)),
                right - max(-high, min(high, right)),
            )
            if (left or right) and self.support != motion.AIRBORNE:
                self.hand = math.nan
        self._run_until(end)

    def push(self, impulse: float) -> None:
        """Strike the CoG horizontally (N s, positive forward). A hand absorbs it."""
        if math.isnan(self.hand):
            mass, moment, inertia = self._known[3:6]
            cosine = math.cos(self.vector[PITCH])
            tipping = impulse * self.truth.body.cog_height * cosine
            if self.support == motion.CLAMPED:
                self.vector[PITCH_RATE] += tipping / inertia
            else:
                matrix = [[mass, moment * cosine], [moment * cosine, inertia]]
                self.vector[[SPEED, PITCH_RATE]] += np.linalg.solve(matrix, [impulse, tipping])

    def shafts(self) -> tuple[float, float]:
        """Return the angles of the left and right motor shafts (rad), positive forward."""
        travel, yaw, pitch, *_, left_gap, right_gap = self.vector.tolist()
        wheel, ratio = self.truth.wheel, self.truth.motor.gear_ratio
        rolled, split = travel / wheel.radius - pitch, yaw * wheel.track / (2 * wheel.radius)
        return ratio * (rolled - split + left_gap), ratio * (rolled + split + right_gap)

    def inertial(self) -> tuple[Vector, Vector]:
        """Return the angular velocity and the specific force at the IMU, in the body frame."""
        _, _, pitch, speed, turn, rate, forward, yawing, pitching, _, _ = self.vector.tolist()
        if self.support == motion.AIRBORNE:
            speed = turn = forward = yawing = 0.0
        sine, cosine = math.sin(pitch + self.cog_offset), math.cos(pitch + self.cog_offset)
        wx, wy, wz = -sine * turn, rate, cosine * turn
        dx, dy, dz = -sine * yawing - wz * rate, pitching, cosine * yawing + wx * rate
        (rx, ry, rz), gravity = self._arm, self.truth.body.gravity
        vx, vy, vz = wy * rz - wz * ry, wz * rx - wx * rz, wx * ry - wy * rx
        return (wx, wy, wz), (
            cosine * forward - sine * gravity + dy * rz - dz * ry + wy * vz - wz * vy,
            speed * turn + dz * rx - dx * rz + wz * vx - wx * vz,
            sine * forward + cosine * gravity + dx * ry - dy * rx + wx * vy - wy * vx,
        )

    def _run_until(self, time: float) -> None:
        if time > self.time:
            left, right = self._effective
            span, self.time = time - self.time, time
            self._advance(self.vector, self._known, left, right, self.support, self.hand, span)
