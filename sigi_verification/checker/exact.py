"""Reading a proof's numbers, and exact linear algebra on them."""

from collections.abc import Iterable
from typing import Any, SupportsFloat

import numpy as np
from flint import arb, fmpq, fmpq_mat

from sigi_common.arrays import Array
from sigi_common.errors import InvalidCertificateError
from sigi_verification.checker.rounding import nearest, surely_definite

Interval = tuple[fmpq, fmpq]
MAX_MAGNITUDE = 1e30
MIN_MAGNITUDE = 1e-60  # bounds the length of exact numbers, and so the time of a check
_SMALL = 5  # rows of a matrix that integers decide as quickly as floating point


def require(condition: object, failure: str) -> None:
    """Refuse the certificate unless ``condition`` holds."""
    if not condition:
        raise InvalidCertificateError(failure)


def part(holder: object, name: str, kind: type) -> Any:
    """Return a field of a proof, which must have exactly this JSON type."""
    value = holder.get(name) if isinstance(holder, dict) else None
    require(type(value) is kind, f"its {name} is missing or malformed")
    return value


def numbers(holder: object, name: str, *shape: int | range) -> Array:
    """Return a field that holds nested lists of numbers; a range gives the sizes allowed."""
    value = holder.get(name) if isinstance(holder, dict) else None
    entries: list[Any] = [value]
    sizes = []
    for size in shape:
        allowed = range(size, size + 1) if isinstance(size, int) else size
        lengths = {len(entry) if type(entry) is list else -1 for entry in entries} or {allowed[0]}
        sizes.append(lengths.pop())
        require(not lengths and sizes[-1] in allowed, f"its {name} is missing or misshapen")
        entries = [item for entry in entries for item in entry]
    require(
        all(
            type(entry) in (int, float)
            and (entry == 0 or MIN_MAGNITUDE <= abs(entry) <= MAX_MAGNITUDE)
            for entry in entries
        ),
        f"its {name} must hold numbers of size 0, or {MIN_MAGNITUDE:g} to {MAX_MAGNITUDE:g}",
    )
    return np.array(entries, dtype=np.float64).reshape(sizes)


def read_axes(holder: object, name: str, states: int) -> Array:
    """Return the axes of an ellipsoid, which must be thick enough to test states against."""
    axes = numbers(holder, name, states, states)
    require(matrix(axes).det() != 0, f"an ellipsoid is flat, with singular {name}")
    scaled = axes / np.abs(axes).max(axis=1, keepdims=True)
    require(np.linalg.cond(scaled) < 1e11, "an ellipsoid is too thin")
    return axes


def storable(array: Array | float) -> Any:
    """Return the JSON form that ``numbers`` accepts, with negligible entries as zero."""
    return np.where(np.abs(array) < MIN_MAGNITUDE, 0.0, array).tolist()


def rational(value: SupportsFloat) -> fmpq:
    """Return the exact value of a binary64 number."""
    return fmpq(*float(value).as_integer_ratio())


def matrix(array: Array) -> fmpq_mat:
    """Return the exact value of a matrix; a vector becomes a column."""
    columns = array.shape[1] if array.ndim == 2 else 1
    return fmpq_mat(len(array), columns, [rational(entry) for entry in array.flat])


def diagonal(entries: Iterable[fmpq | int]) -> fmpq_mat:
    """Return the diagonal matrix with these entries."""
    values = list(entries)
    result = fmpq_mat(len(values), len(values))
    for index, value in enumerate(values):
        result[index, index] = value
    return result


def block(blocks: list[list[fmpq_mat]]) -> fmpq_mat:
    """Join rows of matrices into one matrix."""
    return fmpq_mat(
        [
            [entry for piece in pieces for entry in piece]
            for row in blocks
            for pieces in zip(*(entry.tolist() for entry in row), strict=True)
        ]
    )


def rounded(exact: fmpq_mat) -> Array:
    """Return a matrix with each entry rounded to the nearest binary64 number."""
    return np.array([nearest(entry) for entry in exact.entries()]).reshape(
        exact.nrows(), exact.ncols()
    )


def ends(ball: arb) -> tuple[fmpq, fmpq]:
    """Return the exact ends of a ball."""
    require(ball.is_finite(), "a bound is not finite")
    middle, radius = (
        fmpq(mantissa) * fmpq(2) ** int(exponent)
        for mantissa, exponent in (ball.mid().man_exp(), ball.rad().man_exp())
    )
    return middle - radius, middle + radius


def is_semidefinite(form: fmpq_mat, strictly: bool = False) -> bool:
    """Decide whether x' form x >= 0 for all x; ``strictly``, whether it is > 0 for x != 0.

    The eigenvalues e of a symmetric matrix are real, so none is negative exactly when the
    product of (s + e) has no negative coefficient.
    """
    form = form + form.transpose()
    if form.nrows() > _SMALL and surely_definite(rounded(form), np.eye(form.nrows())[None])[0]:
        return True
    integers, _ = form.numer_denom()
    coefficients = (-integers).charpoly().coeffs()
    return all(entry >= 0 for entry in coefficients) and (not strictly or coefficients[0] > 0)
