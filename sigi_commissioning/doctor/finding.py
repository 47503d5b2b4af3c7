"""The result of one check."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """What a check saw. A ``problem`` keeps the robot from balancing; a ``warning`` may."""

    check: str
    status: Literal["ok", "warning", "problem", "skipped"]
    detail: str
    remedy: str = ""
