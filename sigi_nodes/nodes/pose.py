"""The estimate in the forms that ROS tools expect: odometry, transforms and an oriented IMU."""

from math import atan2, cos, sin
from typing import Any

from sigi_driver.samples import ImuSample, WheelSample
from sigi_estimator.estimator import Estimate
from sigi_logs.cdr import STAMP, Layout, doubles
from sigi_model.robot.settings import Robot
from sigi_nodes.nodes.description import WHEELS

_SECOND = 10**9


def quaternion(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    """Return x, y, z, w of the rotation by yaw, then pitch, then roll."""
    cr, sr, cp, sp = cos(roll / 2), sin(roll / 2), cos(pitch / 2), sin(pitch / 2)
    cy, sy = cos(yaw / 2), sin(yaw / 2)
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def roll_of(q: Any) -> float:
    """Return the roll of a geometry_msgs/Quaternion."""
    return atan2(2 * (q.w * q.x + q.y * q.z), 1 - 2 * (q.x * q.x + q.y * q.y))


class Pose:
    """Dead reckoning in the ``odom`` frame, whose origin is on the floor where the robot began.

    Covariances are zero, which in these messages means unknown.
    """

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._x = self._y = 0.0
        self._last: Estimate | None = None
        side = robot.wheel.track / 2
        unknown = [0.0] * 9
        self._imu = Layout(
            STAMP, "imu_link", doubles(4), unknown, doubles(3), unknown, doubles(3), unknown
        )
        self._odom = Layout(
            STAMP, "odom", "base_link", doubles(7), 4 * unknown, doubles(6), 4 * unknown
        )
        self._tf = Layout(
            3,
            *(STAMP, "odom", "base_link", doubles(7)),
            *(STAMP, "base_link", WHEELS[0], [0, side, 0], doubles(4)),
            *(STAMP, "base_link", WHEELS[1], [0, -side, 0], doubles(4)),
        )

    def update(self, estimate: Estimate) -> None:
        """Move along the chord between the last estimate and this one."""
        last, self._last = self._last or estimate, estimate
        distance, heading = estimate.position - last.position, (estimate.yaw + last.yaw) / 2
        self._x += distance * cos(heading)
        self._y += distance * sin(heading)

    def messages(
        self, imu: ImuSample, wheels: WheelSample, estimate: Estimate
    ) -> tuple[bytes, bytes, bytes]:
        """Serialise ``imu/data``, ``odom`` and ``/tf``."""
        stamp = divmod(estimate.stamp, _SECOND)
        pitch = estimate.pitch + self._robot.body.cog_offset
        turn = quaternion(estimate.roll, pitch, estimate.yaw)
        pose = (self._x, self._y, self._robot.wheel.radius, *turn)
        c, s, speed, yaw_rate = cos(pitch), sin(pitch), estimate.velocity, estimate.yaw_rate
        twist = (speed * c, 0.0, speed * s, -yaw_rate * s, estimate.pitch_rate, yaw_rate * c)
        left, right = ((0.0, sin(a / 2), 0.0, cos(a / 2)) for a in (wheels.left, wheels.right))
        return (
            self._imu.pack(stamp, turn, imu.gyro, imu.accel),
            self._odom.pack(stamp, pose, twist),
            self._tf.pack(stamp, pose, stamp, left, stamp, right),
        )

    def static_transforms(self, stamp: int) -> bytes:
        """Serialise ``/tf_static``."""
        place = [*self._robot.estimator.imu_position, 0, 0, 0, 1]
        return Layout(1, STAMP, "base_link", "imu_link", place).pack(divmod(stamp, _SECOND))
