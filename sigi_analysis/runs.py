"""Measuring the runs in a bag: each stretch in which one controller balances the robot."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, islice
from pathlib import Path

import numpy as np

from sigi_analysis.networks import CheckedNetwork, check_network, find_network
from sigi_common.arrays import Array
from sigi_common.errors import InputError
from sigi_estimator.observer import StateObserver
from sigi_logs.bag_reader import Bag
from sigi_logs.recording import CUT_MODES
from sigi_logs.ticks import RecordedTick, read_modes, read_ticks
from sigi_model.controller_folder import Controller
from sigi_model.robot.settings import Robot
from sigi_sim.metrics import ErrorMeasures

BLOCK = 6000  # ticks in memory at a time, and about as many are kept for plotting
# The columns of a run's series.
TIME, POSITION, PITCH, TARGET, VOLTAGE, DEVIATION, INSIDE = range(7)
ERRORS = slice(7, 13)
_REPORT_DELAY = 1_200_000_000  # ns, within which /diagnostics tells why a run ended
_REPORT_LEAD = 50_000_000  # ns by which that may overtake the last ticks on the way to the bag


@dataclass(frozen=True, eq=False)
class MeasuredRun:
    """One run. Errors are the state minus the reference, in the order of ``LIMIT_NAMES``."""

    bag: Path
    robot: Robot
    controller: str
    digest: str
    network: CheckedNetwork | None
    task: str
    impulse: float | None  # N s, of a push that was recorded with its size
    source: str  # simulation, robot or unknown
    true_states: bool  # whether errors come from the simulator's state, not from the estimate
    fell: bool  # whether the supervisor ended it, for a fall or a fault
    samples: int
    rmse: Array
    largest: Array
    violations: int  # samples beyond any limit
    inside: float  # share of samples in the certified region; NaN without one
    deviation_rms: float  # V, network minus MPC; NaN unless the network is at hand
    deviation_max: float
    deviation_within: float  # share of samples within the tube's allowance
    opening: Array  # the first block of the series
    series: Array  # the whole run; a long one is thinned to its extremes

    @property
    def seconds(self) -> float:
        """How long the run lasted."""
        return float(self.series[-1, TIME]) + self.robot.sample_time


def measure_bags(
    paths: Sequence[Path],
    fallback: Robot,
    offered: Sequence[Controller] = (),
    notice: Callable[[str], None] = lambda _: None,
) -> Iterator[list[MeasuredRun]]:
    """Yield each bag's runs. ``fallback`` serves for a bag without a configuration."""
    checked: dict[tuple[str, Robot], CheckedNetwork] = {}
    for path in paths:
        bag = Bag(path)
        for problem in bag.damage:
            notice(f"{path}: {problem}")
        if not bag.robot:
            notice(f"{path} holds no configuration, so that of --config or the shipped one is used")
        robot, runs, modes = bag.robot or fallback, [], read_modes(bag)
        ticks = read_ticks(bag, ["estimate", "reference", "command"], ["truth"])
        usable = (tick for tick in ticks if tick.estimate and tick.command)
        for key, stretch in groupby(usable, _controller):
            if key is None:
                continue
            name, digest = key
            if (digest, robot) not in checked and (
                controller := find_network(name, digest, path, offered)
            ):
                checked[digest, robot] = check_network(controller, robot)
            runs.append(_measure(bag, robot, key, checked.get((digest, robot)), stretch, modes))
        if not runs:
            notice(f"{path}: the robot never balances in this recording")
        yield runs


