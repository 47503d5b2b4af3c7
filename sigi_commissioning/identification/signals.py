"""What the experiments feed the robot: the deadband sweep and the paper's filtered PRBS.

The motor gets a sweep of 0.4 V/s through both deadbands, and then 8 periods of a 9th-order PRBS at
20 Hz, low-passed twice at 70 rad/s and high-passed at 30 rad/s. The high-pass would drive the
motors through their deadband, so, unlike in the paper, the result is put back between 0.7125 and
1.9125 V past it.

The body tracks 3 periods at 10 Hz, low-passed twice at 15 rad/s and high-passed at 5 rad/s, under
state feedback with poles at 20 rad/s. It swings by 0.1 rad, because the paper's 2.5 degrees is
hardly more than the backlash.
"""

import numpy as np
from scipy import signal

from sigi_common.arrays import Array

MOTOR_PERIODS = 8
BODY_PERIODS = 3
MOTOR_BAND = (0.7125, 1.9125)  # V, past the deadband
_SWEEP_SLOPE = 0.4  # V/s; the wheel lags by its time constant, that is by some 15 mV


def prbs(periods: int, bit_rate: float, sample_time: float) -> Array:
    """Return the full-length 9th-order PRBS (511 bits of +-1), held at ``bit_rate`` Hz."""
    bits = np.tile(2.0 * signal.max_len_seq(9)[0] - 1, periods)
    ticks = np.arange(round(len(bits) / bit_rate / sample_time))
    return bits[((ticks + 0.5) * sample_time * bit_rate).astype(int).clip(max=len(bits) - 1)]


def band_passed(values: Array, low_pass: float, high_pass: float, sample_time: float) -> Array:
    """Filter by (l / (s + l))^2 s / (s + h), with corners in rad/s, and scale the peak to 1."""
    poles = np.poly([-low_pass, -low_pass, -high_pass])
    filtered = signal.lfilter(*signal.bilinear([low_pass**2, 0], poles, 1 / sample_time), values)
    return filtered / np.abs(filtered).max()


def sweep_voltage(peak: float, sample_time: float) -> Array:
    """Return a slow triangle of terminal volts: 0, +peak, 0, -peak, 0."""
    quarter = peak / _SWEEP_SLOPE
    t = np.arange(0, 4 * quarter, sample_time)
    return np.interp(t, quarter * np.arange(5), [0, peak, 0, -peak, 0])


def motor_voltage(periods: int, sample_time: float) -> Array:
    """Return the motor experiment's volts past the deadband, which stay in ``MOTOR_BAND``.

    The high-pass removes the signal's offset, which would drive the motor back and forth
    through its deadband; so the offset is put back afterwards.
    """
    low, high = MOTOR_BAND
    wave = band_passed(prbs(periods, 20.0, sample_time), 70.0, 30.0, sample_time)
    return (high + low) / 2 + (high - low) / 2 * wave


def body_reference(periods: int, amplitude: float, sample_time: float) -> Array:
    """Return the pitch that the body experiment tracks, with a peak of ``amplitude`` rad."""
    return amplitude * band_passed(prbs(periods, 10.0, sample_time), 15.0, 5.0, sample_time)
