"""Running some of the nodes as this process, until a signal or the end of ``duration``."""

import difflib
import gc
import importlib
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import cycle
from typing import TYPE_CHECKING, Any

from rclpy.executors import MultiThreadedExecutor

from sigi_common.errors import quoted
from sigi_nodes.bringup.ending import Outcome, stop_on_signals
from sigi_nodes.bringup.priority import SWITCH_INTERVAL, raise_helpers, raise_priority
from sigi_nodes.bringup.table import LOOP, NODES
from sigi_nodes.nodes.base import COMMON, Host, StackNode
from sigi_nodes.nodes.parameters import given_parameters
from sigi_nodes.transport.clock import Clock
from sigi_nodes.transport.journal import Journal
from sigi_nodes.transport.network import loopback_only, ros_context

if TYPE_CHECKING:
    from sigi_nodes.loop.link import Link

_POLL_PERIOD = 0.1  # s
_REPORT_PERIOD = 0.5  # s
_SERVICE_THREADS = 3  # a change of controller occupies one


class Process:
    """The nodes of one process: those of the loop with any others, or a single node."""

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
        host, first = self.host, nodes[0]
        priority = first.priority if not host.loop and first.get_name() in LOOP else 0
        if host.loop:
            from sigi_nodes.bringup.relay import Relay

            relay = Relay(host, host.loop, self.nodes)
            self._serve(nodes)
            with relay.running():
                self._repeat(relay.step, watch, 0)
        else:
            host.real_time = bool(priority) and raise_priority(priority)
            first.open()
            self._serve(nodes)
            sys.setswitchinterval(SWITCH_INTERVAL)
            self._repeat(first.step, watch, priority if host.real_time else 0)

    def outcome(self) -> Outcome:
        """Say how the run went, as far as these nodes know."""
        control, recorder = self.nodes.get("control"), self.nodes.get("recorder")
        summary, trouble = (control.summary(), control.trouble) if control else ({}, "")
        return Outcome(summary, trouble, recorder.error if recorder else "")

    def _repeat(self, step: Callable[[], None], watch: Callable[[], None], priority: int) -> None:
        nodes: list[StackNode] = list(self.nodes.values())
        gc.freeze()  # or a full collection would walk every module, in the middle of a tick
        reporters, poll_due, report_due = cycle(nodes), 0.0, time.monotonic()
        while not (self.host.stopping or self.host.parent.gone()):
            step()
            now = time.monotonic()
            polling = now >= poll_due
            if polling:
                poll_due = now + _POLL_PERIOD
                watch()
                if priority:
                    raise_helpers(max(1, priority - 1))
                for node in nodes:
                    node.poll()
            # In turns, to keep each tick short; beside a poll only if slow steps leave no choice.
            report_due = max(report_due, now - _REPORT_PERIOD)
            while now >= report_due + _POLL_PERIOD * (polling and not self.host.loop):
                report_due += _REPORT_PERIOD / len(nodes)
                next(reporters).report()

    def _serve(self, nodes: list[StackNode]) -> None:
        stop_on_signals(self.host.stop)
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
def process(
    names: Sequence[str],
    ros_arguments: Sequence[str],
    loop: "Link | None" = None,
    clock: Clock | None = None,
) -> Iterator[Process]:
    """Create one node, or those of a ``loop``. Leaving the block, however, closes them all."""
    with ExitStack() as held:
        with loopback_only():
            context = held.enter_context(ros_context(ros_arguments))
            host = Host(context, held.enter_context(Journal()), loop, clock or Clock())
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
