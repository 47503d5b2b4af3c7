"""The one bound on floating-point rounding that the checker uses. docs/proofs.md proves it.

Take a sum of products, evaluated in binary64 in any order, in which no term passes through more
than k roundings. Its error is below ``rounding_error(size, k)``, where ``size`` is the same sum
over the absolute values. A factor that is the nearest number to a rational counts as a rounding.
A ReLU on the way adds nothing, as it is exact and never widens an error. An overflow leaves a
result that is infinite or NaN, which must never be taken for a proof.
"""

import math
from typing import Any

import numpy as np
from flint import fmpq

from sigi_model.arrays import Array

TINY = 2.0**-900
"""Added to every size, so that the bound also covers underflow."""


def rounding_error(size: Any, roundings: int) -> Any:
    """Return 4 k 2^-53 size, for k ``roundings``.

    That is over three times the classical bound. The surplus pays for the rounding of ``size``
    and of the bound itself, and for adding the bound to the result.
    """
    return roundings * 2.0**-51 * size


def product_size(weight: Array, size: Array) -> Array:
    """Return the size of ``weight @ x``, given that of x."""
    return (np.abs(weight) + TINY) @ size + TINY


def nearest(value: fmpq) -> float:
    """Return the nearest binary64 number, or an infinity."""
    try:
        return int(value.p) / int(value.q)  # Python rounds this quotient correctly
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def above(value: fmpq) -> float:
    """Return a binary64 number that is at least ``value``."""
    return math.nextafter(nearest(value), math.inf) if value else 0.0


def below(value: fmpq) -> float:
    """Return a binary64 number that is at most ``value``."""
    return -above(-value)
