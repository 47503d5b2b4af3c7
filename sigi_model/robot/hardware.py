"""The ``hardware`` section of robot.yaml: where the chips are and how they are wired."""

from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from sigi_common.arrays import Array
from sigi_common.schema import NonNegative, Positive, Section, Whole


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
    battery: Battery = Battery()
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


class Imu(Section):
    """The LSM6DS33 or LSM6DSO. ``axes`` are the chip's axes that point forward, left and up."""

    address: Address = 0x6B
    axes: Annotated[tuple[Axis, Axis, Axis], AfterValidator(_right_handed)] = ("-z", "y", "x")
    rate: Annotated[Whole, _one_of(*IMU_RATES)] = 416
    accel_range: Annotated[Whole, _one_of(2, 4, 8, 16)] = 4
    gyro_range: Annotated[Whole, _one_of(125, 245, 500, 1000, 2000)] = 1000


class Hardware(Section):
    """The bus and the two chips on it."""

    bus: Annotated[str, Field(min_length=1, max_length=4096, pattern="^[^\\x00]*$")] = "/dev/i2c-1"
    board: Board = Board()
    imu: Imu = Imu()
