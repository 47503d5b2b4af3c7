"""The ``control``, ``safety`` and ``simulator`` sections of robot.yaml."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from sigi_common.schema import NonNegative, Number, Positive, Section

Seconds = Annotated[Positive, Field(le=600)]
Lag = Annotated[NonNegative, Field(le=1)]
Weight = Annotated[Number, Field(ge=1e-3, le=1e6)]


class Manoeuvre(Section):
    """The tracking task: rest, travel at a constant speed, rest."""

    speed: Annotated[Number, Field(ge=-2, le=2)] = 0.05
    rest: Annotated[NonNegative, Field(le=600)] = 10.0
    travel: Annotated[Seconds, Field(ge=2)] = 20.0


class Control(Section):
    """What surrounds the control law: yaw control and the references."""

    yaw_gains: tuple[NonNegative, NonNegative] = (0.78, 0.49)
    feedforward_cost: tuple[Weight, NonNegative, Weight] = (25.0, 5.0, 30.0)
    max_speed: Annotated[Positive, Field(le=5)] = 0.25
    max_acceleration: Annotated[Positive, Field(le=10)] = 0.15
    max_turn_rate: Annotated[Positive, Field(le=20)] = 1.5
    max_turn_acceleration: Annotated[Positive, Field(le=100)] = 3.0
    command_timeout: Annotated[Positive, Field(le=10)] = 0.5
    manoeuvre: Manoeuvre = Manoeuvre()


class Safety(Section):
    """When the supervisor arms, and when it cuts the motors."""

    arm_tilt: Annotated[Positive, Field(lt=1)] = 0.15
    fall_tilt: Annotated[Positive, Field(lt=1.5)] = 0.7
    lift_speed: Annotated[Positive, Field(le=1)] = 0.8
    lift_time: Seconds = 0.1
    stall_share: Annotated[Positive, Field(lt=1)] = 0.5
    stall_time: Seconds = 1.0
    timeout: Annotated[Positive, Field(le=60)] = 0.05
    late_share: Annotated[Positive, Field(le=1)] = 0.25
    bench_time: Seconds = 300.0
    bench_voltage: Positive = 2.625


class Simulation(Section):
    """The simulated robot's imperfections. ``actual`` replaces fields for its true self only."""

    physics: Literal["sigi", "mujoco"] = "sigi"
    friction: Annotated[Number, Field(ge=0.001, le=5)] = 0.8
    backlash: Annotated[NonNegative, Field(le=0.5)] = math.radians(1.5)
    deadband_spread: Annotated[NonNegative, Field(le=5)] = 0.05
    delay: Lag = 0.004
    board_latency: tuple[Lag, Lag] = (0.0, 0.0)
    count_age: Lag = 0.0
    supply_drain: Annotated[NonNegative, Field(le=30)] = 0.0
    supply_resistance: Annotated[NonNegative, Field(le=100)] = 0.0
    gyro_noise: Annotated[NonNegative, Field(le=1)] = 0.002
    gyro_bias: Annotated[NonNegative, Field(le=1)] = 0.05
    accel_noise: Annotated[NonNegative, Field(le=10)] = 0.02
    cog_offset_error: Annotated[NonNegative, Field(le=0.5)] = math.radians(0.2)
    initial_pitch: Annotated[NonNegative, Field(le=1)] = math.radians(3)
    yaw_inertia: Positive = 4.0e-4
    lying_pitch: Annotated[Number, Field(ge=1, le=2)] = 1.5
    watchdog: bool = False
    actual: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _latency_is_a_range(self) -> "Simulation":
        if self.board_latency[0] > self.board_latency[1]:
            raise ValueError("board_latency should be the least and then the largest")
        return self

    @property
    def delay_range(self) -> tuple[float, float]:
        """The least and the largest time (s) from a sample of the IMU to its command's effect."""
        return self.delay + self.board_latency[0], self.delay + self.board_latency[1]

    def __hash__(self) -> int:
        return hash(self.model_dump_json())