def thinned(series: Array, limit: int = BLOCK) -> Array:
    """Keep at most ``limit`` rows: the ends, and each column's extremes in equal spans of time."""
    if len(series) <= limit:
        return series
    edges = np.linspace(series[0, TIME], series[-1, TIME], limit // (2 * series.shape[1]))[1:-1]
    keep = []
    for rows in np.split(np.arange(len(series)), np.searchsorted(series[:, TIME], edges)):
        if len(rows):
            keep += [rows[series[rows].argmin(axis=0)], rows[series[rows].argmax(axis=0)]]
    return series[np.unique(np.concatenate(keep))]


def _controller(tick: RecordedTick) -> tuple[str, str] | None:
    return (tick.controller or ("unknown", "")) if tick.reference else None


def _measure(
    bag: Bag,
    robot: Robot,
    controller: tuple[str, str],
    network: CheckedNetwork | None,
    stretch: Iterator[RecordedTick],
    modes: list[tuple[int, str]],
) -> MeasuredRun:
    inside, end, moving, first = 0.0, 0, False, None
    errors = ErrorMeasures(robot.quantity_limits)
    deviation = ErrorMeasures(np.array([robot.mpc.disturbance]))
    series: Array = np.empty((0, ERRORS.stop))
    opening, observer = series, StateObserver(robot)
    while ticks := list(islice(stretch, BLOCK)):
        first, end = first or ticks[0], ticks[-1].stamp
        rows = _series(robot, network, first, ticks, bag.path, observer)
        errors.add(rows[:, ERRORS])
        deviation.add(rows[:, [DEVIATION]])
        inside += rows[:, INSIDE].sum()
        opening = opening if len(opening) else rows
        moving = moving or bool(np.ptp(np.r_[opening[0, TARGET], rows[:, TARGET]]))
        series = thinned(np.vstack([series, rows]))
    samples, about = errors.samples, bag.configuration
    start = first.stamp if first else end
    moving = moving or any(mode == "tracking" and start <= at <= end for at, mode in modes)
    sequels = (mode for at, mode in modes if -_REPORT_LEAD <= at - end <= _REPORT_DELAY)
    sequel = next((mode for mode in sequels if mode not in ("balancing", "tracking")), "")
    return MeasuredRun(
        bag=bag.path,
        robot=robot,
        controller=controller[0],
        digest=controller[1],
        network=network,
        task=str(about.get("task") or ("tracking" if moving else "regulation")),
        impulse=impulse if isinstance(impulse := about.get("impulse"), int | float) else None,
        source=str(about.get("source") or "unknown"),
        true_states=bool(first and first.truth),
        fell=sequel in CUT_MODES,
        samples=samples,
        rmse=errors.rms,
        largest=errors.largest,
        violations=errors.violations,
        inside=inside / samples,
        deviation_rms=deviation.rms[0],
        deviation_max=deviation.largest[0],
        deviation_within=1 - deviation.violations / samples if network else np.nan,
        opening=opening,
        series=series,
    )


def _states(values: Iterable[object]) -> Array:
    return np.array([getattr(value, "state", None) for value in values], dtype=np.float64)


def _series(
    robot: Robot,
    network: CheckedNetwork | None,
    first: RecordedTick,
    ticks: list[RecordedTick],
    bag: Path,
    observer: StateObserver,
) -> Array:
    """Return a block's rows. Positions count from where the run began."""
    origin = _states([first.estimate, first.truth or first.estimate]) * [1, 0, 0, 0]
    estimates = _states(tick.estimate for tick in ticks) - origin[0]
    references = _states(tick.reference for tick in ticks) - origin[0]
    states = estimates.copy()
    if first.truth and (known := [i for i, tick in enumerate(ticks) if tick.truth]):
        states[known] = _states(ticks[i].truth for i in known) - origin[1]
    rows = np.full((len(ticks), ERRORS.stop), np.nan)
    rows[:, TIME] = [(tick.stamp - first.stamp) / 1e9 for tick in ticks]
    rows[:, VOLTAGE] = [(t.command.left + t.command.right) / 2 for t in ticks if t.command]
    rows[:, POSITION], rows[:, PITCH] = states[:, 0], states[:, 2]
    rows[:, TARGET] = references[:, 0]
    rows[:, ERRORS] = (states - references) @ robot.quantity_rows.T
    if not (np.abs(np.c_[rows[:, ERRORS], rows[:, VOLTAGE], estimates]) < 1e9).all():
        raise InputError(bag, "state", "is not finite while the robot balances", "record it again")
    if network:
        seen = []
        for tick in ticks:
            if tick.estimate and tick.command:
                seen.append(observer.step(tick.estimate))
                observer.apply(tick.command.left, tick.command.right)
        rows[:, DEVIATION] = _deviation(network, _states(seen) - origin[0] - references)
        if network.region:
            rows[:, INSIDE] = network.region.contains(states - references)
    return rows


def _deviation(network: CheckedNetwork, errors: Array) -> Array:
    """Return the network's voltage minus the MPC's, at the errors that the controller saw."""
    from sigi_control.mpc import mpc_voltages
    from sigi_synthesis.design import ensure_design

    limit = network.robot.input_limit
    teacher = mpc_voltages(ensure_design(network.robot), errors)
    pupil = network.controller.loop.control(errors)[:, 0]
    return np.clip(pupil, -limit, limit) - np.clip(teacher, -limit, limit)
