"""What the page's buttons ask of a stack."""

import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from sigi_common.errors import RefusalError, SigiError, quoted
from sigi_nodes.transport.client import Stack
from sigi_nodes.view.source import Answer


def _select(stack: Stack, controller: str, require: str) -> str:
    # As with ``sigi ctl select``, an override ends; the page offers no way to begin one.
    stack.select(controller, allow_uncertified=False, **({"require": require} if require else {}))
    return f"selected {controller}"


def _push(stack: Stack, impulse: float) -> str:
    stack.set("sim", push=impulse)
    return stack.push()


def _retrain(stack: Stack, activate: bool) -> str:
    stack.set("synthesis", activate=activate)
    stack.trigger("synthesis/retrain")
    return "retraining has started"


def _reverify(stack: Stack, model: str, activate: bool) -> str:
    stack.set("verification", target="", model=model, activate=activate)
    stack.trigger("verification/reverify")
    return "reverifying has started"


# Each action's lane, its function, and the types of its arguments. A lane does one thing at a time,
# and disarming has its own, so that it never waits for a certificate to be checked.
_ACTIONS: dict[str, tuple[str, Callable[..., str], dict[str, type]]] = {
    "disarm": ("stop", Stack.disarm, {}),
    "select": ("slow", _select, {"controller": str, "require": str}),
    "arm": ("quick", Stack.arm, {}),
    "calibrate": ("quick", Stack.calibrate, {}),
    "track": ("quick", Stack.track, {}),
    "push": ("quick", _push, {"impulse": float}),
    "retrain": ("quick", _retrain, {"activate": bool}),
    "reverify": ("quick", _reverify, {"model": str, "activate": bool}),
    "cancel_retrain": ("quick", lambda stack: stack.trigger("synthesis/cancel"), {}),
    "cancel_reverify": ("quick", lambda stack: stack.trigger("verification/cancel"), {}),
}


class _Lane:
    """A client of the stack that one thread uses at a time."""

    def __init__(self, stack: Stack) -> None:
        self.stack, self.lock = stack, threading.Lock()
        self.action = ""
        self.given_up = ""  # why the present action must not go on
        stack.check = self._check

    def _check(self) -> None:
        if self.given_up:
            raise RefusalError(self.given_up)


class Actions:
    """Runs each request in a thread. Only disarming waits its turn: a late start would surprise."""

    def __init__(
        self, connect: Callable[[], AbstractContextManager[Stack]], held: ExitStack
    ) -> None:
        names = {lane for lane, _, _ in _ACTIONS.values()}
        self._lanes = {name: _Lane(held.enter_context(connect())) for name in names}
        held.callback(self._close)

    def start(self, action: str, arguments: dict[str, Any], answer: Answer) -> None:
        """Begin an action, or raise RefusalError."""
        if action not in _ACTIONS:
            raise RefusalError(f"there is no action {quoted(action)}")
        name, function, types = _ACTIONS[action]
        if {key: type(value) for key, value in arguments.items()} != types:
            wanted = ", ".join(f"{key} ({kind.__name__})" for key, kind in types.items())
            raise RefusalError(f"{action} takes {wanted or 'no arguments'}")
        lane, waits = self._lanes[name], action == "disarm"
        if waits and self._lanes["quick"].action == "arm":
            self._lanes["quick"].given_up = "arming was given up, to disarm"
        if not waits:
            if not lane.lock.acquire(blocking=False):
                raise RefusalError(f"{lane.action} is still under way; try again")
            lane.action, lane.given_up = action, ""

        def run() -> None:
            if waits:
                lane.lock.acquire()
            try:
                outcome = True, function(lane.stack, **arguments)
            except (SigiError, ValueError) as error:  # the latter for text that ROS cannot carry
                outcome = False, str(error)
            finally:
                lane.lock.release()
            answer(*outcome)

        threading.Thread(target=run, name=action, daemon=True).start()

    def _close(self) -> None:
        for name, lane in self._lanes.items():
            if name != "stop":  # a disarming is seen through
                lane.given_up = "the view is closing"
            lane.lock.acquire()
