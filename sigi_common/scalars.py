"""Arithmetic on single numbers, for which numpy is too slow in a tick."""


def clipped(value: float, limit: float) -> float:
    """Limit an absolute value. NaN stays NaN, so that it is noticed."""
    return limit if value > limit else -limit if value < -limit else value
