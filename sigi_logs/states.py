"""A CSV file of states, one per row."""

import re
from pathlib import Path

from sigi_common.arrays import Array
from sigi_common.errors import InputError, quoted
from sigi_logs import units
from sigi_logs.table import Column, read_table
from sigi_model.linear_plant import LinearPlant
from sigi_model.plant import Plant
from sigi_model.robot.physics import LIMIT_UNITS, STATE_NAMES


def read_states(path: str | Path, plant: Plant | LinearPlant | None = None) -> Array:
    """Read the states of a plant, by default the robot, in its units.

    The header has the states' names or ``x1, x2, ...``. A linear plant with four states also
    takes the robot's names. A unit in the header is converted to the plant's, or refused.
    """
    if isinstance(plant, Plant):
        wanted = {state.name: state.unit for state in plant.states}
    elif plant is None or len(plant.A) == len(STATE_NAMES):
        wanted = dict(zip(STATE_NAMES, LIMIT_UNITS, strict=False))
    else:
        return read_table(path, [Column(name) for name in plant.state_names]).stack(
            *plant.state_names
        )
    # Where the plant has a name such as x2 itself, that cannot also mean the second state.
    numbered = not any(re.fullmatch(r"[xX]_?\d+", name) for name in wanted)
    columns = [Column(name, "", (f"x{i + 1}",) * numbered) for i, name in enumerate(wanted)]
    table = read_table(path, columns)
    factors = [_factor(path, name, table.units[name], unit) for name, unit in wanted.items()]
    return table.stack(*wanted) * factors


def _factor(path: str | Path, name: str, written: str, unit: str) -> float:
    if written in ("", "-") or written.replace(" ", "") == unit.replace(" ", ""):
        return 1.0
    factor = units.conversion(written, unit)
    if factor is None:
        target = f"does not convert to {unit}" if unit else "has no counterpart in the plant"
        remedy = "give the values in the plant's unit, and leave it out of the header"
        raise InputError(path, name, f"is in {quoted(written)}, which {target}", remedy)
    return factor
