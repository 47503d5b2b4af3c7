"""What the loop needs of a robot. Times are nanoseconds, and no call may wait for long."""

from typing import Any, NamedTuple, Protocol

from sigi_driver.samples import BoardSample, ImuSample, WheelSample


class Sensor(Protocol):
    """What the IMU and the wheels have in common."""

    problem: str
    """Why the last read gave no sample; empty if it gave one."""
    failed: bool
    """Whether that stops the motors now. Otherwise it may last for ``safety.timeout``."""
    age: int
    """How long before its stamp the last sample was measured."""

    @property
    def figures(self) -> dict[str, Any]:
        """Counts and rates for the diagnostics."""


class Imu(Sensor, Protocol):
    """A gyro and an accelerometer."""

    def read(self, stamp: int) -> ImuSample | None:
        """Return the sample for the tick that begins at ``stamp``, under that stamp."""


class Wheels(Sensor, Protocol):
    """Both wheels' encoders, and the buttons if there are any."""

    predicts: bool
    """Whether an old reading is carried forward to the tick, or else comes a steady time late."""

    def read(self, stamp: int) -> WheelSample | None:
        """Return the angles for the tick that begins at ``stamp``, from zero at the start."""

    def read_board(self) -> BoardSample | None:
        """Return the buttons and the battery, if there are any and they answer."""


class Motors(Protocol):
    """Both motors' drivers."""

    @property
    def problem(self) -> str:
        """Why the motors must not run; empty if they may."""

    @property
    def warning(self) -> str:
        """What will soon be a problem, if anything."""

    @property
    def supply(self) -> float | None:
        """The volts for which commands are scaled, if that is known."""

    @property
    def written_at(self) -> int:
        """When the last command left, by ``time.monotonic_ns``."""

    def set_voltages(self, left: float, right: float, cap: float) -> tuple[float, float]:
        """Drive within +-``cap`` volts, and return the volts applied. It may raise ``OSError``."""

    def watch(self) -> None:
        """Renew ``problem`` and ``warning``, some 20 times a second. It may raise ``OSError``."""


class Devices(NamedTuple):
    """One robot."""

    imu: Imu
    wheels: Wheels
    motors: Motors
