"""The paper's comparison: runs gathered by task and controller."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigi_analysis.networks import short_name
from sigi_analysis.runs import MeasuredRun
from sigi_model.robot.physics import LIMIT_NAMES

SOURCES = {"simulation": "simulated robot", "robot": "real robot"}


@dataclass(frozen=True, eq=False)
class Result:
    """All runs of one controller on one task. ``label`` is unique to the controller."""

    label: str
    runs: tuple[MeasuredRun, ...]

    @property
    def median_run(self) -> MeasuredRun:
        """The run with the median RMSE in position, which the paper plots."""
        return sorted(self.runs, key=lambda run: run.rmse[0])[len(self.runs) // 2]

    def figures(self) -> dict[str, Any]:
        """Return the mean of the runs' RMSEs, their largest errors, and shares of all samples."""
        runs, first = self.runs, self.runs[0]
        weights = [run.samples for run in runs]
        deviation = {
            "rms": math.sqrt(np.average([run.deviation_rms**2 for run in runs], weights=weights)),
            "max": float(np.max([run.deviation_max for run in runs])),
            "within_share": float(np.average([r.deviation_within for r in runs], weights=weights)),
        }
        inside = float(np.average([run.inside for run in runs], weights=weights))
        return {
            "task": first.task,
            "controller": self.label,
            "source": first.source,
            "errors_from": "true state" if first.true_states else "estimate",
            "runs": len(runs),
            "seconds": round(sum(run.seconds for run in runs), 6),
            "falls": sum(run.fell for run in runs),
            "limit_violations": sum(run.violations for run in runs),
            "runs_with_violations": sum(run.violations > 0 for run in runs),
            "rmse": _named(np.mean([run.rmse for run in runs], axis=0)),
            "max": _named(np.max([run.largest for run in runs], axis=0)),
            "inside_share": None if math.isnan(inside) else inside,
            "mpc_deviation": None if math.isnan(deviation["rms"]) else deviation,
            "digest": first.digest,
            "bags": list(dict.fromkeys(str(run.bag) for run in runs)),
        }


@dataclass(frozen=True, eq=False)
class Comparison:
    """The controllers that ran one task on the same robot, measured in the same way."""

    results: tuple[Result, ...]

    @property
    def title(self) -> str:
        """The task, and whether it was simulated."""
        run = self.results[0].runs[0]
        source = SOURCES.get(run.source, "robot of unknown kind")
        if run.source == "simulation" and run.robot.simulator.physics == "mujoco":
            source += " in MuJoCo"
        size = "" if run.impulse is None else f" of {run.impulse:g} N s"
        return f"{short_name(run.task).capitalize()}{size}, {source}"

    @property
    def basis(self) -> str:
        """What the errors are, as a sentence."""
        state = "true" if self.results[0].runs[0].true_states else "estimated"
        return f"Errors are the {state} state minus the reference."


def compare(runs: Sequence[MeasuredRun]) -> list[Comparison]:
    """Gather runs, keeping the order in which tasks and controllers first appear."""
    names: dict[str, str] = {}
    groups: dict[object, dict[str, list[MeasuredRun]]] = {}
    for run in runs:
        key = run.digest or run.controller
        if key not in names:
            name = short_name(run.controller)
            names[key] = f"{name} {short_name(run.digest)[:6]}" if name in names.values() else name
        setting = (run.task, run.source, run.true_states, run.robot.physics, run.robot.limits)
        variant = (run.impulse, run.robot.simulator.physics)
        groups.setdefault((setting, variant), {}).setdefault(key, []).append(run)
    return [
        Comparison(tuple(Result(names[key], tuple(runs)) for key, runs in group.items()))
        for group in groups.values()
    ]


def _named(values: Iterable[float]) -> dict[str, float]:
    return dict(zip(LIMIT_NAMES, map(float, values), strict=True))
