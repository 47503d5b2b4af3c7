"""``sigi design``: the LQR, the tube, the tightened limits and the terminal set."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sigi_cli.options import ConfigOption, JsonOption
from sigi_cli.output import notice, print_json
from sigi_model.errors import InputError

if TYPE_CHECKING:
    from sigi_control.design_file import Design

OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out",
        help="Write the design file. Named robot.design.json beside robot.yaml, "
        "it lets a robot without cvxpy run mpc.",
    ),
]
_UNITS = ("m", "m/s", "rad", "rad/s", "m", "m/s", "V")


def command(config: ConfigOption = None, out: OutOption = None, json: JsonOption = False) -> None:
    """Compute the LQR and the tube MPC from a robot's parameters."""
    from sigi_control.design_file import path_in_cache, save_design
    from sigi_model.config import load_robot
    from sigi_synthesis.design import compute_design

    robot = load_robot(config)
    if out is not None and out.suffix.lower() in (".yaml", ".yml"):
        raise InputError(out, "", "is named like a robot's parameters", "give a .json file")
    design = compute_design(robot, config)
    with suppress(InputError):  # a read-only home must not cost the result
        save_design(design, path_in_cache(robot))
    if out is not None:
        save_design(design, out)
        notice(f"Wrote {out}")
    summary = _summary(design)
    if json:
        print_json(summary)
    else:
        _print_table(summary)


def _summary(design: "Design") -> dict[str, Any]:
    from sigi_model.physics import LIMIT_NAMES

    def named(values: Any) -> dict[str, float]:
        return dict(zip((*LIMIT_NAMES, "voltage"), values.tolist(), strict=True))

    matrices = ("A", "B", "Q", "R", "P", "K_lqr", "K_tube")
    return {
        **{name: getattr(design, name).tolist() for name in matrices},
        "tube": {"shape": design.tube_shape.tolist(), "factor": design.tube_factor.tolist()},
        "limits": named(design.limits),
        "tightening": named(design.tightening),
        "tightened_limits": named(design.tightened_limits),
        "terminal_set": {"rows": design.terminal_rows.tolist(), "steps": design.terminal_steps},
        "horizon": design.horizon,
        "key": design.key,
    }


def _print_table(summary: dict[str, Any]) -> None:
    print("x+ = A x + B u and u = +K x, for x = (position, velocity, pitch, pitch rate)\n")
    for name in ("A", "B", "K_lqr", "K_tube"):
        for index, row in enumerate(summary[name]):
            print(f"{'' if index else name:8}" + "".join(f"{value:14.6g}" for value in row))
    print(f"\n{'quantity':14}{'limit':>12}{'tube':>12}{'tightened':>12}")
    for name, unit in zip(summary["limits"], _UNITS, strict=True):
        values = (summary[column][name] for column in ("limits", "tightening", "tightened_limits"))
        print(f"{name:14}" + "".join(f"{value:12.5g}" for value in values), unit)
    terminal = summary["terminal_set"]
    print(f"\nTerminal set: {len(terminal['rows'])} two-sided rows after {terminal['steps']} steps")
