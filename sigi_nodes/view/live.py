"""A running stack, seen through its public topics, services and parameters."""

import itertools
import math
import os
import socket
import threading
import time
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import String

from sigi_common.errors import RefusalError
from sigi_logs import wire
from sigi_model.controller_folder import SHIPPED
from sigi_nodes.bringup.table import NODES
from sigi_nodes.transport.client import Stack, client
from sigi_nodes.transport.inbox import Inbox, best_effort
from sigi_nodes.transport.network import loopback_only, ros_context, stacks_in_sight
from sigi_nodes.transport.topics import TOPICS
from sigi_nodes.view.actions import Actions
from sigi_nodes.view.driving import DeadMansSwitch, publish_velocity
from sigi_nodes.view.regions import Claim, Painter
from sigi_nodes.view.source import Answer, Report, Sample, body_sizes
from sigi_nodes.view.ticks import DECODERS, Ticks

_BACKLOG = 200  # messages of a topic
_SILENCE = 3.0  # s, after which a node counts as gone; it reports twice a second
_TIMEOUT = 10.0  # s, for a service


class LiveStack:
    """The ``Source`` for whichever stack runs in a namespace, now or later."""

    def __init__(self, context: Any, namespace: str, held: ExitStack) -> None:
        self._context, self._namespace = context, namespace
        self._numbers = itertools.count()
        self._node = held.enter_context(self._connect()).node
        self._description = Inbox(
            self._node, String, "robot_description", TOPICS["robot_description"].qos()
        )
        self._inboxes: dict[str, Inbox] = {}
        self._ticks, self._painter, self._switch = Ticks(), Painter(), DeadMansSwitch()
        self._heard: dict[str, tuple[float, Report]] = {}
        self._ticked, self._process = -math.inf, ""
        self._body: dict[str, Any] | None = None
        self._closing = threading.Event()
        self._actions = Actions(self._connect, held)
        for thread in (
            threading.Thread(target=self._listen, args=[held.enter_context(self._connect())]),
            threading.Thread(
                target=publish_velocity, args=[self._switch, self._connect, self._closing]
            ),
        ):
            thread.start()
            held.callback(thread.join)
            held.callback(self._closing.set)

    def advance(self, watched: bool) -> None:
        """Take what has arrived. The 100 Hz topics are subscribed to only while a page looks."""
        if watched and not self._inboxes:
            self._ticks.restart()
            qos = best_effort(_BACKLOG)
            self._inboxes = {name: Inbox(self._node, JointState, name, qos) for name in DECODERS}
        while self._inboxes and not watched:
            self._node.destroy_subscription(self._inboxes.popitem()[1].subscription)
        process = self._reports().get("control", {}).get("process", self._process)
        if process != self._process:
            self._process = process
            self._ticks.restart()
        for message in self._description:
            self._body = body_sizes(message.data)
        for topic, inbox in self._inboxes.items():
            for message in inbox:
                with suppress(ValueError):  # another program's topic of that name
                    self._ticks.add(topic, wire.stamp_of(message), DECODERS[topic](message))
                    self._ticked = time.monotonic()
        self._ticks.join()

    def samples(self) -> tuple[int, list[Sample]]:
        """Return the number of breaks, and the samples since the last."""
        return self._ticks.breaks, list(self._ticks.samples)

    def panels(self) -> dict[str, Any]:
        """Return the diagnostics and the region, or a notice that there is no stack."""
        reports, samples = self._reports(), self._ticks.samples
        control, ticking = reports.get("control"), time.monotonic() - self._ticked < _SILENCE
        error = samples[-1].error if samples and ticking else None
        subject = "the simulated robot" if "sim" in reports else "the robot"
        return {
            "title": " in ".join(filter(None, [subject if control else "", self._namespace])),
            "notice": "" if control else self._absence(ticking),
            "body": self._body,
            "reports": reports,
            "region": self._painter.picture(_claim(control) if control else None, error),
            "playback": None,
            "controllers": ["lqr", "mpc", *SHIPPED],
        }

    def request(self, action: str, arguments: dict[str, Any], answer: Answer) -> None:
        """Call the stack. Disarming is tried even when the stack has not been heard from."""
        if action != "disarm" and "control" not in self._reports():
            raise RefusalError("there is no stack to ask")
        self._actions.start(action, arguments, answer)

    def drive(self, page: Hashable, speed: float, turn: float, heard: float) -> None:
        """Pass a page's keys to the dead man's switch."""
        self._switch.hold(page, speed, turn, heard)

    @contextmanager
    def _connect(self) -> Iterator[Stack]:
        name = f"view{next(self._numbers)}"
        with client(self._context, name, self._namespace, _TIMEOUT) as stack:
            stack.check = self._check
            yield stack

    def _check(self) -> None:
        if self._closing.is_set():
            raise RefusalError("the view is closing")

    def _listen(self, stack: Stack) -> None:
        with suppress(RefusalError):
            for name, report in stack.reports(math.inf):
                self._heard = self._heard | {name: (time.monotonic(), report)}

    def _reports(self) -> dict[str, Report]:
        heard, since = self._heard, time.monotonic() - _SILENCE
        return {name: heard[name][1] for name in NODES if name in heard and heard[name][0] > since}

    def _absence(self, ticking: bool) -> str:
        if ticking:
            return "Data arrive, but no control node reports, so there is nothing to command."
        place = f"namespace {self._namespace or '/'} of ROS domain {self._context.get_domain_id()}"
        opening = "The stack has stopped, or is out of reach," if self._process else "No stack yet"
        others = sorted(stacks_in_sight(self._node).keys() - {self._namespace})
        if others:
            command = f"sigi view --namespace {others[0] or '/'}"
            return f"{opening} in {place}. There is one in another namespace: {command}"
        flag = f" --namespace {self._namespace}" if self._namespace else ""
        return f"{opening} in {place}. This page joins as soon as one starts: sigi up sim{flag}"


@contextmanager
def live_stack(namespace: str) -> Iterator[LiveStack]:
    """Join the ROS network, to show the stack in this absolute namespace."""
    with ExitStack() as held:
        with loopback_only():
            source = LiveStack(held.enter_context(ros_context()), namespace, held)
        yield source


def _claim(control: Report) -> Claim:
    """Return what ``control`` says that it runs. A relative path is from its working directory."""
    name = control.get("controller", "")
    machine, _, pid = control.get("process", "").rpartition(":")
    if name not in SHIPPED and machine == socket.gethostname() and pid.isdecimal():
        name = os.path.join(f"/proc/{pid}/cwd", os.path.expanduser(name))
    return Claim(name, control.get("digest", ""), control.get("certificate", ""), Path.cwd())
