"""The composed layout: this process runs the loop, and a fork of it runs the ROS nodes.

The loop stays in the process that the user started, so that a signal to it reaches the motors
directly. The fork comes before ROS is imported, and the two share the memory of all else.
"""

import importlib
import multiprocessing
import os
import signal
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path

from sigi_common.errors import RefusalError, SigiError
from sigi_common.interrupts import STATUS, Interrupts, interrupts_held, nothing_to_tidy
from sigi_nodes.bringup.ending import Outcome, Parent, ending, stop_on_signals
from sigi_nodes.bringup.table import PARENT
from sigi_nodes.loop.link import RING_SIZE, Link, LoopEndedError, shared_times
from sigi_nodes.loop.loop import Loop
from sigi_nodes.transport.clock import Clock
from sigi_runtime.ring import Ring

_GRACE = 60.0  # s, for the nodes to record a full ring and close


def run_composed(names: Sequence[str], ros_arguments: Sequence[str]) -> Outcome:
    """Run the loop's nodes, with any others, to the end. The motors are at zero on leaving."""
    if "sim" in names:
        with nothing_to_tidy():
            importlib.import_module("sigi_nodes.loop.attendant")
    ring, times, clock, parent = Ring(RING_SIZE), shared_times(), Clock(), Parent()
    ours, theirs = multiprocessing.Pipe()
    arguments = (names, ros_arguments, Link(ring, times, theirs), clock, ours, os.getpid())
    nodes = multiprocessing.get_context("fork").Process(target=_run_nodes, args=arguments)
    with ExitStack() as last:
        with interrupts_held():  # or it could start without our knowing it
            nodes.start()
            last.callback(_end, nodes, ours)
        theirs.close()
        with ExitStack() as devices:
            loop = Loop(ring, times, ours, clock, devices)
            if loop.prepare():
                stop_on_signals(loop.stop)
                last.callback(loop.finish, _GRACE)
                last.callback(_signal, nodes, signal.SIGCONT)
                loop.run(parent.gone)
    if isinstance(loop.result, Outcome):
        return loop.result
    if isinstance(loop.result, Exception):
        raise loop.result
    if nodes.exitcode == STATUS:
        raise KeyboardInterrupt
    raise RefusalError(f"stopped, as the ROS nodes' process ended with {ending(nodes.exitcode)}")


def _signal(nodes: BaseProcess, number: int) -> None:
    if nodes.pid and nodes.is_alive():
        os.kill(nodes.pid, number)


def _end(nodes: BaseProcess, connection: Connection) -> None:
    with interrupts_held():
        for number in (signal.SIGTERM, signal.SIGCONT):
            _signal(nodes, number)
        connection.close()
        nodes.join(_GRACE)
        nodes.kill()
        nodes.join()


def _run_nodes(
    names: Sequence[str],
    ros_arguments: Sequence[str],
    link: Link,
    clock: Clock,
    other_end: Connection,
    loop_id: int,
) -> None:
    """In the fork: run the nodes until the loop ends, and leave it their outcome or their error."""
    other_end.close()
    os.setpgid(0, 0)  # Ctrl-C and Ctrl-Z go to the loop alone
    os.environ[PARENT] = str(loop_id)
    with suppress(OSError):
        Path("/proc/self/comm").write_text("sigi-nodes")
    result: Outcome | Exception
    interrupts = Interrupts()
    try:
        with nothing_to_tidy():
            from sigi_nodes.bringup.process import process
        with process(names, ros_arguments, link, clock) as here:
            here.run()
        result = here.outcome()
    except (KeyboardInterrupt, LoopEndedError):
        os._exit(STATUS)
    except (SigiError, ModuleNotFoundError) as error:
        result = error
    except Exception:
        if interrupts.seen:  # a library has made an error of its own out of the interrupt
            os._exit(STATUS)
        raise
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    link.leave(result)
