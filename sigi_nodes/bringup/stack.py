"""Starting the whole stack without ``ros2 launch``."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from sigi_common.errors import InputError, RefusalError, SigiError, quoted
from sigi_common.interrupts import STATUS, interrupts_held, nothing_to_tidy
from sigi_nodes.bringup.child import end_processes
from sigi_nodes.bringup.ending import Outcome, ending
from sigi_nodes.bringup.table import LOOP, NODES, PARENT, Target, processes, shared_parameters
from sigi_nodes.transport.network import absolute

_GRACE = 10.0  # s, for a node to close
_STOPPED = (0, STATUS, -signal.SIGTERM)  # how a node ends on request: running, starting, or sooner


def bring_up(
    target: Target,
    parameters: dict[str, Any],
    *,
    split: bool = False,
    namespace: str = "",
    ros_arguments: Sequence[str] = (),
) -> Outcome:
    """Run the stack to its end."""
    layout = processes(target, split=split, record=bool(parameters.get("record")))
    arguments = ["--ros-args", "-r", f"__ns:={absolute(namespace) or '/'}"]
    for name, value in {**shared_parameters(target, layout), **parameters}.items():
        arguments += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    arguments += ["--", *ros_arguments]
    return _run_split(layout, arguments) if split else _run_composed(layout[0], arguments)


def run_nodes(names: Sequence[str], ros_arguments: Sequence[str]) -> None:
    """Run one node as this process, or the loop with its nodes."""
    for name in names:
        if name not in NODES:
            raise InputError(quoted(name), "", "is no node", f"give one of {', '.join(NODES)}")
    names = list(dict.fromkeys(names))
    if set(LOOP) <= set(names):
        error = _run_composed(names, ros_arguments).recording_error
    elif len(names) == 1:
        with nothing_to_tidy():
            from sigi_nodes.bringup.process import process
        with process(names, ros_arguments) as here:
            here.run()
        error = here.nodes["recorder"].error if "recorder" in names else ""
    else:
        remedy = f"give one node, or all of {' '.join(LOOP)} with any others"
        raise InputError(" ".join(names), "", "cannot share a process", remedy)
    if error:
        raise RefusalError(error)


def _run_composed(names: Sequence[str], arguments: Sequence[str]) -> Outcome:
    with nothing_to_tidy():
        from sigi_nodes.bringup.composed import run_composed
    return run_composed(names, arguments)


def _run_split(layout: list[tuple[str, ...]], arguments: list[str]) -> Outcome:
    """Be ``control``, and start and watch a process for each other node."""
    with nothing_to_tidy():
        from sigi_nodes.bringup.process import process
    ours = next(names for names in layout if "control" in names)
    children: dict[str, subprocess.Popen[bytes]] = {}
    ended: set[str] = set()

    def watch() -> None:
        for name, child in children.items():
            if name in ended or (status := child.poll()) is None:
                continue
            ended.add(name)
            news = f"the {name} node ended with {ending(status)}"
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
    if "recorder" in children and here.nodes["control"].stamp and children["recorder"].returncode:
        return replace(here.outcome(), recording_error="the recording stopped early")
    return here.outcome()


def _end(children: dict[str, subprocess.Popen[bytes]]) -> None:
    """End the nodes; the simulator and the recorder last, as the others still need them."""
    late = ("sim", "recorder")
    with interrupts_held():
        end_processes([child for name, child in children.items() if name not in late], _GRACE)
        end_processes([child for name, child in children.items() if name in late], _GRACE)
