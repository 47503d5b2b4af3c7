"""The contents of robot.yaml."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from sigi_common.arrays import Array
from sigi_common.errors import InputError, quoted
from sigi_common.schema import NonNegative, Number, Positive, Section, Whole, validated
from sigi_model.plant import Plant
from sigi_model.robot.hardware import Hardware
from sigi_model.robot.operation import Control, Safety, Seconds, Simulation
from sigi_model.robot.physics import LIMIT_NAMES, STATE_NAMES, Physics
from sigi_model.robot.plant import robot_plant

Share = Annotated[NonNegative, Field(lt=1)]


class Body(Section):
    """The pendulum body."""

    mass: Positive
    inertia: Positive
    cog_height: Positive
    cog_offset: Annotated[Number, Field(gt=-1, lt=1)]
    gravity: Positive


class Wheel(Section):
    """One of the two wheels."""

    radius: Positive
    mass: Positive
    inertia: Positive
    track: Positive


class Motor(Section):
    """One of the two gearmotors, with its encoder."""

    constant: Positive
    resistance: Positive
    gear_ratio: Positive
    deadband: NonNegative
    counts_per_turn: Annotated[Whole, Field(gt=0)]


class Limits(Section):
    """Bounds on absolute values."""

    position: Positive
    velocity: Positive
    pitch: Annotated[Positive, Field(lt=1.5)]
    pitch_rate: Positive
    cog_position: Positive
    cog_velocity: Positive
    voltage: Positive
    terminal_voltage: Positive


class Cost(Section):
    """Weights of the squares in the stage cost."""

    cog_position: Positive
    cog_velocity: NonNegative
    voltage: Positive


class Mpc(Section):
    """The softened tube MPC."""

    horizon: Annotated[Whole, Field(ge=1, le=200)]
    disturbance: Positive
    contraction: Annotated[Positive, Field(lt=1)]
    slack_penalty: Positive
    state_slack: tuple[Positive, Positive, Positive, Positive]
    voltage_slack: Positive


class Estimator(Section):
    """The state estimator."""

    kind: Literal["paper", "quaternion"]
    imu_position: tuple[Number, Number, Number]
    attitude_band: tuple[Positive, Positive]
    velocity_cutoff: Positive
    roll_gains: tuple[Positive, NonNegative]
    pitch_gains: tuple[Positive, NonNegative]
    yaw_gains: tuple[Positive, NonNegative]
    calibration: Literal["mean", "paper"] = "mean"
    calibration_time: Annotated[Seconds, Field(ge=0.1)] = 2.0
    observer: bool = False
    delay: Annotated[NonNegative, Field(le=1)] = 0.004


class Uncertainty(Section):
    """Relative half-widths of the intervals on the identified fields of ``Physics``."""

    motor_constant: Share
    motor_resistance: Share
    body_inertia: Share
    cog_height: Share


class ErrorBounds(Section):
    """How far the robot may be from its model. The observer and the robust proof allow for it."""

    delay: tuple[NonNegative, NonNegative] | None = None  # None stands for up to one sample
    jitter: Annotated[NonNegative, Field(le=1)] = 0.002
    deadband: Annotated[NonNegative, Field(le=5)] = 0.05
    backlash: Annotated[NonNegative, Field(le=0.5)] = math.radians(1.5)
    balance_point: Annotated[NonNegative, Field(le=0.5)] = math.radians(0.2)
    pitch: Annotated[Number, Field(ge=1e-6, le=0.5)] = math.radians(0.15)
    pitch_rate: Annotated[NonNegative, Field(le=1)] = 0.012

    @field_validator("delay")
    @classmethod
    def _ordered(cls, delay: tuple[float, float] | None) -> tuple[float, float] | None:
        if delay is not None and delay[0] > delay[1]:
            raise ValueError("the least delay should come first")
        return delay


class Robot(Section):
    """One robot: what it is made of and how it is to be controlled."""

    version: Literal[1]
    sample_time: Annotated[Number, Field(ge=0.001, le=0.1)]
    body: Body
    wheel: Wheel
    motor: Motor
    limits: Limits
    cost: Cost
    mpc: Mpc
    estimator: Estimator
    uncertainty: Uncertainty
    error_bounds: ErrorBounds = ErrorBounds()
    hardware: Hardware = Hardware()
    control: Control = Control()
    safety: Safety = Safety()
    simulator: Simulation = Simulation()

    @model_validator(mode="after")
    def _motors_can_move(self) -> "Robot":
        if self.limits.terminal_voltage <= self.motor.deadband:
            raise ValueError("limits.terminal_voltage should be greater than motor.deadband")
        if self.safety.arm_tilt >= self.safety.fall_tilt:
            raise ValueError("safety.arm_tilt should be less than safety.fall_tilt")
        return self

    def changed(self, changes: Mapping[str, Any], source: str = "changes") -> "Robot":
        """Return a validated copy with some fields replaced, as in ``{"body.mass": 0.5}``."""
        document = self.model_dump()
        for field, value in changes.items():
            *sections, key = field.split(".")
            holder = document
            for section in sections:
                if not isinstance(holder.get(section), dict):
                    remedy = "name a field of robot.yaml, such as body.mass"
                    raise InputError(source, quoted(field), "is not a known field", remedy)
                holder = holder[section]
            holder[key] = value
        return validated(Robot, document, source)

    def with_physics(self, engine: str | None) -> "Robot":
        """Return a copy that is simulated by ``sigi`` or ``mujoco``; this one if none is named."""
        return self.changed({"simulator.physics": engine}, "physics") if engine else self

    def as_simulated(self) -> "Robot":
        """Return the robot that the simulator builds: this one, changed by ``simulator.actual``."""
        actual = self.simulator.actual
        if not actual:
            return self
        return self.changed({**actual, "simulator.actual": {}}, "robot.yaml: simulator.actual")

    @property
    def physics(self) -> Physics:
        """The parameters of the planar model."""
        return Physics(
            sample_time=self.sample_time,
            gravity=self.body.gravity,
            body_mass=self.body.mass,
            body_inertia=self.body.inertia,
            cog_height=self.body.cog_height,
            wheel_radius=self.wheel.radius,
            wheel_mass=self.wheel.mass,
            wheel_inertia=self.wheel.inertia,
            motor_constant=self.motor.constant,
            motor_resistance=self.motor.resistance,
            gear_ratio=self.motor.gear_ratio,
        )

    @property
    def plant(self) -> Plant:
        """The planar model with its limits and costs, for design and training."""
        return robot_plant(self)

    @property
    def input_limit(self) -> float:
        """The largest voltage past the deadband that both voltage limits allow."""
        return min(self.limits.voltage, self.limits.terminal_voltage - self.motor.deadband)

    @property
    def state_limits(self) -> Array:
        """Half-widths of the state box."""
        return np.array([getattr(self.limits, name) for name in STATE_NAMES])

    @property
    def quantity_rows(self) -> Array:
        """The 6 x 4 matrix that maps a state to the quantities of ``LIMIT_NAMES``."""
        arm = self.body.mass / (self.body.mass + 2 * self.wheel.mass) * self.body.cog_height
        return np.vstack([np.eye(4), [[1, 0, arm, 0], [0, 1, 0, arm]]])

    @property
    def quantity_limits(self) -> Array:
        """The bounds on the quantities of ``LIMIT_NAMES``."""
        return np.array([getattr(self.limits, name) for name in LIMIT_NAMES])
