"""Figures as PNG or SVG files, drawn by the Chromium that is installed."""

import asyncio
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import kaleido
from choreographer.browsers import Chromium

from sigi_common.errors import SigiError
from sigi_common.files import write_file

_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
_WIDTH = 1100  # px


class OfflineChromium(Chromium):
    """Chromium without its own traffic to the network."""

    def get_cli(self) -> Sequence[str]:
        """Return the command that starts it."""
        return [*super().get_cli(), "--disable-background-networking", "--disable-quic"]


def find_browser() -> str | None:
    """Return the browser that BROWSER_PATH names, or else the first on PATH."""
    names = (os.environ["BROWSER_PATH"],) if os.environ.get("BROWSER_PATH") else _BROWSERS
    return next(filter(None, map(shutil.which, names)), None)


def browser_options() -> dict[str, Any]:
    """Return how to start the browser; as root, it starts only without its sandbox."""
    path = find_browser()
    if path is None:
        raise SigiError(
            "saving figures needs Chromium or Chrome; install it or set BROWSER_PATH, "
            "or use the PNG and SVG buttons in the report"
        )
    return {"path": path, "browser_cls": OfflineChromium, "enable_sandbox": os.geteuid() != 0}


def save_images(figures: Mapping[str, Any], folder: Path, kind: str) -> None:
    """Write each figure to ``folder/NAME.kind``.

    A child process draws them, because kaleido hangs if it is interrupted while the browser
    starts. Killing the child closes the browser's pipe, which ends the browser.
    """
    browser = browser_options()["path"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        for name, figure in figures.items():
            Path(scratch, f"{name}.json").write_text(figure.to_json(), encoding="utf-8")
        subprocess.run(
            [sys.executable, "-m", __name__, scratch, kind],
            env={**os.environ, "TMPDIR": scratch},
            capture_output=True,
        )
        for name in figures:
            image = Path(scratch, f"{name}.{kind}")
            if not image.exists():
                problem = f"{browser} could not draw the figure {name}"
                raise SigiError(f"{problem}; use the PNG and SVG buttons in the report")
            write_file(folder / image.name, image.read_bytes())


async def _draw(folder: Path, kind: str) -> None:
    try:
        async with kaleido.Kaleido(mathjax=False, timeout=600, **browser_options()) as renderer:
            for path in folder.glob("*.json"):
                figure = json.loads(path.read_text(encoding="utf-8"))
                size = {"width": _WIDTH, "height": figure["layout"]["height"]}
                options: Any = {"format": kind, **size, "scale": 2 if kind == "png" else 1}
                write_file(path.with_suffix(f".{kind}"), await renderer.calc_fig(figure, options))
    finally:
        os._exit(0)  # whatever threads a failed browser left; missing files tell of the failure


if __name__ == "__main__":
    asyncio.run(_draw(Path(sys.argv[1]), sys.argv[2]))
