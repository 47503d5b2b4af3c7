"""A run of a task, and the paper's measures of it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_model.robot.physics import LIMIT_NAMES
from sigi_model.robot.settings import Robot


@dataclass(frozen=True, eq=False)
class Run:
    """One row a sample, from arming on. Positions count from where the robot was armed.

    ``states`` is the truth in simulation, and the estimate on a real robot. ``feedback`` is the
    law's voltage, and ``voltages`` are the two terminals'. A run ends early if it ``fell``, which
    stands for any cut of the motors; ``reason`` says which.
    """

    time: Array
    states: Array
    estimates: Array
    references: Array
    feedback: Array
    voltages: Array
    fell: bool = False
    reason: str = ""

    @property
    def errors(self) -> Array:
        """The state minus the reference."""
        return self.states - self.references


@dataclass(frozen=True)
class Summary:
    """The mean of the runs' RMSEs and the largest error of any, by quantity.

    ``limit_violations`` counts the samples at which an error is beyond any of its six limits.
    """

    runs: int
    falls: int
    limit_violations: int
    runs_with_violations: int
    rmse: dict[str, float]
    max: dict[str, float]


def summarise(robot: Robot, runs: Iterable[Run]) -> Summary:
    """Measure runs one at a time, so that they need not all be in memory."""
    falls, violations, rmse, largest = [], [], [], np.zeros(len(LIMIT_NAMES))
    for run in runs:
        errors = np.abs(run.errors @ robot.quantity_rows.T)
        falls.append(run.fell)
        violations.append(int((errors > robot.quantity_limits).any(axis=1).sum()))
        if len(errors):
            rmse.append(np.sqrt(np.mean(errors**2, axis=0)))
            largest = np.maximum(largest, errors.max(axis=0))
    mean = np.mean(rmse, axis=0) if rmse else largest
    return Summary(
        runs=len(falls),
        falls=sum(falls),
        limit_violations=sum(violations),
        runs_with_violations=sum(count > 0 for count in violations),
        rmse=dict(zip(LIMIT_NAMES, mean.tolist(), strict=True)),
        max=dict(zip(LIMIT_NAMES, largest.tolist(), strict=True)),
    )
