"""``sigi eval``: a controller's output at the states of a CSV file."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigi_cli.options import ConfigOption, ControllerArgument
from sigi_model.errors import InputError

if TYPE_CHECKING:
    from sigi_model.arrays import Array

StatesArgument = Annotated[
    Path,
    typer.Argument(
        metavar="STATES.csv",
        help="One state per row, under the header position,velocity,pitch,pitch_rate or x1,x2,...",
    ),
]
_BLOCK = 8192  # rows; a wide network's activations for a whole file would not fit in memory


def command(
    controller: ControllerArgument, states: StatesArgument, config: ConfigOption = None
) -> None:
    """Print a controller's voltage at each state, one per line.

    A loop with several inputs gets them on one line, separated by commas. lqr and networks are
    clipped to their input limit. mpc is the softened problem's own answer, which can pass the limit
    far outside the feasible set. A network brings its own limits and does not depend on --config.
    """
    import numpy as np

    with np.errstate(all="ignore"):
        inputs = _evaluate(controller, states, config)
    finite = np.isfinite(inputs).all(axis=1)
    if not finite.all():
        field = f"state {np.argmin(finite) + 1}"
        raise InputError(states, field, "makes the controller overflow", "check its units")
    for first in range(0, len(inputs), _BLOCK):
        rows = (inputs[first : first + _BLOCK] + 0.0).tolist()  # the sum turns -0.0 into 0.0
        sys.stdout.write("".join(",".join(map(repr, row)) + "\n" for row in rows))


def _evaluate(name: str, path: Path, config: Path | None) -> "Array":
    """Return one row of inputs for each state in the file."""
    import numpy as np

    from sigi_logs.table import read_states
    from sigi_model.config import load_robot
    from sigi_model.controller_folder import load_controller

    robot = load_robot(config)
    if name == "lqr":
        from sigi_control.lqr import design_lqr

        gain = design_lqr(robot, str(config or "robot.yaml")).K
        return np.clip(read_states(path) @ gain.T, -robot.input_limit, robot.input_limit)
    if name == "mpc":
        states = read_states(path)  # refuse a bad file before loading the compiler

        from sigi_control.mpc import mpc_voltages
        from sigi_synthesis.design import ensure_design

        return mpc_voltages(ensure_design(robot, config), states)[:, None]
    loop = load_controller(name).loop
    states = read_states(path, len(loop.A))
    blocks = np.array_split(states, len(states) // _BLOCK + 1)
    return np.vstack([loop.control(block) for block in blocks])
