"""Sigi's own physics: the paper's equations, on wheels that roll without slip."""

import math

import numpy as np

from sigi_driver.samples import Vector
from sigi_model.robot.physics import inertias
from sigi_model.robot.settings import Robot
from sigi_sim import motion
from sigi_sim.motion import PITCH, PITCH_RATE, SPEED, TRAVEL, YAW, YAW_RATE
from sigi_sim.world import AIRBORNE, CLAMPED, World


class RollingWorld(World):
    """A world whose state is ``vector``, as ``motion`` lays it out."""

    def __init__(self, truth: Robot, random: np.random.Generator, compiled: bool) -> None:
        super().__init__(truth, random)
        self.vector = np.zeros(motion.STATE_SIZE)
        self.vector[PITCH] = self.hand
        values = motion.constants(truth)
        self._advance = motion.compiled_advance() if compiled else motion.interpreted_advance
        self._known = np.array([values[name] for name in motion.FIELDS]) if compiled else values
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
    def state(self) -> tuple[float, float, float, float]:
        """The distance travelled, its rate, the pitch from the balance point, and its rate."""
        entry = self.vector.item
        speed = 0.0 if self.support == AIRBORNE else entry(SPEED)
        return self._pose()[0], speed, entry(PITCH), entry(PITCH_RATE)

    @property
    def yaw(self) -> float:
        """The heading (rad), which does not wrap."""
        return self._pose()[1]

    @property
    def lying(self) -> bool:
        """Whether the body leans as far as the floor lets it."""
        return abs(self.vector.item(PITCH)) >= self.truth.simulator.lying_pitch

    def set_support(self, support: int) -> None:
        """Put the wheels on the floor, in the air or in a clamp. Each stops them."""
        travel, yaw = self._lifted_at = self._pose()
        self._spun = (self.vector.item(TRAVEL) - travel, self.vector.item(YAW) - yaw)
        if support != self.support:
            self.vector[[SPEED, YAW_RATE]] = 0.0
        self.support = support

    def push(self, impulse: float) -> None:
        """Strike the CoG horizontally (N s, positive forward). A hand absorbs it."""
        if math.isnan(self.hand):
            mass, inertia, moment = inertias(self.truth.physics.model_dump())
            cosine = math.cos(self.vector[PITCH])
            tipping = impulse * self.truth.body.cog_height * cosine
            if self.support == CLAMPED:
                self.vector[PITCH_RATE] += tipping / inertia
            else:
                matrix = [[mass, moment * cosine], [moment * cosine, inertia]]
                self.vector[[SPEED, PITCH_RATE]] += np.linalg.solve(matrix, [impulse, tipping])

    def turn_wheels(self, left: float, right: float) -> None:
        """Turn the wheels at once by these angles (rad)."""
        wheel = self.truth.wheel
        self.vector[TRAVEL] += wheel.radius * (left + right) / 2
        self.vector[YAW] += wheel.radius * (right - left) / wheel.track

    def shafts(self) -> tuple[float, float]:
        """Return the angles of the left and right motor shafts (rad), positive forward."""
        travel, yaw, pitch, *_, left_gap, right_gap = self.vector.tolist()
        wheel, ratio = self.truth.wheel, self.truth.motor.gear_ratio
        rolled, split = travel / wheel.radius - pitch, yaw * wheel.track / (2 * wheel.radius)
        return ratio * (rolled - split + left_gap), ratio * (rolled + split + right_gap)

    def inertial(self) -> tuple[Vector, Vector]:
        """Return the angular velocity and the specific force at the IMU, in the body frame."""
        _, _, pitch, speed, turn, rate, forward, yawing, pitching, _, _ = self.vector.tolist()
        if self.support == AIRBORNE:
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

    def _move(self, left: float, right: float, span: float) -> None:
        self._advance(self.vector, self._known, left, right, self.support, self.hand, span)

    def _pose(self) -> tuple[float, float]:
        """Return the distance travelled (m) and the yaw (rad)."""
        if self.support == AIRBORNE:
            return self._lifted_at
        return self.vector.item(TRAVEL) - self._spun[0], self.vector.item(YAW) - self._spun[1]
