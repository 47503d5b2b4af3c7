"""Checks of the IMU's scale and of how it is mounted."""

import math
from collections.abc import Iterator

import numpy as np

from sigi_commissioning.doctor.finding import Finding
from sigi_commissioning.doctor.hands import Hands, watch
from sigi_common.arrays import Array
from sigi_model.robot.hardware import axes_matrix
from sigi_runtime.rig import Rig
from sigi_runtime.tick import Record

_CHECK = "IMU axes"
_AGAIN = "run 'sigi doctor' again, and follow its requests"
_ALIGNED = 0.85  # cosine of the angle within which a direction counts as an axis
_LEAST_TILT = 0.15  # rad


def _readings(records: list[Record]) -> Array:
    """Return a row of time, gyro and accelerometer for each sample."""
    samples = [record.imu for record in records if record.imu is not None]
    rows = [((s.stamp - samples[0].stamp) / 1e9, *s.gyro, *s.accel) for s in samples]
    return np.array(rows).reshape(-1, 7)


def _nearest_axis(vector: Array) -> Array | None:
    axis = np.sign(vector) * (np.abs(vector) > _ALIGNED * np.linalg.norm(vector))
    return axis if axis.any() else None


def check_axes(rig: Rig, hands: Hands) -> Iterator[Finding]:
    """Check gravity's size; with hands, also find which chip axes point forward, left and up."""
    upright = hands(rig, "stand")
    still = _readings(upright or watch(rig, 0.5))
    if not len(still):
        yield Finding("gravity", "problem", rig.tick.imu.problem, "switch the board off and on")
        return
    mean, gravity = still.mean(axis=0), rig.robot.body.gravity
    size = float(np.linalg.norm(mean[4:]))
    if abs(size - gravity) > 0.1 * gravity:
        remedy = "keep the robot still; if it was, check body.gravity or replace the IMU"
        yield Finding("gravity", "problem", f"reads {size:.2f} m/s^2, not {gravity:g}", remedy)
    else:
        yield Finding("gravity", "ok", f"{size:.2f} m/s^2")
    tilting = hands(rig, "tilt") if upright else None
    if tilting:
        yield _mounting(rig, mean, _readings(tilting))
    else:
        tilt = math.degrees(math.atan2(math.hypot(mean[4], mean[5]), mean[6]))
        detail = f"the robot seems to lean {tilt:.0f} degrees; if it does not, the axes are wrong"
        yield Finding(_CHECK, "skipped", detail, "run 'sigi doctor' in a terminal to find them")


def _mounting(rig: Rig, still: Array, tilting: Array) -> Finding:
    if len(tilting) < 20:
        return Finding(_CHECK, "problem", "the IMU fell silent", "switch the board off and on")
    turned = np.diff(tilting[:, 0]) @ (tilting[1:, 1:4] - still[1:4])
    before, after = still[4:], tilting[-10:, 4:].mean(axis=0)
    swing = np.cross(after, before)  # the axis about which the body turned, seen from gravity
    angle = math.atan2(float(np.linalg.norm(swing)), float(before @ after))
    up, left = _nearest_axis(before), _nearest_axis(swing)
    if angle < _LEAST_TILT or up is None or left is None or up @ left:
        return Finding(_CHECK, "warning", "the robot was not stood up, then tipped forward", _AGAIN)
    if abs(turned @ left - angle) > 0.3 * angle:
        detail = (
            f"the gyro saw {math.degrees(turned @ left):.0f} of {math.degrees(angle):.0f} degrees"
        )
        remedy = "tip it only after pressing Enter; if you did, replace the IMU"
        return Finding(_CHECK, "problem", detail, remedy)
    hardware = rig.robot.hardware
    section = "ros" if hardware.kind == "ros" else "imu"
    configured = axes_matrix(getattr(hardware, section).axes)
    found = np.array([np.cross(left, up), left, up]) @ configured
    names = ", ".join("-" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in found)
    if np.array_equal(found, configured):
        return Finding(_CHECK, "ok", f"[{names}]")
    detail = "the IMU is not mounted as configured"
    return Finding(_CHECK, "problem", detail, f"set hardware.{section}.axes to [{names}]")
