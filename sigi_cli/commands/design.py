"""``sigi design``: the LQR, the tube, the tightened limits and the terminal set."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sigi_cli.options import ConfigOption, JsonOption, PlantOption
from sigi_cli.output import notice, print_json
from sigi_cli.plants import chosen_plant
from sigi_common.errors import InputError

if TYPE_CHECKING:
    from sigi_control.design import Design
    from sigi_model.plant import Plant

OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out",
        help="Write the design file. Named robot.design.json beside robot.yaml, "
        "it lets a robot without cvxpy run mpc.",
    ),
]


def command(
    config: ConfigOption = None,
    plant: PlantOption = None,
    out: OutOption = None,
    json: JsonOption = False,
) -> None:
    """Compute the LQR and the tube MPC of the robot, or of any plant."""
    from sigi_control.design_file import path_in_cache, save_design
    from sigi_synthesis.design import compute_design

    model = chosen_plant(plant, config)
    if out is not None and (out.suffix.lower() in (".yaml", ".yml") or _same_file(out, plant)):
        raise InputError(
            out, "", "is named like a robot's parameters or a plant", "give a new .json file"
        )
    design = compute_design(model)
    with suppress(InputError):  # a read-only home must not cost the result
        save_design(design, path_in_cache(model))
    if out is not None:
        save_design(design, out)
        notice(f"Wrote {out}")
    if json:
        print_json(_summary(model, design))
    else:
        _print_table(model, design)


def _same_file(out: Path, plant: Path | None) -> bool:
    return plant is not None and out.exists() and out.samefile(plant.expanduser())


def _summary(plant: "Plant", design: "Design") -> dict[str, Any]:
    def named(values: Any) -> dict[str, float]:
        names = [each.name for each in plant.states + plant.outputs + plant.inputs]
        return dict(zip(names, values.tolist(), strict=True))

    matrices = ("A", "B", "Q", "R", "P", "K_lqr", "K_tube", "setpoint", "holding_input")
    return {
        "states": plant.state_names,
        "inputs": plant.input_names,
        **{name: getattr(design, name).tolist() for name in matrices},
        "tube": {"shape": design.tube_shape.tolist(), "factor": design.tube_factor.tolist()},
        "limits": named(design.limits),
        "lower_limits": named(design.lower_limits),
        "tightening": named(design.tightening),
        "tightened_limits": named(design.tightened_limits),
        "terminal_set": {
            "rows": design.terminal_rows.tolist(),
            "lower": design.terminal_lower.tolist(),
            "steps": design.terminal_steps,
        },
        "horizon": design.horizon,
        "key": design.key,
    }


def _print_table(plant: "Plant", design: "Design") -> None:
    states, inputs = ", ".join(plant.state_names), ", ".join(plant.input_names)
    print(f"x+ = A x + B u and u = +K x, for x = ({states}) and u = ({inputs})")
    print("in deviations from the operating point\n")
    for name in ("A", "B", "K_lqr", "K_tube"):
        for index, row in enumerate(getattr(design, name)):
            print(f"{'' if index else name:8}" + "".join(f"{value:14.6g}" for value in row))
    columns = ("operating at", "low", "high", "tube")
    print(f"\n{'quantity':14}" + "".join(f"{column:>14}" for column in columns))
    at_rest = [*design.rows @ design.setpoint, *design.holding_input]
    variables = plant.states + plant.outputs + plant.inputs
    for each, value, tube in zip(variables, at_rest, design.tightening, strict=True):
        cells = "".join(f"{cell:14.5g}" for cell in (value, each.low, each.high, tube))
        print(f"{each.name:14}{cells} {each.unit}".rstrip())
    rows, steps = len(design.terminal_rows), design.terminal_steps
    print(f"\nHorizon: {design.horizon} samples")
    print(f"Terminal set: {rows} two-sided rows after {steps} steps")
