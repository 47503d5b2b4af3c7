"""A stack that lasts as long as a ``with`` block, for scripted experiments."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sigi_common.errors import RefusalError
from sigi_common.interrupts import interrupts_held
from sigi_nodes.bringup.child import end_processes
from sigi_nodes.bringup.table import PARENT, Target
from sigi_nodes.transport.client import Stack, connect

_START_TIME = 1800.0  # s; a slow computer may have a certificate to check first
_GRACE = 30.0  # s


@contextmanager
def running(
    target: Target,
    *,
    controller: str = "default",
    config: Path | None = None,
    record: Path | None = None,
    namespace: str = "",
    seed: int = 0,
    task: str = "",
    physics: str | None = None,
) -> Iterator[Stack]:
    """Run ``sigi up`` as a child. On leaving, the motors are at zero and the bag is closed."""
    options = {"controller": controller, "config": config, "record": record, "namespace": namespace}
    options["physics"] = physics
    command = [sys.executable, "-m", "sigi_cli", "up", target, f"--seed={seed}"]
    command += [f"--{name}={value}" for name, value in options.items() if value]
    command += ["--ros-args", "-p", f"task:={task}"] if task else []
    with connect(namespace) as stack, ExitStack() as held:
        environment = {**os.environ, PARENT: str(os.getpid())}
        with interrupts_held():
            child = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
            held.callback(end_processes, [child], _GRACE)

        def check() -> None:
            if child.poll() is not None:
                raise RefusalError(f"the stack ended with status {child.returncode}")

        stack.check = check
        stack.wait_for("control", bool, _START_TIME)
        yield stack
