"""What an experiment yields, whether it was just made or is read from a log."""

from dataclasses import dataclass

import numpy as np

from sigi_common.arrays import Array
from sigi_logs.series import GAP_STEPS, typical_step


@dataclass(frozen=True)
class MotorRun:
    """One motor turning its free wheel. Row k's voltage acts until row k + 1."""

    source: str
    name: str
    t: Array
    voltage: Array
    """At the terminals."""
    speed: Array
    wheel_scale: float | None = None
    """The wheel's rad/s per unit of ``speed``; None if the log does not say."""
    from_encoder: bool = False
    """Whether ``speed`` is the encoder's mean speed since the row before."""
    unit: str = ""
    assumed_deadband: float | None = None
    """Set where the run cannot tell the deadband from the gain; an offset is fitted instead."""
    notes: tuple[str, ...] = ()
    """What was mended in the log."""
    reading_period: float = 0.0
    """Seconds between the encoder's own readings, if the rows were interpolated from those."""

    @staticmethod
    def from_angle(source: str, name: str, t: Array, voltage: Array, angle: Array) -> "MotorRun":
        """Build a run from the encoder's unwrapped angle, in radians of the wheel."""
        steps = np.diff(t)
        rows = steps <= GAP_STEPS * typical_step(t)  # a mean over a gap is no speed
        speed = (np.diff(angle) / steps)[rows]
        return MotorRun(source, name, t[1:][rows], voltage[1:][rows], speed, 1.0, True, "rad/s")


@dataclass(frozen=True)
class BodyRun:
    """The body swinging on clamped wheels. Row k's voltage acts until row k + 1."""

    source: str
    t: Array
    voltage: Array
    """At the terminals; one column for each motor, or one for both."""
    pitch: Array
    """As measured: the CoG offset is not subtracted."""
    pitch_rate: Array
    notes: tuple[str, ...] = ()
    """What was mended in the log."""
