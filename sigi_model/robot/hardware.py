"""The ``hardware`` section of robot.yaml: how the sensors and the motors are reached."""

import re
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from sigi_common.arrays import Array
from sigi_common.schema import NonNegative, Number, Positive, Section, Whole


def _one_of(*choices: int) -> AfterValidator:
    def check(value: int) -> int:
        if value not in choices:
            raise ValueError(f"input should be one of {', '.join(map(str, choices))}")
        return value

    return AfterValidator(check)


Address = Annotated[Whole, Field(ge=0x08, le=0x77)]
Offset = Annotated[Whole, Field(ge=0, le=252)]
Sign = Annotated[Whole, _one_of(1, -1)]
Axis = Literal["x", "y", "z", "+x", "+y", "+z", "-x", "-y", "-z"]

LONGEST_READ = 16
HIGHEST_SUPPLY = 30  # V
IMU_RATES = (26, 52, 104, 208, 416, 833, 1660)  # Hz


class Layout(Section):
    """Byte offsets in the board's buffer. ``heartbeat`` and ``marker`` are spare bytes, or None."""

    buttons: Offset = 3
    left_motor: Offset = 6
    right_motor: Offset = 8
    battery: Offset = 10
    heartbeat: Offset | None = 37
    marker: Offset | None = 38
    left_encoder: Offset = 39
    right_encoder: Offset = 41

    @model_validator(mode="after")
    def _fits(self) -> "Layout":
        sizes = {"buttons": 3, "heartbeat": 1, "marker": 1}
        owners: dict[int, str] = {}
        for name, start in self:
            for offset in () if start is None else range(start, start + sizes.get(name, 2)):
                if owners.setdefault(offset, name) != name:
                    raise ValueError(f"{owners[offset]} and {name} should not share byte {offset}")
        if len(self.encoder_span) > LONGEST_READ:
            raise ValueError(f"marker and both encoders should lie within {LONGEST_READ} bytes")
        return self

    @property
    def encoder_span(self) -> range:
        """The bytes of the one read that fetches both encoders and the marker."""
        used = [self.left_encoder, self.right_encoder]
        used += [offset + 1 for offset in used] + ([] if self.marker is None else [self.marker])
        return range(min(used), max(used) + 1)


class Battery(Section):
    """What is done with the board's reading of its supply. The volts suit six NiMH cells."""

    compensate: bool = False
    warning: Annotated[NonNegative, Field(le=HIGHEST_SUPPLY)] = 6.6
    cutoff: Annotated[NonNegative, Field(le=HIGHEST_SUPPLY)] = 6.0

    @model_validator(mode="after")
    def _warns_first(self) -> "Battery":
        if self.cutoff > self.warning:
            raise ValueError("cutoff should be at most warning")
        return self


class Board(Section):
    """The Balboa 32U4. Pairs are (left, right); a sign of 1 means that positive is forward."""

    address: Address = 0x14
    supply_voltage: Annotated[Positive, Field(le=HIGHEST_SUPPLY)] = 5.0
    full_scale: Annotated[Whole, Field(ge=1, le=32767)] = 400
    max_command: Annotated[Whole, Field(ge=1, le=32767)] = 300
    battery_floor: NonNegative = 5.5
    battery: Battery = Battery(cutoff=0)  # a file that says nothing of it is only warned
    motor_signs: tuple[Sign, Sign] = (1, 1)
    encoder_signs: tuple[Sign, Sign] = (1, 1)
    layout: Layout = Layout()

    @model_validator(mode="after")
    def _within_scale(self) -> "Board":
        if self.max_command > self.full_scale:
            raise ValueError("max_command should be at most full_scale")
        return self

    @property
    def on_battery(self) -> bool:
        """Whether the supply is watched. One that is meant to be below ``warning`` is regulated."""
        return self.battery.compensate or self.supply_voltage > self.battery.warning

    @property
    def max_voltage(self) -> float:
        """The voltage that the board can put on a motor; with compensation, down to the cutoff."""
        lowest = max(self.battery.cutoff, self.battery_floor)
        supply = lowest if self.battery.compensate else self.supply_voltage
        return supply * self.max_command / self.full_scale


def axes_matrix(axes: tuple[str, str, str]) -> Array:
    """Return the matrix that takes a vector from the chip's frame to the body's."""
    return np.array([np.eye(3)["xyz".index(a[-1])] * (-1 if "-" in a else 1) for a in axes])


def _right_handed(axes: tuple[str, str, str]) -> tuple[str, str, str]:
    if round(np.linalg.det(axes_matrix(axes))) != 1:
        raise ValueError("input should name each chip axis once and be right-handed")
    return axes


Axes = Annotated[tuple[Axis, Axis, Axis], AfterValidator(_right_handed)]


class Imu(Section):
    """The LSM6DS33 or LSM6DSO. ``axes`` are the chip's axes that point forward, left and up."""

    address: Address = 0x6B
    axes: Axes = ("-z", "y", "x")
    rate: Annotated[Whole, _one_of(*IMU_RATES)] = 416
    accel_range: Annotated[Whole, _one_of(2, 4, 8, 16)] = 4
    gyro_range: Annotated[Whole, _one_of(125, 245, 500, 1000, 2000)] = 1000


def _topic(name: str) -> str:
    if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise ValueError("input should be a topic's name, such as imu/data or /robot/imu")
    return name


def _quotient(value: object) -> object:
    if isinstance(value, str) and (parts := re.fullmatch(r"(-?\d*\.?\d+) ?/ ?(\d*\.?\d+)", value)):
        return float(parts[1]) / float(parts[2]) if float(parts[2]) else value
    return value


Topic = Annotated[str, Field(max_length=200), AfterValidator(_topic)]
Joint = Annotated[str, Field(min_length=1, max_length=200)]


class RosDrivers(Section):
    """The topics of a robot's own drivers. Pairs are (left, right), and signs as for ``Board``."""

    imu_topic: Topic = "imu/data_raw"
    axes: Axes = ("x", "y", "z")
    joint_topic: Topic = "joint_states"
    joints: tuple[Joint, Joint] = ("left_wheel", "right_wheel")
    joint_signs: tuple[Sign, Sign] = (1, 1)
    command_topic: Topic = "commands"
    command_scale: Annotated[Number, BeforeValidator(_quotient)] = 1.0  # message units per volt
    command_signs: tuple[Sign, Sign] = (1, 1)

    @model_validator(mode="after")
    def _distinct(self) -> "RosDrivers":
        if self.joints[0] == self.joints[1]:
            raise ValueError("joints should name two different joints, left and right")
        if len({self.imu_topic, self.joint_topic, self.command_topic}) < 3:
            raise ValueError("imu_topic, joint_topic and command_topic should all differ")
        if not self.command_scale:
            raise ValueError("command_scale should not be 0")
        return self


class Hardware(Section):
    """A Balboa's bus and the two chips on it, or else ROS drivers."""

    kind: Literal["balboa", "ros"] = "balboa"
    bus: Annotated[str, Field(min_length=1, max_length=4096, pattern="^[^\\x00]*$")] = "/dev/i2c-1"
    board: Board = Board()
    imu: Imu = Imu()
    ros: RosDrivers = RosDrivers()

    @model_validator(mode="after")
    def _kind_is_clear(self) -> "Hardware":
        if self.model_fields_set & {"ros", "kind"} == {"ros"}:
            raise ValueError("a ros section should come with kind: ros, or else kind: balboa")
        return self

    @property
    def is_real(self) -> bool:
        """Whether this is a robot as far as Sigi can tell, and no socket of its simulator."""
        return self.kind == "ros" or self.bus.startswith("/dev/")
