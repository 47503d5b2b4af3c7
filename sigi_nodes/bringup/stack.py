"""Starting the whole stack without ``ros2 launch``."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from sigi_common.errors import InputError, RefusalError, SigiError
from sigi_common.interrupts import STATUS, interrupts_held
from sigi_nodes.bringup.child import end_processes
from sigi_nodes.bringup.process import process
from sigi_nodes.bringup.table import NODES, PARENT, Target, processes, shared_parameters
from sigi_nodes.transport.network import absolute

_GRACE = 10.0  # s, for a node to close
_STOPPED = (0, STATUS, -signal.SIGTERM)  # how a node ends on request: running, starting, or sooner


@dataclass(frozen=True)
class Outcome:
    """How a run went."""

    summary: dict[str, Any]
    trouble: str  # the first fall or fault, or a recording cut short; empty if none


def bring_up(
    target: Target,
    parameters: dict[str, Any],
    *,
    split: bool = False,
    namespace: str = "",
    ros_arguments: Sequence[str] = (),
) -> Outcome:
    """Run the stack to its end. Split, this process is ``control`` and watches the others."""
    layout = processes(target, split=split, record=bool(parameters.get("record")))
    arguments = ["--ros-args", "-r", f"__ns:={absolute(namespace) or '/'}"]
    for name, value in {**shared_parameters(target, layout), **parameters}.items():
        arguments += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    arguments += ["--", *ros_arguments]
    ours = next(names for names in layout if "control" in names)
    children: dict[str, subprocess.Popen[bytes]] = {}
    ended: set[str] = set()

    def watch() -> None:
        for name, child in children.items():
            if name in ended or (status := child.poll()) is None:
                continue
            ended.add(name)
            cause = f"signal {-status}" if status < 0 else f"status {status}"
            news = f"the {name} node ended with {cause}"
            if status == InputError.exit_status:
                raise SigiError(f"stopped, as {news}")
            if not NODES[name].vital:
                here.nodes["control"].log(news)
            elif status not in _STOPPED:
                raise RefusalError(f"stopped, as {news}")
            else:
                here.host.stopping = True

    with ExitStack() as last:
        last.callback(_end, children)
        with process(ours, arguments) as here:
            with interrupts_held():  # or a child could start without our knowing it
                for names in (names for names in layout if names != ours):
                    children[names[0]] = subprocess.Popen(
                        [sys.executable, "-m", "sigi_cli", "node", "--", *names, *arguments],
                        stdin=subprocess.DEVNULL,
                        stdout=sys.stderr,
                        env={**os.environ, PARENT: str(os.getpid())},
                        process_group=0,  # Ctrl-C comes to us, and we end them in order
                    )
            here.run(watch)
    control, recorder = here.nodes["control"], here.nodes.get("recorder")
    trouble = control.trouble or (recorder.error if recorder else "")
    if "recorder" in children and control.stamp and children["recorder"].returncode:
        trouble = trouble or "the recording stopped early"
    return Outcome(control.summary(), trouble)


def run_nodes(names: Sequence[str], ros_arguments: Sequence[str]) -> None:
    """Run some nodes as this process."""
    with process(names, ros_arguments) as here:
        here.run()
    if (recorder := here.nodes.get("recorder")) and recorder.error:
        raise RefusalError(recorder.error)


def _end(children: dict[str, subprocess.Popen[bytes]]) -> None:
    """End the nodes; the simulator and the recorder last, as the others still need them."""
    late = ("sim", "recorder")
    with interrupts_held():
        end_processes([child for name, child in children.items() if name not in late], _GRACE)
        end_processes([child for name, child in children.items() if name in late], _GRACE)
