"""The robot's estimator, run over a recorded log."""

from itertools import chain
from pathlib import Path

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError
from sigi_estimator.estimator import Estimator
from sigi_estimator.paper import PaperFilter
from sigi_logs.bag_reader import is_bag
from sigi_logs.imu import ACCEL, GYRO, WHEELS, checked_accelerometer, checked_gyro, read_imu_files
from sigi_logs.sensors import read_sensors
from sigi_logs.series import segments, typical_step
from sigi_logs.table import Table
from sigi_model.robot.settings import Robot

_SHORTEST_STEP = 1e-5  # s
_LONGEST_STEP = 1.0
_LONGEST_BRIDGE = 0.25  # s; over a longer gap the gyro says nothing about the attitude
_BLOCK = 4096  # rows


def read_imu_log(
    path: Path, *others: Path, gyro_unit: str | None = None, accel_unit: str | None = None
) -> Table:
    """Read the IMU, and the encoders if there are any, from a bag, CSV files or their folder.

    The units serve for readings that state none. What had to be mended is in the result's notes.
    """
    log = read_sensors(path) if is_bag(path) and not others else read_imu_files([path, *others])
    if sum(side in log for side in WHEELS) == 1:
        raise InputError(path, "left, right", "only one is given", "give both wheels or neither")
    if len(log) > 1 and not _SHORTEST_STEP <= typical_step(log["t"]) <= _LONGEST_STEP:
        problem = f"rises by {typical_step(log['t']):g} s a row"
        raise InputError(path, "t", problem, "check its unit; rates of 1 Hz to 100 kHz are read")
    return checked_gyro(checked_accelerometer(log, accel_unit), gyro_unit)


def estimate_attitude(log: Table, robot: Robot, guarded: bool = True) -> Array:
    """Return roll, pitch and yaw for each row of the log.

    A log with encoders is the robot's, and gives the controller's pitch. One without is a bare
    IMU, with no lever arm and no CoG offset. Unless ``guarded``, the paper's filter runs
    to the letter, singularity and all.
    """
    has_wheels = all(side in log for side in WHEELS)
    if not has_wheels:
        robot = robot.changed({"body.cog_offset": 0.0, "estimator.imu_position": (0, 0, 0)})
    t = log["t"]
    step = typical_step(t) or robot.sample_time

    def start(calibrate: bool) -> Estimator:
        attitude = None if guarded else PaperFilter(robot.estimator, guarded=False)
        return Estimator(robot, step, attitude=attitude, calibrate=calibrate)

    estimator = start(calibrate=True)
    steps = np.diff(t, prepend=t[0] - step)
    lost = {rows.start for rows in segments(t) if steps[rows.start] > _LONGEST_BRIDGE} - {0}
    names = (*GYRO, *ACCEL, *(WHEELS if has_wheels else ()))
    blocks = (log.stack(*names, rows=slice(row, row + _BLOCK)) for row in range(0, len(t), _BLOCK))
    angles, heading = np.empty((len(t), 3)), 0.0
    for row, sample in enumerate(chain.from_iterable(blocks)):
        gx, gy, gz, ax, ay, az, *wheels = sample.tolist()
        if row in lost:  # the attitude starts afresh; the gyro's bias and the heading carry over
            before, heading = estimator, angles[row - 1, 2]
            estimator = start(calibrate=not before.calibrated)
            estimator.gyro_bias = before.gyro_bias
        dt = step if row in lost else float(steps[row])
        found = estimator.update(
            (gx, gy, gz), (ax, ay, az), (wheels[0], wheels[1]) if wheels else None, dt
        )
        angles[row] = found.roll, found.pitch, found.yaw + heading
    return angles


def inclination_error(angles: Array, quaternions: Array) -> Array:
    """Return the angle between estimated and true verticals, given rows of w, x, y, z."""
    roll, pitch = angles[:, 0], angles[:, 1]
    w, x, y, z = quaternions.T
    true = np.column_stack([2 * (x * z - w * y), 2 * (y * z + w * x), w**2 - x**2 - y**2 + z**2])
    found = np.column_stack(
        [-np.sin(pitch), np.sin(roll) * np.cos(pitch), np.cos(roll) * np.cos(pitch)]
    )
    return np.arctan2(np.linalg.norm(np.cross(true, found), axis=1), np.sum(true * found, axis=1))
