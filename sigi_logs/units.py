"""Units as people write them in a table's header."""

import math
import re

_DEGREE = math.pi / 180
_STANDARD_GRAVITY = 9.80665
_WORDS = {
    "s": "sec secs second seconds",
    "ms": "msec millis millisecond milliseconds",
    "us": "usec micros microsecond microseconds",
    "ns": "nsec nanosec nanosecond nanoseconds",
    "m": "meter meters metre metres",
    "rad": "radian radians",
    "deg": "degree degrees",
    "v": "volt volts",
}
_SHORT = {word: short for short, words in _WORDS.items() for word in words.split()}
_FACTORS = {
    "s": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0},
    "m": {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "m/s": {"m/s": 1.0, "mps": 1.0, "cm/s": 1e-2, "mm/s": 1e-3, "km/h": 1 / 3.6},
    "m/s^2": {
        **dict.fromkeys(("m/s2", "m/s/s", "mps2", "ms2", "mss"), 1.0),
        "g": _STANDARD_GRAVITY,
        "mg": _STANDARD_GRAVITY / 1000,
    },
    "rad": {"rad": 1.0, "mrad": 1e-3, "deg": _DEGREE, "rev": math.tau},
    "rad/s": {
        **dict.fromkeys(("rad/s", "rads", "radps", "1/s"), 1.0),
        **dict.fromkeys(("deg/s", "degs", "dps"), _DEGREE),
        "mdps": _DEGREE / 1000,
        "rev/s": math.tau,
        "rev/min": math.tau / 60,
        "rpm": math.tau / 60,
    },
    "V": {"v": 1.0, "mv": 1e-3},
}


def factor(written: str, wanted: str) -> float | None:
    """Return what turns a value in ``written`` into the SI unit ``wanted``, if anything does."""
    return _FACTORS[wanted].get(_spelling(written))


def conversion(written: str, wanted: str) -> float | None:
    """Return what turns a value in one written unit into another, if both are of one quantity."""
    for factors in _FACTORS.values():
        if _spelling(written) in factors and _spelling(wanted) in factors:
            return factors[_spelling(written)] / factors[_spelling(wanted)]
    return None


def is_unit(written: str) -> bool:
    """Tell whether this is a unit of any quantity that Sigi reads."""
    return any(_spelling(written) in factors for factors in _FACTORS.values())


def choices(wanted: str) -> str:
    """List the spellings that convert to ``wanted``, for a message."""
    return ", ".join(_FACTORS[wanted])


def _spelling(written: str) -> str:
    text = written.lower().strip().replace("°", "deg").replace("²", "2").replace("**", "")
    text = re.sub("[\u00b5\u03bc]", "u", text.replace("^", "").replace("\u207b\u00b9", "-1"))
    text = re.sub(r"[ *·]s-1$", "/s", re.sub(r"[ *·]s-2$", "/s2", text))
    words = [word for word in re.split(r"[\s_/]+", text) if word and word != "per"]
    return "/".join(_SHORT.get(word, word) for word in words)
