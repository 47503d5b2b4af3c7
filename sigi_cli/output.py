"""Results go to stdout; progress and notices go to stderr."""

import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from sigi_common.progress import Progress


def print_json(result: dict[str, Any]) -> None:
    """Print the one object of a ``--json`` run."""
    print(json.dumps(result, allow_nan=False))


def notice(message: str) -> None:
    """Tell the user something that is not part of the result."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Yield a callback that draws a bar per stage; off a terminal, it also names each stage."""
    from rich import progress as bars  # slow to load, and most commands draw none
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    tasks: dict[str, bars.TaskID] = {}
    display = bars.Progress(*columns, console=console, redirect_stdout=False, refresh_per_second=2)
    with ExitStack() as stack:

        def report(stage: str, share: float) -> None:
            if not tasks:  # only now, or a command that is refused would print an empty line
                stack.enter_context(display)
            if stage not in tasks:
                tasks[stage] = display.add_task(stage, total=1.0)
                if not console.is_terminal:
                    notice(f"{stage} ...")
            display.update(tasks[stage], completed=share)

        yield report
