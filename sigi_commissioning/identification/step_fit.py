"""Fitting a first-order lag with a dead time to a motor's response to a few voltage steps.

Each step of height du at time s adds gain du (1 - exp(-(t - s - delay) / tau)) to the speed, from
s + delay on.

This serves a log with up to 12 steps, or 4 if it is long and has one in its last quarter. A
constant voltage is a step from 0 at the first row. A dead time whose interval includes zero is set
to 0, and a note gives the other fit. Every fourth row is held out, which tests the model less than
a PRBS does.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sigi_commissioning.identification import result
from sigi_commissioning.identification.fitting import BLOCKS, FittedValue, Unknown, Values, refine
from sigi_commissioning.identification.gearbox import past_deadband
from sigi_commissioning.identification.motor_fit import MotorFit, Timing
from sigi_commissioning.identification.runs import MotorRun
from sigi_common.arrays import Array
from sigi_logs.series import typical_step

Rows = NDArray[np.integer]

MIN_ROWS = 12
"""After the first step."""

_FEW_STEPS = 4  # so few are never a PRBS
_MAX_STEPS = 12
_GRID_ROWS = 400


@dataclass(frozen=True)
class Steps:
    """The rows at which the voltage steps, and its level before the first and after each."""

    rows: list[int]
    levels: Array

    @property
    def from_rest(self) -> bool:
        """Whether the log begins with its only step, so that the voltage in it is constant."""
        return self.rows == [0]


def find_steps(run: MotorRun) -> Steps | None:
    """Return the steps of a step response, or None for any other run."""
    volts, count = run.voltage, len(run.t)
    if not 2 <= count <= result.MAX_ROWS or not np.ptp(run.speed):
        return None
    spread, largest = np.ptp(volts), np.abs(volts).max()
    jumps = np.r_[False, np.abs(np.diff(volts)) > 0.15 * spread]
    rows = np.flatnonzero(jumps[1:] & ~jumps[:-1]) + 1  # a measured edge may take two rows
    # A longer sequence is better tested on its last quarter, if it can be.
    testable = count >= result.MIN_ROWS and len(rows) and result.held_out_rows(count)[rows[-1]]
    at_rest = abs(run.speed[0]) < 0.3 * np.abs(run.speed).max()
    if 0 < len(rows) <= (_FEW_STEPS if testable else _MAX_STEPS) and spread > 0.02 * largest:
        stretches = np.split(volts, rows)
        levels = np.array([np.median(stretch) for stretch in stretches])
        ripple = np.abs(volts - np.repeat(levels, [len(stretch) for stretch in stretches]))
        if np.quantile(ripple, 0.95) < 0.08 * np.ptp(levels):
            return Steps(rows.tolist(), levels)
    if largest and at_rest and spread <= (0.02 if count >= result.MIN_ROWS else 0.15) * largest:
        return Steps([0], np.array([0.0, np.median(volts)]))
    return None


def shows_deadband(steps: Steps) -> bool:
    """Tell whether the levels separate the deadband from the gain."""
    sizes = np.abs(steps.levels)
    driving = sizes[sizes > 0.02 * sizes.max()]
    return bool(np.ptp(driving) > 0.02 * sizes.max())


def _rise(run: MotorRun, rows: Rows, start: float, lag: float) -> Array:
    """Return the unit step response at these rows; an encoder's is its mean over a sample."""
    since = run.t[rows] - start
    if not run.from_encoder:
        return -np.expm1(-since.clip(0) / lag)
    step = typical_step(run.t)
    late, early = since.clip(0), (since - step).clip(0)
    return (late - early + lag * (np.exp(-late / lag) - np.exp(-early / lag))) / step


def _is_unsettled(speed: Array, first: int) -> bool:
    """Tell whether the speed is still on its way to the first level, before the row ``first``."""
    if first < MIN_ROWS // 2:
        return False
    return bool(abs(speed[:2].mean() - speed[first - 3 : first].mean()) > 0.15 * np.ptp(speed))


def _terms(run: MotorRun, steps: Steps, rows: Rows, lag: float, delay: float) -> dict[str, Array]:
    """Return what each linear parameter multiplies."""
    rises = np.column_stack([_rise(run, rows, run.t[row] + delay, lag) for row in steps.rows])
    levels = past_deadband(steps.levels, run.assumed_deadband or 0.0)
    signs = np.sign(past_deadband(levels, 0.02 * np.abs(levels).max()))
    terms: dict[str, Array] = {"gain": rises @ np.diff(levels)}
    if not steps.from_rest:
        terms["baseline"] = np.ones(len(rows))
    if signs[0] and _is_unsettled(run.speed, steps.rows[0]):
        terms["unsettled"] = 1 - _rise(run, rows, run.t[0] + max(delay, 0), lag)
    if np.ptp(signs) and shows_deadband(steps):
        terms["friction"] = rises @ np.diff(signs)
    return terms


