"""Least squares, linear and not, with intervals that allow for correlated residuals."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from sigi_common.arrays import Array

CONFIDENCE = 0.95
BLOCKS = 20

Values = Mapping[str, float]


@dataclass(frozen=True)
class Interval:
    """A value and the half-width of its 95 % confidence interval."""

    value: float
    half_width: float

    @property
    def share(self) -> float:
        """The half-width as a share of the value."""
        return self.half_width / abs(self.value) if self.value else np.inf


def mean_of(intervals: Sequence[Interval]) -> Interval:
    """Return the mean of independent estimates."""
    spread = np.linalg.norm([each.half_width for each in intervals]) / len(intervals)
    return Interval(float(np.mean([each.value for each in intervals])), float(spread))


@dataclass(frozen=True)
class FittedValue:
    """Fitted values, and those that come out when each block of the data is left out in turn."""

    values: dict[str, float]
    left_out: list[dict[str, float]]

    def interval(self, quantity: str | Callable[[Values], float]) -> Interval:
        """Return the jackknife interval of a value, or of a function of the values."""
        of = quantity if callable(quantity) else lambda values: values[quantity]
        with np.errstate(all="ignore"):
            deviation = np.sqrt((BLOCKS - 1) * np.var([of(each) for each in self.left_out]))
            width = stats.t.ppf((1 + CONFIDENCE) / 2, BLOCKS - 1) * deviation
            return Interval(float(of(self.values)), float(np.nan_to_num(width, nan=np.inf)))


def _jackknife(names: Sequence[str], best: Array, jacobian: Array, residual: Array) -> FittedValue:
    # Whole blocks are left out, because the residual of a simulation is far from white and the
    # textbook covariance would be too small. Each refit is one Gauss-Newton step.
    scale = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    scaled = jacobian / scale
    information, gradient = scaled.T @ scaled, scaled.T @ residual
    left_out = []
    for rows in np.array_split(np.arange(len(residual)), BLOCKS):
        block = scaled[rows]
        rest = information - block.T @ block + 1e-12 * np.eye(len(best))
        step = np.linalg.solve(rest, gradient - block.T @ residual[rows]) / scale
        left_out.append(dict(zip(names, best - step, strict=True)))
    return FittedValue(dict(zip(names, best, strict=True)), left_out)


def regress(regressors: Mapping[str, Array], target: Array) -> FittedValue:
    """Fit ``target`` as a weighted sum of the named columns."""
    matrix = np.column_stack(list(regressors.values()))
    best = np.linalg.lstsq(matrix, target, rcond=None)[0].astype(float)
    return _jackknife(list(regressors), best, matrix, matrix @ best - target)


@dataclass(frozen=True)
class Unknown:
    """A parameter's starting value, its order of magnitude and its bounds."""

    start: float
    scale: float
    lower: float = -np.inf
    upper: float = np.inf


@np.errstate(all="ignore")  # a run of noise sends the search astray; the refusals then report it
def refine(
    residual: Callable[[Values], Array],
    unknowns: Mapping[str, Unknown],
    start: Values | None = None,
) -> FittedValue:
    """Minimise the residual's sum of squares, from ``start`` or the unknowns' own values."""
    names = list(unknowns)
    first, scale, lower, upper = np.array(
        [(each.start, each.scale, each.lower, each.upper) for each in unknowns.values()]
    ).T
    if start is not None:
        first = np.array([start[name] for name in names])
    # Shifted to 1, so that the solver's relative difference step never shrinks to nothing.
    origin = first.clip(lower, upper) - scale
    solution = optimize.least_squares(
        lambda point: residual(dict(zip(names, origin + point * scale, strict=True))),
        np.ones(len(names)).clip((lower - origin) / scale, (upper - origin) / scale),
        bounds=((lower - origin) / scale, (upper - origin) / scale),
        diff_step=1e-4,
        ftol=1e-6,
        xtol=1e-6,
        gtol=None,
        max_nfev=40,
    )
    return _jackknife(names, origin + solution.x * scale, solution.jac / scale, solution.fun)


def fit_percent(measured: Array, model: Array) -> float:
    """Return 100 (1 - |y - model| / |y - mean y|): 100 is perfect, 0 no better than a constant."""
    spread = np.linalg.norm(measured - measured.mean())
    return float(100 * (1 - np.linalg.norm(measured - model) / spread)) if spread else 0.0
