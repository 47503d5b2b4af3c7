"""The robot as a ``Plant``: its planar model, with the limits and costs of robot.yaml."""

from pathlib import Path
from typing import TYPE_CHECKING

from sigi_common.errors import DesignError
from sigi_common.files import digest
from sigi_model.expressions import Expression, as_expression
from sigi_model.plant import MpcSettings, Plant, Variable
from sigi_model.robot.physics import (
    LIMIT_NAMES,
    LIMIT_UNITS,
    STATE_NAMES,
    accelerations,
    motor_torque,
)

if TYPE_CHECKING:
    from sigi_model.robot.settings import Robot

SMALLEST_LEAN = 1e-3  # rad; no estimator of this kind resolves less


def robot_plant(robot: "Robot", config: str | Path | None = None) -> Plant:
    """Return the robot's planar model, whose input is the voltage past the deadband.

    ``config`` names the robot's file in messages. Raises a ``DesignError`` if the motors are too
    weak to hold any lean.
    """
    source, cost, mpc = str(config or "robot.yaml"), robot.cost, robot.mpc
    if _largest_lean(robot) < SMALLEST_LEAN:
        problem = (
            f"describes a robot that cannot be stabilised: at {robot.input_limit:g} V its motors "
            f"hold a lean of only {_largest_lean(robot):.1g} rad"
        )
        raise DesignError(source, "", problem, "check the units of body, motor and limits")
    parameters = robot.physics.model_dump(exclude={"sample_time"})
    names = {name: as_expression(name) for name in parameters}
    state = [as_expression(name) for name in STATE_NAMES]
    forward, pitching = accelerations(
        names,
        state,
        as_expression("torque"),
        lambda angle: Expression("sin", (angle,)),
        lambda angle: Expression("cos", (angle,)),
    )
    variables = [
        Variable(name, -limit, limit, unit, getattr(cost, name, 0.0), place=f"limits.{name}")
        for name, unit, limit in zip(
            (*LIMIT_NAMES, "voltage"),
            (*LIMIT_UNITS, "V"),
            (*robot.quantity_limits.tolist(), robot.input_limit),
            strict=True,
        )
    ]
    return Plant(
        sample_time=robot.sample_time,
        states=tuple(variables[:4]),
        inputs=(variables[-1],),
        equations=(state[1], forward, state[3], pitching),
        continuous=True,
        parameters=parameters,
        definitions={"torque": motor_torque(names, state, as_expression("voltage"))},
        uncertainty={
            name: share for name, share in robot.uncertainty.model_dump().items() if name in names
        },
        outputs=tuple(variables[4:-1]),
        output_rows=tuple(map(tuple, robot.quantity_rows[4:].tolist())),
        mpc=MpcSettings(
            horizon=mpc.horizon,
            disturbance=(mpc.disturbance,),
            contraction=mpc.contraction,
            slack_penalty=mpc.slack_penalty,
            state_slack=mpc.state_slack,
            input_slack=(mpc.voltage_slack,),
        ),
        source=source,
        design_key=_design_key(robot),
    )


def _design_key(robot: "Robot") -> str:
    """Return the digest of exactly those parameters that the robot's design depends on."""
    mpc, cost = robot.mpc, robot.cost
    return digest(
        {
            "physics": robot.physics.model_dump(),
            "limits": [*robot.quantity_limits.tolist(), robot.input_limit],
            "cost": [cost.cog_position, cost.cog_velocity, cost.voltage],
            "tube": [mpc.disturbance, mpc.contraction],
            "horizon": mpc.horizon,
            "slack": [mpc.slack_penalty, *mpc.state_slack, mpc.voltage_slack],
        }
    )


def _largest_lean(robot: "Robot") -> float:
    """Return the sine of the pitch at which gravity's torque equals the motors' stall torque."""
    motor, body = robot.motor, robot.body
    stall = 2 * motor.gear_ratio * motor.constant * robot.input_limit / motor.resistance
    return stall / (body.mass * body.gravity * body.cog_height)
