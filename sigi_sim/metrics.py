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
    """The mean of the runs' RMSEs and the largest error of any, by quantity and in its unit.

    ``limit_violations`` counts the samples at which an error is beyond a limit.
    """

    runs: int
    falls: int
    limit_violations: int
    runs_with_violations: int
    rmse: dict[str, float]
    max: dict[str, float]


class ErrorMeasures:
    """The RMS and the largest size of some quantities over a run, gathered block by block.

    ``violations`` counts the samples at which any quantity is beyond its limit.
    """

    def __init__(self, limits: Array) -> None:
        self._limits, self._squares = limits, np.zeros(len(limits))
        self.largest: Array = np.zeros(len(limits))
        self.samples = self.violations = 0

    def add(self, errors: Array) -> None:
        """Take further samples, one per row."""
        sizes = np.abs(errors)
        self.samples += len(sizes)
        self.violations += int((sizes > self._limits).any(axis=1).sum())
        self._squares += np.square(sizes).sum(axis=0)
        self.largest = np.maximum(self.largest, sizes.max(axis=0, initial=0.0))

    @property
    def rms(self) -> Array:
        """The root mean square of each quantity."""
        return np.sqrt(self._squares / max(self.samples, 1))


def summarise(robot: Robot, runs: Iterable[Run]) -> Summary:
    """Measure runs one at a time, so that they need not all be in memory."""
    falls, measured = 0, []
    for run in runs:
        falls += run.fell
        measured.append(ErrorMeasures(robot.quantity_limits))
        measured[-1].add(run.errors @ robot.quantity_rows.T)
    lasting = [each for each in measured if each.samples] or [ErrorMeasures(robot.quantity_limits)]
    mean = np.mean([each.rms for each in lasting], axis=0)
    largest = np.max([each.largest for each in lasting], axis=0)
    return Summary(
        runs=len(measured),
        falls=falls,
        limit_violations=sum(each.violations for each in measured),
        runs_with_violations=sum(each.violations > 0 for each in measured),
        rmse=dict(zip(LIMIT_NAMES, mean.tolist(), strict=True)),
        max=dict(zip(LIMIT_NAMES, largest.tolist(), strict=True)),
    )
