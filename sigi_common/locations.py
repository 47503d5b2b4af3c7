"""Where the shipped files and the user's cache are."""

import os
from pathlib import Path

from sigi_common.errors import SigiError


def shipped(*parts: str) -> Path:
    """Return the path of a shipped file, in a checkout or under an install's ``share/sigi``."""
    parents = Path(__file__).resolve().parents
    for root in (parents[1], *(parent / "share" / "sigi" for parent in parents)):
        if (root / "package.xml").is_file() and (root / "config" / "robot.yaml").is_file():
            return root.joinpath(*parts)
    raise SigiError("the files of share/sigi are missing from this installation; reinstall Sigi")


def cache_folder(*parts: str) -> Path:
    """Return a path, not yet created, for results that can be computed again."""
    base = os.environ.get("SIGI_CACHE")
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(base or Path(home) / "sigi").joinpath(*parts)
