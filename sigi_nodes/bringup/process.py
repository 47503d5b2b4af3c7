"""Running some of the nodes as this process, until a signal or the end of ``duration``."""

import difflib
import gc
import importlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import cycle
from typing import Any

from rclpy.executors import MultiThreadedExecutor

from sigi_common.errors import InputError, quoted
from sigi_common.interrupts import was_interrupted
from sigi_nodes.bringup.priority import raise_helpers, raise_priority
from sigi_nodes.bringup.table import LOOP, NODES
from sigi_nodes.nodes.base import COMMON, Host, StackNode
from sigi_nodes.nodes.parameters import given_parameters
from sigi_nodes.transport.journal import Journal
from sigi_nodes.transport.network import loopback_only, ros_context

_POLL_PERIOD = 0.1  # s
_REPORT_PERIOD = 0.5  # s
_SWITCH_INTERVAL = 0.0001  # s, the longest that another thread keeps the interpreter from a step
_SERVICE_THREADS = 3  # a change of controller occupies one


class Process:
    """The nodes of one process: the whole loop with any others, or a single node."""

    def __init__(self, names: Sequence[str], host: Host, held: ExitStack) -> None:
        self.host = host
        self.nodes: dict[str, Any] = {}
        self._last = held.enter_context(ExitStack())  # unwound after the nodes have closed
        # The recorder is first, to hear all the others; the motors are last, to be closed first.
        for name in sorted(names, key=lambda name: (name != "recorder", name == "motors")):
            self.nodes[name] = node = _factory(name)(name, host)
            held.callback(node.close)

    def run(self, watch: Callable[[], None] = lambda: None) -> None:
        """Step until told to stop, calling ``watch`` ten times a second."""
        nodes: list[StackNode] = list(self.nodes.values())
        looping = next((node for node in nodes if node.get_name() in LOOP), None)
        if looping and looping.priority:
            self.host.real_time = raise_priority(looping.priority)
        if self.host.composed:
            from sigi_nodes.bringup.composed import Composed

            step = Composed(self.host, self.nodes).step
        else:
            nodes[0].open()
            step = nodes[0].step
        _stop_on_signals(self.host)
        self._serve(nodes)
        sys.setswitchinterval(_SWITCH_INTERVAL)
        gc.freeze()  # or a full collection would walk every module, in the middle of a tick
        reporters, poll_due, report_due = cycle(nodes), 0.0, 0.0
        while not (self.host.stopping or self.host.orphaned):
            step()
            now = time.monotonic()
            polling = now >= poll_due
            if polling:
                poll_due = now + _POLL_PERIOD
                watch()
                if looping and self.host.real_time:
                    raise_helpers(max(1, looping.priority - 1))
                for node in nodes:
                    node.poll()
            # In turns, to keep each tick short; beside a poll only if slow steps leave no choice.
            if now >= report_due + _POLL_PERIOD * polling:
                report_due = now + _REPORT_PERIOD / len(nodes)
                next(reporters).report()

    def _serve(self, nodes: list[StackNode]) -> None:
        executor = MultiThreadedExecutor(_SERVICE_THREADS, context=self.host.context)
        for node in nodes:
            executor.add_node(node)
        done = threading.Event()

        def spin() -> None:
            while not done.is_set():
                try:
                    executor.spin_once()
                except Exception as error:  # no reason to drop a robot that is balancing
                    nodes[-1].log(f"a request could not be answered: {error!r}")
                    done.wait(_POLL_PERIOD)

        def stop() -> None:
            done.set()
            executor.shutdown(0)
            thread.join()

        thread = threading.Thread(target=spin, name="services", daemon=True)
        thread.start()
        self._last.callback(stop)


@contextmanager
def process(names: Sequence[str], ros_arguments: Sequence[str]) -> Iterator[Process]:
    """Create the nodes. Leaving the block, however, stops the motors and closes the bag."""
    for name in names:
        if name not in NODES:
            raise InputError(quoted(name), "", "is no node", f"give one of {', '.join(NODES)}")
    names = list(dict.fromkeys(names))
    if len(names) != 1 and not set(LOOP) <= set(names):
        remedy = f"give one node, or all of {' '.join(LOOP)} with any others"
        raise InputError(" ".join(names), "", "cannot share a process", remedy)
    with ExitStack() as held:
        with loopback_only():
            context = held.enter_context(ros_context(ros_arguments))
            host = Host(context, len(names) > 1, held.enter_context(Journal()))
            created = Process(names, host, held)
        _warn_of_unknown_parameters(created.nodes.get("control"))
        yield created


def _factory(name: str) -> Any:
    module, _, kind = NODES[name].factory.partition(":")
    return getattr(importlib.import_module(module), kind)


def _warn_of_unknown_parameters(node: StackNode | None) -> None:
    """ROS would ignore a misspelt name in silence."""
    if node is None or not (unknown := given_parameters(node).keys() - node.settings.keys()):
        return
    known = {s.name for name in NODES for s in (*COMMON, *_factory(name).SETTINGS)}
    for name in sorted(unknown - known - {"use_sim_time", "start_type_description_service"}):
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"; did you mean {close[0]}?" if close else ""
        node.log(f"no node has a parameter {quoted(name)}{hint}")


def _stop_on_signals(host: Host) -> None:
    """From here to the process's end, a signal asks for a stop and never cuts one short."""

    def stop(*_: object) -> None:
        host.stopping = True

    signal.signal(signal.SIGINT, stop)
    if was_interrupted():  # during start-up, and a library swallowed it
        stop()
    signal.signal(signal.SIGTERM, stop)
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        signal.signal(signal.SIGHUP, stop)
