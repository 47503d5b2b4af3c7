"""An IMU's log: the names of its columns, the files that hold it, and checks of its units."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from sigi_common.arrays import Array
from sigi_common.errors import InputError, quoted
from sigi_logs import units
from sigi_logs.bag_reader import is_bag
from sigi_logs.series import joined, read_log, typical_step
from sigi_logs.table import Column, Table, names_in

GYRO = ("gx", "gy", "gz")
ACCEL = ("ax", "ay", "az")
WHEELS = ("left", "right")

_GYRO_NAMES = "gyro gyr w gyroscope omega angular_velocity ang_vel rotation_rate w_RS_S gyro_rad"
_ACCEL_NAMES = "accel acc accelerometer acceleration linear_acceleration lin_acc a_RS_S"
_SPAN = 0.2  # s, over which gravity's direction is averaged
_FASTEST_TURN = 70.0  # rad/s, twice the range of common gyros
_LARGEST_BIAS = 0.35  # rad/s


def _axes(names: Sequence[str], unit: str, prefixes: str) -> tuple[Column, ...]:
    return tuple(
        Column(name, unit, tuple(f"{p}_{name[1]}" for p in prefixes.split()), sensor=names[0])
        for name in names
    )


GYRO_COLUMNS = _axes(GYRO, "rad/s", _GYRO_NAMES)
ACCEL_COLUMNS = _axes(ACCEL, "m/s^2", _ACCEL_NAMES)
WHEEL_COLUMNS = tuple(
    Column(
        side,
        "rad",
        tuple(
            f"joint_states/{joint}/position"
            for joint in (f"{side}_wheel", f"{side}_wheel_joint", f"wheel_{side}_joint")
        ),
        required=False,
        sensor="wheels",
    )
    for side in WHEELS
)


def read_imu_files(paths: Sequence[Path]) -> Table:
    """Read an IMU, and any wheel angles, from CSV files or a folder of them.

    Where the gyro and the accelerometer have a file each, the rows are the gyro's.
    """
    if len(paths) == 1 and not paths[0].is_dir():
        try:
            return read_log(paths[0], (*GYRO_COLUMNS, *ACCEL_COLUMNS, *WHEEL_COLUMNS))
        except InputError as error:
            if not error.problem.startswith("has no column g") and "column a" not in error.problem:
                raise
            remedy = f"{error.remedy}; if each sensor has a file, give both, or their folder"
            raise InputError(paths[0], error.field, error.problem, remedy) from None
    files = [file for path in paths for file in _csv_files(path)]
    gyro, gyro_columns = _holder(paths, files, GYRO_COLUMNS, "gyro")
    accel, accel_columns = _holder(paths, files, ACCEL_COLUMNS, "acc")
    if gyro == accel:
        return read_imu_files([gyro])
    return joined(read_log(gyro, (*gyro_columns, *WHEEL_COLUMNS)), read_log(accel, accel_columns))


def _csv_files(path: Path) -> list[Path]:
    if is_bag(path):
        raise InputError(path, "", "is a bag, which is read alone", "leave out the other files")
    if not path.is_dir():
        names_in(path, ())  # a file that was named must be readable
        return [path]
    return [f for f in sorted(path.iterdir()) if f.suffix.lower() == ".csv" and f.name[0] != "."]


def _holder(
    paths: Sequence[Path], files: Sequence[Path], columns: Sequence[Column], word: str
) -> tuple[Path, Sequence[Column]]:
    """Return the file with a sensor's columns, which may be x, y, z if its name has ``word``."""
    found = []
    for file in files:
        bare = word in file.name.lower()
        wanted = [replace(c, aliases=(*c.aliases, c.name[1])) if bare else c for c in columns]
        with suppress(InputError):
            if len(names_in(file, wanted)) == len(wanted):
                found.append((file, wanted))
    # Phones also export the acceleration without gravity, and gravity alone.
    found = [each for each in found if "linear" not in each[0].name.lower()] or found
    found = [each for each in found if word in each[0].name.lower()] or found
    if len(found) == 1:
        return found[0]
    source, names = ", ".join(map(str, paths)), ",".join(column.name for column in columns)
    if not found:
        remedy = "give the gyroscope's file and the accelerometer's, each with a time column"
        raise InputError(source, "", f"no file has the columns {names}", remedy)
    problem = f"{found[0][0].name} and {found[1][0].name} both hold {names}"
    raise InputError(source, "", problem, "name only the files to read")


def checked_accelerometer(log: Table, unit: str | None = None) -> Table:
    """Apply ``unit`` to accelerometer columns that state none, and refuse any without gravity."""
    log = _in_unit(log, ACCEL, "m/s^2", unit, "--accel-unit")
    force = np.hypot(np.hypot(log["ax"], log["ay"]), log["az"])
    largest, typical = force.max(), np.median(force, overwrite_input=True)
    if not 4 < typical < 30 or largest > 1e4:
        problem = f"are typically {typical:.3g} and at most {largest:.3g} m/s^2 long"
        remedy = f"they must include gravity; {_unit_remedy(log, ACCEL, 'g', '--accel-unit')}"
        raise InputError(log.source, ", ".join(ACCEL), problem, remedy)
    return log


