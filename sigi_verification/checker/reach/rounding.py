"""The bound on rounding that every step of a reachability proof adds to its result.

A sum of products that takes at most 4096 roundings, in any order and with or without fused
multiply-add, is within 2^-41 (1 + 2^-40) of its exact value, relative to the sum of its terms'
sizes. ``SLACK`` is nearly twice that, so it also covers the rounding of the bound itself.
``TINY`` covers underflow. Overflow and undefined values give infinity or NaN, which fails every
comparison that accepts something.
"""

import math

import numpy as np
from flint import arb

from sigi_common.arrays import Array

SLACK = 2.0**-40
TINY = 2.0**-300
BITS = 2048
"""The precision of constants. It is high so that sums of products of binary64 numbers are exact."""


def padded(error: Array | float, size: Array | float) -> Array:
    """Raise a computed ``error`` to cover its own rounding and that of terms of ``size``."""
    return np.asarray(error + SLACK * (error + size) + TINY)


def nearest(ball: arb) -> tuple[float, float]:
    """Return a binary64 number near a ball, and a bound on its distance from all of the ball."""
    if not abs(ball) < 1e300:
        return math.nan, math.nan
    middle = float(ball.mid())
    return middle, above(abs(ball - middle))


def above(ball: arb) -> float:
    """Return a binary64 number that no point of the ball exceeds. Zero stays zero."""
    if not abs(ball) < 1e300:
        return math.inf
    bound = float(ball.upper())
    while not ball <= bound:
        bound = math.nextafter(bound, math.inf)
    return bound


def below(ball: arb) -> float:
    """Return a binary64 number that exceeds no point of the ball. Zero stays zero."""
    return -above(-ball)
