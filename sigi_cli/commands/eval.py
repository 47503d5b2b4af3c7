"""``sigi eval``: a controller's output at the states of a CSV file."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigi_cli.options import ConfigOption, ControllerArgument, PlantOption
from sigi_cli.plants import chosen_plant
from sigi_common.errors import InputError

if TYPE_CHECKING:
    from sigi_common.arrays import Array

StatesArgument = Annotated[
    Path,
    typer.Argument(
        metavar="STATES.csv",
        help="One state per row, headed by the states' names or by x1,x2,...",
    ),
]
_BLOCK = 8192  # rows; a wide network's activations for a whole file would not fit in memory


def command(
    controller: ControllerArgument,
    states: StatesArgument,
    config: ConfigOption = None,
    plant: PlantOption = None,
) -> None:
    """Print a controller's input to the plant at each state, one line per state.

    Several inputs are separated by commas. lqr and networks are clipped to the input limits. mpc
    is the softened problem's own answer, which can pass them far outside the feasible set. A
    network brings its own limits and names, and does not depend on --config or --plant.
    """
    import numpy as np

    with np.errstate(all="ignore"):
        inputs = _evaluate(controller, states, config, plant)
    finite = np.isfinite(inputs).all(axis=1)
    if not finite.all():
        field = f"state {np.argmin(finite) + 1}"
        raise InputError(states, field, "makes the controller overflow", "check its units")
    for first in range(0, len(inputs), _BLOCK):
        rows = (inputs[first : first + _BLOCK] + 0.0).tolist()  # the sum turns -0.0 into 0.0
        sys.stdout.write("".join(",".join(map(repr, row)) + "\n" for row in rows))


def _evaluate(name: str, path: Path, config: Path | None, plant: Path | None) -> "Array":
    """Return one row of inputs for each state in the file."""
    import numpy as np

    from sigi_logs.states import read_states
    from sigi_model.controller_folder import load_controller
    from sigi_model.loop import Loop, closed_around

    if name == "mpc":
        model = chosen_plant(plant, config)
        states = read_states(path, model)  # refuse a bad file before loading the compiler

        from sigi_control.mpc import mpc_inputs
        from sigi_synthesis.design import ensure_design

        return mpc_inputs(ensure_design(model, plant or config), states)
    if name == "lqr":
        from sigi_control.lqr import design_lqr

        model = chosen_plant(plant, config)
        loop = Loop(model, design_lqr(model).network)
        states = read_states(path, model)
    else:
        loop = load_controller(name).loop
        named = chosen_plant(plant, config) if plant or config else None
        if plant and named:
            closed_around(loop, named, name)  # refuses a network that does not fit
        states = read_states(path, named if plant and loop.is_linear else loop.plant)
    blocks = np.array_split(states, len(states) // _BLOCK + 1)
    return np.vstack([loop.control(block) for block in blocks])