def checked_gyro(log: Table, unit: str | None = None) -> Table:
    """Apply ``unit`` to gyro columns that state none, and refuse readings that cannot be in it."""
    log = _in_unit(log, GYRO, "rad/s", unit, "--gyro-unit")
    remedy = _unit_remedy(log, GYRO, "deg/s", "--gyro-unit")
    if (fastest := max(np.abs(log[name]).max() for name in GYRO)) > _FASTEST_TURN:
        raise InputError(log.source, ", ".join(GYRO), f"reach {fastest:.3g} rad/s", remedy)
    if (ratio := gyro_to_gravity(log)) is None:
        return log
    size = f"{ratio:.0f} times as fast as" if ratio > 1 else f"{1 / ratio:.0f} times slower than"
    problem = f"the gyro turns {size if ratio < 1e3 else 'far faster than'} gravity does"
    # A balancing robot's acceleration hides most of its tilt, which raises the ratio beyond 57.
    if 30 < ratio < 1e3 and not all(log.units[name] for name in GYRO):
        remedy += "; if it really is in rad/s, say that in the same way"
        raise InputError(log.source, ", ".join(GYRO), f"{problem}, as if in deg/s", remedy)
    return log.noted(f"{problem}; check its unit (deg/s or rad/s), and that of the time")


def _unit_remedy(log: Table, names: Sequence[str], unit: str, flag: str) -> str:
    header = "give another unit in the header, as in " + ",".join(f"{n} [{unit}]" for n in names)
    if is_bag(log.source):
        return f"give their unit, as in {flag} {unit}"
    return header if any(log.units[name] for name in names) else f"{header}, or {flag} {unit}"


def _in_unit(log: Table, names: Sequence[str], si: str, unit: str | None, flag: str) -> Table:
    bare = [name for name in names if not log.units[name]]
    if unit is None:
        if bare and any(units.factor(log.units[name], si) not in (None, 1) for name in names):
            return log.noted(f"{', '.join(bare)}: no unit is given, so {si} is assumed")
        return log
    if (factor := units.factor(unit, si)) is None:
        raise InputError(flag, "", f"is {quoted(unit)}", f"use one of {units.choices(si)}")
    for name in names:
        if name not in bare and units.factor(log.units[name], si) != factor:
            problem = f"is in {quoted(log.units[name])} by its header"
            raise InputError(log.source, name, problem, f"change that, or leave out {flag}")
    columns = log.columns | {name: log[name] * factor for name in bare}
    return replace(log, columns=columns, units=log.units | dict.fromkeys(bare, unit))


def gyro_to_gravity(log: Table) -> float | None:
    """Return how many times faster the gyro turns than gravity, if the two clearly disagree.

    The direction of gravity obeys g' = g x w in the sensor's frame. The measured change of g is
    regressed on the integral of the right side, so other accelerations are noise, not bias.
    """
    claimed, seen, span = _turns(log)
    if len(claimed) < 3:
        return None

    def slope(x: Array, y: Array) -> tuple[float, float]:
        power = max(float(np.sum(x * x)), 1e-30)
        best = float(np.sum(x * y)) / power
        return best, 3 * math.sqrt(float(np.sum((y - best * x) ** 2)) / power / len(x))

    share, error = slope(claimed, seen)
    unbiased, its_error = slope(claimed - claimed.mean(axis=0), seen - seen.mean(axis=0))
    if len(claimed) > 10 and its_error < unbiased / 3:  # the motion varies, so bias can be left out
        share, error = unbiased, its_error
    fastest = np.linalg.norm(claimed, axis=1).max() / span
    if abs(share) + error < 1 / 15 and fastest > _LARGEST_BIAS:
        return 1 / max(share, 1e-9)
    return 1 / share if share > 30 and error < share / 3 else None


def _turns(log: Table) -> tuple[Array, Array, float]:
    """Return the changes of gravity's direction by the gyro and as measured, and their span."""
    step = typical_step(log["t"]) or _SPAN
    size = max(1, round(_SPAN / step))
    means, piece = [np.empty((0, 6))], 50 * size  # in pieces, to spare memory
    for start in range(0, len(log) - 2 * size + 1, piece):
        rows = slice(start, start + min(piece, (len(log) - start) // size * size))
        up, t = log.stack(*ACCEL, rows=rows), log["t"][rows]
        up /= np.maximum(np.linalg.norm(up, axis=1, keepdims=True), 1e-9)
        steps = np.diff(t, prepend=t[0]).clip(max=max(_SPAN, 3 * step))
        turned = np.cumsum(np.cross(up, log.stack(*GYRO, rows=rows)) * steps[:, None], axis=0)
        means.append(np.diff(np.hstack([turned, up]).reshape(-1, size, 6).mean(axis=1), axis=0))
    changes = np.vstack(means)
    return changes[:, :3], changes[:, 3:], size * step
