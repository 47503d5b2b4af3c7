"""Inclination RMSE of Sigi's estimators and of VQF on IMU logs with a reference attitude.

    python benchmarks/estimator.py LOG.csv ... [--from SECONDS]

A log has the columns t,gx,gy,gz,ax,ay,az and qw,qx,qy,qz, which may be nan.
"""

import argparse
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from vqf import VQF

from sigi_analysis.estimation import (
    ACCEL,
    GYRO,
    estimate_attitude,
    inclination_error,
    read_imu_log,
)
from sigi_common.arrays import Array
from sigi_logs.series import typical_step
from sigi_logs.table import Column, Table, read_table
from sigi_model.robot.config import load_robot

REFERENCE = ("qw", "qx", "qy", "qz")


def plain_vqf(log: Table) -> Array:
    """Return roll, pitch and yaw from causal 6D VQF with its default settings."""
    found = VQF(typical_step(log["t"])).updateBatch(log.stack(*GYRO), log.stack(*ACCEL))
    return Rotation.from_quat(found["quat6D"][:, [1, 2, 3, 0]]).as_euler("xyz")


def main() -> None:
    """Print one row for each log and filter."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="+", type=Path)
    parser.add_argument("--from", dest="start", type=float, default=9.999, help="first scored time")
    arguments = parser.parse_args()
    paper = load_robot().changed({"estimator.kind": "paper"})
    filters = {
        "VQF": plain_vqf,
        "quaternion": partial(
            estimate_attitude, robot=paper.changed({"estimator.kind": "quaternion"})
        ),
        "paper": partial(estimate_attitude, robot=paper),
        "paper, unguarded": partial(estimate_attitude, robot=paper, guarded=False),
    }
    print("| log | filter | RMSE, deg | times VQF's | worst, deg | CPU per row, us |")
    print("|---|---|---|---|---|---|")
    for path in arguments.logs:
        log = read_imu_log(path)
        truth = read_table(path, [Column(name, blanks=True) for name in REFERENCE]).stack(
            *REFERENCE
        )
        scored = (log["t"] >= arguments.start) & np.isfinite(truth).all(axis=1)
        rmse = {}
        for name, run in filters.items():
            began = time.process_time()
            angles = run(log)
            cost = (time.process_time() - began) / len(log) * 1e6
            error = np.degrees(inclination_error(angles[scored], truth[scored]))
            rmse[name] = np.sqrt(np.mean(error**2))
            figures = f"{rmse[name]:.3f} | {rmse[name] / rmse['VQF']:.2f} | {error.max():.1f}"
            print(f"| {path.stem} | {name} | {figures} | {cost:.1f} |")


if __name__ == "__main__":
    main()
