"""The one bound on floating-point rounding that the checker uses (see docs/concepts/proofs.md).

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

from sigi_common.arrays import Array, Mask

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


@np.errstate(all="ignore")
def surely_definite(form: Array, graphs: Array) -> Mask:
    """Prove G' F G positive definite for each G of ``graphs``. False says nothing.

    F is symmetric, and ``form`` holds its entries rounded to nearest. A symmetric matrix H is
    positive definite if T' H T has a dominant diagonal for any T; its eigenvectors are the guess.
    """
    count, rows, columns = graphs.shape
    guess = graphs.swapaxes(1, 2) @ form @ graphs
    scale = 1 / np.sqrt(np.abs(guess.diagonal(axis1=1, axis2=2)))[..., None]
    try:
        balanced = np.clip(np.nan_to_num(scale * guess * scale.swapaxes(1, 2)), -2, 2)
        turn = scale * np.linalg.eigh(balanced)[1]
    except np.linalg.LinAlgError:
        return np.zeros(count, dtype=np.bool_)
    basis, reach = graphs @ turn, product_size(graphs, np.abs(turn))
    result = basis.swapaxes(1, 2) @ (form @ basis)
    size = product_size(reach.swapaxes(1, 2), product_size(form, reach))
    error = rounding_error(size.sum(axis=-1), 2 * rows + 3 * columns + 2)
    diagonal = result.diagonal(axis1=1, axis2=2)
    return np.asarray((diagonal > np.abs(result).sum(axis=-1) - diagonal + error).all(axis=-1))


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
