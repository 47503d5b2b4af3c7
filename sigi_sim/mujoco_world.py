"""MuJoCo's physics: a free body in three dimensions, on tyres that can slip."""

import logging
import math

import mujoco
import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError
from sigi_common.scalars import clipped
from sigi_driver.samples import Vector
from sigi_model.robot.settings import Robot
from sigi_sim.mujoco_model import BUMPER, SIDES, TYRES, longest_step, model_xml
from sigi_sim.world import CLAMPED, ROLLING, World

_LONGEST_SPAN = 0.01  # s between looks at the path, and between moves of the hand
_HAND_SPEED = 2.5  # rad/s
_NEARLY_LYING = 0.01  # rad
_REMEDY = "check the units of body, wheel and motor, or use --physics sigi"


class MujocoWorld(World):
    """A world whose mechanics and sensors are MuJoCo's ``model`` and ``data``."""

    def __init__(self, truth: Robot, random: np.random.Generator) -> None:
        super().__init__(truth, random)
        # MuJoCo would write its warnings to a file in the working directory.
        mujoco.set_mju_user_warning(logging.getLogger("mujoco").warning)
        try:
            self.model = mujoco.MjModel.from_xml_string(model_xml(truth, self.cog_offset))
        except ValueError as error:
            problem = f"is refused by MuJoCo ({str(error).splitlines()[0]})"
            raise InputError("robot.yaml", "", problem, _REMEDY) from None
        self.data = mujoco.MjData(self.model)
        self._step = longest_step(truth)
        self._body = self.model.body("body").id
        self._travel = self._yaw = self._pitch = 0.0
        self._grip = math.nan  # the pitch that the hand has reached
        self._sensed = False
        self._stand_at(self.hand)
        self._set_fixtures()

    @property
    def state(self) -> tuple[float, float, float, float]:
        """The distance travelled, its rate, the pitch from the balance point, and its rate."""
        vx, vy, _, _, rate = self.data.qvel[:5].tolist()
        return self._travel, vx * math.cos(self._yaw) + vy * math.sin(self._yaw), self._pitch, rate

    @property
    def yaw(self) -> float:
        """The heading (rad), which does not wrap."""
        return self._yaw

    @property
    def lying(self) -> bool:
        """Whether the body leans as far as the floor lets it."""
        return abs(self._pitch) >= self.truth.simulator.lying_pitch - _NEARLY_LYING

    def set_support(self, support: int) -> None:
        """Put the wheels on the floor, in the air or in a clamp. Each change stops them."""
        if support != self.support:
            self.support = support
            self._stand_at(self._pitch)
            self._set_fixtures()

    def push(self, impulse: float) -> None:
        """Strike the CoG horizontally (N s). A hand absorbs it."""
        if math.isnan(self.hand):
            model, data = self.model, self.data
            self._follow_hand(0.0)
            self._sense()
            blow = impulse * np.array([math.cos(self._yaw), math.sin(self._yaw), 0.0])
            momentum, change = np.zeros(model.nv), np.zeros((1, model.nv))
            cog = data.xipos[self._body]
            mujoco.mj_applyFT(model, data, blow, np.zeros(3), cog, self._body, momentum)
            mujoco.mj_solveM(model, data, change, momentum[None])
            data.qvel += change[0]
            self._sensed = False

    def turn_wheels(self, left: float, right: float) -> None:
        """Turn the wheels at once by these angles (rad). The body stays where it is."""
        for side, angle in zip(SIDES, (left, right), strict=True):
            self.data.joint(f"{side}_motor").qpos += angle
        self._set_fixtures()

    def shafts(self) -> tuple[float, float]:
        """Return the angles of the motor shafts (rad)."""
        *_, left, right = self._sense()
        ratio = self.truth.motor.gear_ratio
        return ratio * left, ratio * right

    def inertial(self) -> tuple[Vector, Vector]:
        """Return the angular velocity and the specific force at the IMU, in the body frame."""
        wx, wy, wz, ax, ay, az, _, _ = self._sense()
        return (wx, wy, wz), (ax, ay, az)

    def _sense(self) -> list[float]:
        if not self._sensed:  # a step leaves the sensors as they were before it
            mujoco.mj_forward(self.model, self.data)
            self._sensed = True
        readings: list[float] = self.data.sensordata.tolist()
        return readings

    def _move(self, left: float, right: float, span: float) -> None:
        parts = max(1, math.ceil(span / _LONGEST_SPAN - 1e-6))
        steps = max(1, math.ceil(span / parts / self._step - 1e-6))
        self.model.opt.timestep = span / parts / steps
        self.data.ctrl[:] = left, right
        for _ in range(parts):
            self._follow_hand(span / parts)
            x, y = self.data.qpos[:2].tolist()
            mujoco.mj_step(self.model, self.data, steps)
            self._follow_path(x, y)
        self._sensed = False
        if self.data.warning.number.any():  # MuJoCo has put the robot back where it began
            raise InputError("robot.yaml", "", "makes MuJoCo's simulation unstable", _REMEDY)

    def _follow_path(self, x: float, y: float) -> None:
        """Add the step from (x, y) to the distance travelled, and unwrap the angles."""
        now_x, now_y, _, w, i, j, k = self.data.qpos[:7].tolist()
        # The heading is taken from the axle, so that it is valid at every pitch.
        yaw = math.atan2(2 * (w * k - i * j), 1 - 2 * (i * i + k * k))
        pitch = math.atan2(2 * (w * j - i * k), 1 - 2 * (i * i + j * j)) - self.cog_offset
        turned = math.remainder(yaw - self._yaw, math.tau)
        heading = self._yaw + turned / 2
        self._travel += (now_x - x) * math.cos(heading) + (now_y - y) * math.sin(heading)
        self._yaw += turned
        self._pitch += math.remainder(pitch - self._pitch, math.tau)

    def _follow_hand(self, span: float) -> None:
        if math.isnan(self.hand) != math.isnan(self._grip):
            lying = self.truth.simulator.lying_pitch
            if math.isnan(self.hand) and self.support == ROLLING and abs(self._pitch) > lying:
                self._stand_at(math.copysign(lying, self._pitch))  # or it would start underground
            self._set_fixtures()
        if not math.isnan(self.hand):
            self._grip += clipped(self.hand - self._grip, _HAND_SPEED * span)
            self.data.mocap_quat[0] = self._attitude(self._grip)

    def _stand_at(self, pitch: float) -> None:
        """Put the robot at rest, with its axle level and at the height of the wheels' radius."""
        self.data.qpos[2:7] = self.truth.wheel.radius, *self._attitude(pitch)
        self.data.qvel[:] = 0.0
        self._pitch = pitch

    def _set_fixtures(self) -> None:
        """Let the hand and the clamps take hold where the robot is, and choose the contacts.

        A lifted robot is not moved: the floor is taken away.
        """
        model, data, held = self.model, self.data, not math.isnan(self.hand)
        mujoco.mj_kinematics(model, data)
        self._grip = self._pitch if held else math.nan
        data.mocap_pos[0] = *data.qpos[:2], self.truth.wheel.radius
        data.mocap_quat[0] = self._attitude(self._pitch)
        for index, side in enumerate(SIDES, start=1):
            wheel = data.body(side)
            data.mocap_pos[index], data.mocap_quat[index] = wheel.xpos, wheel.xquat
        data.eq_active[:] = held, self.support == CLAMPED, self.support == CLAMPED
        touching = (TYRES if self.support == ROLLING else 0) | (0 if held else BUMPER)
        model.geom("floor").conaffinity = touching
        self._sensed = False

    def _attitude(self, pitch: float) -> Array:
        quaternion = np.empty(4)
        mujoco.mju_euler2Quat(quaternion, [self._yaw, pitch + self.cog_offset, 0.0], "zyx")
        return quaternion
