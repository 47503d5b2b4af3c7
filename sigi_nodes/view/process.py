"""The view as a process beside a stack, which runs on if the view fails."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from sigi_common.extras import require_extras
from sigi_common.interrupts import interrupts_held
from sigi_nodes.bringup.child import end_processes
from sigi_nodes.bringup.table import PARENT

_GRACE = 2.0  # s


@contextmanager
def view_beside(namespace: str) -> Iterator[None]:
    """Run ``sigi view`` for the length of the block. It prints its address on stderr."""
    require_extras("view")
    with ExitStack() as held:
        with interrupts_held():
            child = subprocess.Popen(
                [sys.executable, "-m", "sigi_cli", "view", f"--namespace={namespace}"],
                stdin=subprocess.DEVNULL,
                stdout=sys.stderr,
                env={**os.environ, PARENT: str(os.getpid())},
                process_group=0,  # Ctrl-C comes to us, and the motors stop first
            )
            held.callback(end_processes, [child], _GRACE)
        yield
