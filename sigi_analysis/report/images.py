"""Figures as PNG or SVG files, drawn by the Chromium that is installed."""

import asyncio
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import kaleido
from choreographer.browsers import Chromium

from sigi_model.errors import SigiError
from sigi_model.files import write_file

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
    """Write each figure to ``folder/NAME.kind``."""

    async def draw() -> None:
        async with kaleido.Kaleido(mathjax=False, timeout=600, **browser_options()) as renderer:
            for name, figure in figures.items():
                options: Any = {"format": kind, "width": _WIDTH, "height": figure.layout.height}
                options["scale"] = 2 if kind == "png" else 1
                write_file(folder / f"{name}.{kind}", await renderer.calc_fig(figure, options))

    try:
        asyncio.run(draw())
    except (RuntimeError, OSError, kaleido.errors.KaleidoError) as error:
        reason = str(error).partition("\n")[0]
        problem = f"{find_browser()} could not draw the figures ({reason})"
        raise SigiError(f"{problem}; use the PNG and SVG buttons in the report") from None
