"""Elementary functions with proved error bounds, and lines that enclose them on an interval.

Only + - * / and the square root are taken from the processor, as IEEE 754 rounds those correctly.
Each function returns its value and a bound on the error of that value.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigi_common.arrays import Array
from sigi_verification.checker.reach.rounding import SLACK, TINY, padded

_EXP = [1 / math.factorial(k) for k in range(13)]
_SIN = [(-1) ** k / math.factorial(2 * k + 1) for k in range(10)]
_ATANH = [2 / (2 * k + 1) for k in range(15)]
_LN2 = 0.6931471805599453
_PIECES = 4
_NODES = np.arange(_PIECES + 1) / _PIECES


def _horner(coefficients: list[float], x: Array) -> Array:
    total = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= x
    return total + coefficients[0]


def exp(x: Array) -> tuple[Array, Array]:
    """Use e^x = 2^k e^r with |r| < 0.35. The error in r is below 2^-42 and the tail below 2^-51."""
    bounded = np.clip(x, -700.0, 710.0)  # beyond these the value is below TINY, or overflows
    k = np.rint(bounded / _LN2)
    value = np.ldexp(_horner(_EXP, bounded - k * _LN2), k.astype(np.int32))
    return value, SLACK * value + TINY


def sin(x: Array) -> tuple[Array, Array]:
    """Use sin x = (-1)^k sin r with |r| < 1.6. The error in r is below 2^-51 |x|."""
    k = np.rint(x / math.pi)
    r = np.clip(x - k * math.pi, -1.6, 1.6)  # this clips only where the error bound exceeds 2
    sign = 1 - 4 * (k / 2 - np.floor(k / 2))
    return sign * r * _horner(_SIN, r * r), SLACK * (1 + np.abs(x))


def tanh(x: Array) -> tuple[Array, Array]:
    """Use tanh x = 1 - 2 / (e^2x + 1), which at most halves the relative error of the power."""
    power, _ = exp(2 * np.clip(x, -20.0, 20.0))
    return 1 - 2 / (power + 1), np.full_like(power, SLACK)


def log(x: Array) -> tuple[Array, Array]:
    """Use log x = k log 2 + 2 atanh z with x = 2^k m, z = (m - 1) / (m + 1) and |z| <= 1/3."""
    m, k = np.frexp(np.where(x > 0, x, np.nan))
    z = (m - 1) / (m + 1)
    value = k * _LN2 + z * _horner(_ATANH, z * z)
    return value, SLACK * (1 + np.abs(value))


def _correctly_rounded(
    function: Callable[[Array], Array],
) -> Callable[[Array], tuple[Array, Array]]:
    def evaluate(x: Array) -> tuple[Array, Array]:
        value = function(x)
        return value, SLACK * np.abs(value) + TINY

    return evaluate


FUNCTIONS = {
    "exp": exp,
    "sin": sin,
    "tanh": tanh,
    "log": log,
    "sqrt": _correctly_rounded(np.sqrt),
    "reciprocal": _correctly_rounded(lambda x: 1 / x),
}


class Band(NamedTuple):
    """On an interval, |f(x) - slope x - offset| <= error, and low <= f(x) <= high."""

    slope: Array
    offset: Array
    error: Array
    low: Array
    high: Array


def band(name: str, low: Array, high: Array) -> Band:
    """Enclose a function on [low, high]. The result is not finite unless it is defined there.

    The function is evaluated at five nodes. Between two of them that are w apart, it leaves its
    chord by at most w^2 / 8 times a bound on its second derivative.
    """
    width = high - low
    nodes = np.minimum(low + np.multiply.outer(_NODES, width), high)
    nodes[-1] = high
    gap = padded(width / _PIECES, np.abs(low) + np.abs(high))
    values, errors = FUNCTIONS[name](nodes)
    least, most = (values - errors).min(axis=0), (values + errors).max(axis=0)
    if name == "reciprocal":
        least = np.where((low > 0) | (high < 0), least, np.nan)
    bulge = padded(_bend(name, gap, low, high, least, most) / 8, 0.0)
    if name == "sin":
        least = np.maximum(least - bulge - SLACK, -1.0)
        most = np.minimum(most + bulge + SLACK, 1.0)
    size = np.abs(least) + np.abs(most)

    slope = (values[-1] - values[0]) / (width + TINY)
    misses = values - slope * nodes
    under, over = (misses - errors).min(axis=0), (misses + errors).max(axis=0)
    terms = size + np.abs(slope) * (np.abs(low) + np.abs(high))
    error = padded((over - under) / 2 + bulge, terms)
    flat = padded((most - least) / 2, size)
    sloped = error < flat
    return Band(
        np.where(sloped, slope, 0.0),
        np.where(sloped, over + under, most + least) / 2,
        np.where(sloped, error, flat) + 0 * width,  # an unbounded argument may be an undefined one
        least,
        most,
    )


def _bend(name: str, gap: Array, low: Array, high: Array, least: Array, most: Array) -> Array:
    """Bound gap^2 |f''| on [low, high], given that f is in [least, most] at the nodes."""
    peak = np.maximum(-least, most)
    if name == "sin":
        return gap * gap * np.minimum(peak + gap * gap / 8, 1.0)
    if name == "tanh":  # f'' = -2 f (1 - f^2)
        nearest = np.maximum(np.maximum(least, -most), 0.0)
        return gap * gap * np.minimum(2 * peak * (1 + SLACK - nearest * nearest), 0.77)
    if name == "exp":
        return gap * gap * most
    ratio = np.square(gap / np.minimum(np.abs(low), np.abs(high)))
    if name == "log":
        return ratio
    return ratio * (2 * peak if name == "reciprocal" else np.sqrt(low) / 4)
