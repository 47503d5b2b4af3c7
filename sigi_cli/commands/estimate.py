"""``sigi estimate``: the robot's estimator on a recorded log."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from sigi_cli.log_config import (
    AccelUnitOption,
    GyroUnitOption,
    LogConfigOption,
    notice_stand_in,
    robot_of,
)
from sigi_cli.output import notice


class Kind(StrEnum):
    """The attitude filters."""

    PAPER = "paper"
    QUATERNION = "quaternion"


def command(
    logs: Annotated[
        list[Path],
        typer.Argument(
            metavar="LOG...",
            help="A bag; a CSV file with t,gx,gy,gz,ax,ay,az; or a file per sensor, "
            "or their folder.",
        ),
    ],
    estimator: Annotated[
        Kind | None,
        typer.Option(case_sensitive=False, help="By default estimator.kind of the configuration."),
    ] = None,
    config: LogConfigOption = None,
    gyro_unit: GyroUnitOption = None,
    accel_unit: AccelUnitOption = None,
) -> None:
    """Print t,roll,pitch,yaw in seconds and radians, one row for each row of the log."""
    from sigi_analysis.estimation import estimate_attitude, read_imu_log

    log = logs[0]
    robot, stand_in = robot_of(log, config)
    if estimator is not None and estimator != robot.estimator.kind:
        changes: dict[str, object] = {"estimator.kind": estimator.value}
        if robot.estimator.calibration == "paper":  # only the paper's filter calibrates that way
            changes["estimator.calibration"] = "mean"
        robot = robot.changed(changes)
    table = read_imu_log(*logs, gyro_unit=gyro_unit, accel_unit=accel_unit)
    for note in table.notes:
        notice(f"Warning: {table.source}: {note}.")
    if stand_in and "left" in table:
        wheel = f"wheel radius ({robot.wheel.radius:g} m), track ({robot.wheel.track:g} m)"
        notice_stand_in(log, f"{wheel}, IMU position and balance point")
    angles = estimate_attitude(table, robot)
    print("t,roll,pitch,yaw")
    sys.stdout.writelines(
        f"{float(t)!r},{roll:.8f},{pitch:.8f},{yaw:.8f}\n"
        for t, (roll, pitch, yaw) in zip(table["t"], angles, strict=True)
    )