def _first_guess(run: MotorRun, steps: Steps, step: float) -> dict[str, Unknown]:
    """Search a grid of time constants and dead times, on which the rest is least squares."""
    count, first = len(run.t), steps.rows[0]
    after = float(run.t[-1] - run.t[first])
    spaced = np.r_[
        np.linspace(0, count - 1, _GRID_ROWS), first - 1 + np.geomspace(1, count - first)
    ]
    rows = np.unique(spaced.astype(int))

    def solved(lag: float, delay: float) -> tuple[float, float, float, dict[str, float]]:
        terms = _terms(run, steps, rows, lag, delay)
        matrix = np.column_stack(list(terms.values()))
        weights = np.linalg.lstsq(matrix, run.speed[rows], rcond=None)[0]
        error = float(np.linalg.norm(matrix @ weights - run.speed[rows]))
        return error, lag, delay, dict(zip(terms, weights, strict=True))

    grid = product(np.geomspace(step, after, 12), [0, *np.geomspace(step / 2, 0.8 * after, 20)])
    _, lag, delay, weights = min((solved(*point) for point in grid), key=lambda each: each[0])
    size = float(np.ptp(run.speed))
    return {name: Unknown(value, size) for name, value in weights.items()} | {
        "gain": Unknown(weights["gain"], size / float(np.ptp(steps.levels))),
        "time_constant": Unknown(lag, lag, step / 100),
        "delay": Unknown(delay, lag, -max(2 * step, lag / 2 * steps.from_rest), after),
    }


def fit_steps(run: MotorRun, steps: Steps, timing: Timing) -> tuple[MotorFit, list[str]]:
    """Fit a step response, and return notes on it; or raise ``RefusalError`` with the reason.

    All that a step tells is in its rise, so every fourth row is held out, not the last quarter.
    """
    if (after := len(run.t) - steps.rows[0]) < MIN_ROWS:
        reason = f"poor excitation: {after} rows after the step are too few"
        result.refuse(run.source, reason, f"record at least {MIN_ROWS}, until the speed settles")
    if not np.ptp(past_deadband(steps.levels, run.assumed_deadband or 0.0)):
        reason = f"poor excitation: the step is within the deadband of {run.assumed_deadband:g} V"
        result.refuse(run.source, reason, "make a larger step, or correct motor.deadband")
    step, every = typical_step(run.t), np.arange(len(run.t))
    early = step / 2 if timing is Timing.CENTRED else 0.0

    def model(values: Values, rows: Rows) -> Array:
        terms = _terms(run, steps, rows, values["time_constant"], values.get("delay", 0.0) - early)
        return np.sum([values[name] * term for name, term in terms.items()], axis=0)

    def fitted(rows: Rows, start: Values | None = None) -> FittedValue:
        return refine(lambda values: model(values, rows) - run.speed[rows], unknowns, start)

    unknowns, held_out = _first_guess(run, steps, step), every % 4 == 3
    seen = fitted(every[~held_out]).values
    # Short stretches are dealt to the jackknife's blocks in turn, so each has some of the rise.
    stretch = int(np.clip(seen["time_constant"] / step / 4, 1, max(1, after / BLOCKS)))
    dealt = np.argsort(every // stretch % BLOCKS, kind="stable")
    estimate = fitted(dealt, seen)
    notes, delay = [], estimate.interval("delay")
    if abs(delay.value) < delay.half_width:
        # A dead time that the data do not show would only add scatter to the time constant.
        # The intervals stay those of the fit that has one.
        notes.append(
            f"the log shows no dead time; a fit with one gives {delay.value:.2g} s, and a time "
            f"constant of {estimate.values['time_constant']:.4g} s"
        )
        del unknowns["delay"]
        seen = fitted(every[~held_out], seen).values
        estimate = FittedValue({**fitted(every, seen).values, "delay": 0.0}, estimate.left_out)
    trace = result.Trace(
        run.name, run.unit, run.t, run.voltage, run.speed, model(seen, every), held_out
    )
    if steps.from_rest:
        if not trace.fit >= result.MIN_FIT:
            reason = "poor excitation: the voltage is constant, and the speed is no step response"
            result.refuse(run.source, reason, "record a step from rest, or a PRBS")
        notes.append("the voltage is constant, so it is taken to step from 0 at the first row")
    found = estimate.values
    if run.t[-1] - run.t[steps.rows[0]] < found["delay"] + 3 * found["time_constant"]:
        notes.append("the log ends before the speed settles, so the gain is extrapolated")

    def reported(values: Values) -> Values:
        return {name: values[name] for name in ("gain", "time_constant", "delay")}

    return MotorFit(estimate, reported, trace), notes
