"""What a fit found, and the tests that it must pass before anyone may use it.

The held-out fit is 100 (1 - |y - model| / |y - mean y|) on the last quarter, by a model fitted to
the rest; the reported parameters then use all rows. Intervals are 95 %, by a jackknife over 20
blocks of the run.

A run is refused for poor excitation with under 200 rows, or 12 after a step; a constant voltage,
unless the speed rises from rest; no response; a held-out fit under 40 %; a parameter known to worse
than 25 % (75 % for the time constant of a plain step log); or rows too far apart for the motion. It
is refused as unphysical with a negative gain, inertia or CoG height; motors that differ by more
than half; a deadband above the voltage limit; or a balance point far from the run.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NoReturn

import numpy as np

from sigi_commissioning.identification.fitting import Interval, fit_percent
from sigi_common.arrays import Array, Mask
from sigi_common.errors import RefusalError
from sigi_logs.series import segments

HELD_OUT = 0.25
MIN_ROWS = 200
MAX_ROWS = 200_000
MIN_FIT = 40.0  # %
MAX_SHARE = 0.25
ALLOWANCE = 0.02
"""Added to each uncertainty for what no run shows: errors in the supply, masses and wheels."""
_NOTHING = 1e-9  # a change below any sensor's resolution, in any sensible unit
_BIASED = (
    "the paper's method is biased by Euler's step, delay and backlash, and its intervals show "
    "only its scatter, so it sets no uncertainty; use the default method for a controller"
)


class Method(StrEnum):
    """How the parameters are fitted."""

    OUTPUT_ERROR = "output-error"
    PAPER = "paper"


@dataclass(frozen=True)
class Trace:
    """A measured signal beside that of the model which never saw the held-out rows."""

    name: str
    unit: str
    t: Array
    voltage: Array
    measured: Array
    model: Array
    held_out: Mask

    @property
    def tested_on_end(self) -> bool:
        """Whether the held-out rows are the end of the run, and not spread over it."""
        return bool(self.held_out[self.held_out.argmax() :].all())

    @property
    def fit(self) -> float:
        """The fit on the held-out rows, in percent."""
        return fit_percent(self.measured[self.held_out], self.model[self.held_out])


@dataclass(frozen=True)
class Identification:
    """Parameters with their intervals, the evidence, and what they change in robot.yaml."""

    experiment: str
    method: Method
    parameters: dict[str, Interval]
    units: dict[str, str]
    traces: tuple[Trace, ...]
    changes: dict[str, float] = field(default_factory=dict)
    """By field of robot.yaml; empty if the log's units do not allow physical parameters."""
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.method is Method.PAPER:
            kept = {k: v for k, v in self.changes.items() if not k.startswith("uncertainty.")}
            object.__setattr__(self, "changes", kept)
            object.__setattr__(self, "notes", (*self.notes, _BIASED))

    @property
    def fit(self) -> float:
        """The worst fit on held-out rows, in percent."""
        return min(trace.fit for trace in self.traces)

    def table(self) -> str:
        """Return the result as lines for a person."""
        lines = [f"{'':18}{'value':>12}{'+- (95 %)':>12}"]
        lines += [
            f"{name:18}{each.value:12.5g}{each.half_width:12.2g}  {self.units[name]}"
            for name, each in self.parameters.items()
        ]
        return "\n".join([*lines, f"{'held-out fit':18}{self.fit:12.1f}{'':12}  %"])

    def summary(self) -> dict[str, Any]:
        """Return the result as a JSON object."""
        return {
            "experiment": self.experiment,
            "method": self.method.value,
            **{name: each.value for name, each in self.parameters.items()},
            "intervals": {
                name: [each.value - each.half_width, each.value + each.half_width]
                for name, each in self.parameters.items()
            },
            "units": {name: self.units[name] for name in self.parameters},
            "held_out_fit": self.fit,
            "changes": self.changes,
            "notes": list(self.notes),
        }


def refuse(source: str, reason: str, remedy: str) -> NoReturn:
    """Refuse a run that was understood but cannot give the parameters."""
    raise RefusalError(f"{source}: {reason}; {remedy}")


def require_excitation(source: str, voltage: Array, response: Array, what: str) -> None:
    """Refuse a run that is too short or too long, or in which nothing happens."""
    if len(response) < MIN_ROWS:
        reason = f"poor excitation: {len(response)} rows are too few"
        refuse(source, reason, f"record at least {MIN_ROWS}")
    if len(response) > MAX_ROWS:
        refuse(source, f"has more than {MAX_ROWS} rows", "cut it to the experiment")
    if np.ptp(voltage) <= max(0.02 * np.abs(voltage).max(), _NOTHING):
        refuse(source, "poor excitation: the voltage is constant", "drive the motors with a PRBS")
    if np.ptp(response) <= _NOTHING:
        reason = f"poor excitation: {what} never changes"
        refuse(source, reason, "check the motor power and the sensor with sigi doctor")


def require_fit(source: str, trace: Trace, remedy: str) -> None:
    """Refuse a model that does not predict the rows that it has not seen."""
    if trace.tested_on_end and np.ptp(trace.voltage[trace.held_out]) <= 0.02 * np.ptp(
        trace.voltage
    ):
        reason = "poor excitation: the voltage is constant in the last quarter, which tests the fit"
        refuse(source, reason, "cut the log to the experiment, or vary the voltage throughout")
    if not trace.fit >= MIN_FIT:
        reason = (
            f"the model fits only {max(trace.fit, 0):.0f} % of the held-out {trace.name}, and "
            f"{MIN_FIT:.0f} % is needed: the excitation is poor or the model does not apply"
        )
        refuse(source, reason, remedy)


def require_known(
    source: str, name: str, found: Interval, remedy: str, limit: float = MAX_SHARE
) -> None:
    """Refuse a quantity that must be positive and is not, or that the run hardly determines."""
    if not found.share <= limit:
        known = f"only to +-{100 * found.share:.0f} %" if found.share < 10 else "not at all"
        reason = f"poor excitation: the run determines {name} {known}"
        refuse(source, reason, "record a longer run with larger and more varied steps")
    if found.value <= 0:
        refuse(source, f"unphysical result: {name} is {found.value:.3g}", remedy)


def held_out_rows(count: int) -> Mask:
    """Mark the last quarter of a run."""
    return np.arange(count) >= (1 - HELD_OUT) * count


def stretch_starts(t: Array) -> Mask:
    """Mark the first row of each stretch: nothing is simulated or regressed across a gap."""
    return np.isin(np.arange(len(t)), [stretch.start for stretch in segments(t)])


def gap_notes(t: Array) -> tuple[str, ...]:
    """Say where the log has gaps, if it has any."""
    after = np.flatnonzero(stretch_starts(t))[1:]
    if not len(after):
        return ()
    first = f"from {t[after[0] - 1]:.6g} to {t[after[0]]:.6g} s"
    gaps = f"a gap {first}" if len(after) == 1 else f"{len(after)} gaps, the first {first}"
    return (f"the log has {gaps}; the model starts afresh after a gap",)
