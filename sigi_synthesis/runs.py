"""Closed-loop runs of a scaled plant, each ended as soon as its outcome is known."""

from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array, Indices, Mask
from sigi_synthesis.scaled_plant import Dynamics, Law, ScaledPlant

SETTLED = 1e-3  # half ranges from the operating point, within which a run has converged
_ESCAPED = (100.0, 25.0)  # half ranges at which a run is lost: when it is judged, and in training
_MOST_SAMPLES = 20_000
_RECORDED = 400_000  # states; a longer record is thinned


@dataclass(frozen=True, eq=False)
class Runs:
    """For each run: whether it converged, after how many samples, and its use of the limits.

    ``peak`` is 1 for a run that just touches a limit. The visited ``states`` are listed in order
    of time, each with the number of its ``run``, its ``sample`` and the run's peak until then.
    """

    converged: Mask
    samples: Array
    peak: Array
    states: Array
    run: Indices
    sample: Indices
    peak_so_far: Array

    @property
    def safe(self) -> Mask:
        """Which runs converged and kept every limit."""
        return self.converged & (self.peak <= 1)


def run_from(
    scaled: ScaledPlant,
    law: Law,
    starts: Array,
    patience: int,
    *,
    settled: float = SETTLED,
    dynamics: Dynamics | None = None,
) -> Runs:
    """Run z+ = F(z, clip(law(z))) from each row of ``starts``, for up to ``patience`` samples."""
    dynamics, count = dynamics or scaled.dynamics, len(starts)
    converged, samples, peak = np.zeros(count, bool), np.zeros(count, int), np.zeros(count)
    escaped = np.minimum(_ESCAPED[settled > SETTLED], scaled.envelope / scaled.state_scale)[:, None]
    states, running, record, recorded = starts, np.arange(count), [], 0
    with np.errstate(all="ignore"):
        for sample in range(patience):
            columns = np.ascontiguousarray(states.T)
            sizes = np.abs(columns)
            distance = sizes.max(axis=0)
            peaks = np.fmax(peak[running], (scaled.limit_rows @ columns).max(axis=0))
            peak[running], samples[running] = peaks, sample
            going = (distance >= settled) & (sizes < escaped).all(axis=0)  # NaN is neither
            if not going.all():
                converged[running[distance < settled]] = True
                states, running, peaks = states[going], running[going], peaks[going]
            if not sample or sample % 2 ** (recorded // _RECORDED * 2) == 0:
                record.append((states, running, np.full(len(running), sample), peaks))
                recorded += len(running)
            if not len(running):
                break
            states = dynamics.step(states, np.clip(law(states), *scaled.input_box))
    return Runs(converged, samples, peak, *map(np.concatenate, zip(*record, strict=True)))


def patience_for(scaled: ScaledPlant) -> int:
    """Return the samples that a run is given to converge: well over what the LQR needs."""
    least = int(np.clip(15 * scaled.time_constant, 400, _MOST_SAMPLES))
    starts = scaled.state_box.sample(np.random.default_rng(0), 100)
    runs = run_from(scaled, scaled.lqr, starts, max(least, 3000))
    return int(np.clip(2 * runs.samples[runs.converged].max(initial=0), least, _MOST_SAMPLES))
