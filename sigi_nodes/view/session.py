"""The conversation with one page, in JSON.

The page asks for each frame when it has received the last. So a slow or hidden page has no backlog,
and each of its requests, which carry the keys, shows how recently it heard from us.
"""

import json
import math
from bisect import bisect_right
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from sigi_common.errors import RefusalError, SigiError
from sigi_nodes.view.source import WINDOW, Sample, Source

_STALE = 5.0  # s, after which a button's request that was held up on its way is refused
_NEVER_STALE = ("disarm", "play", "pause", "seek", "rate")  # none of them can move a robot
_ABSENT = 5.0  # s without a request for a frame, after which a page is not looking


class Session:
    """What one page has been told. Any thread may call ``send``."""

    def __init__(self, source: Source, send: Callable[[str], None]) -> None:
        self._source, self._send = source, send
        self._panels: dict[str, Any] = {}
        self._breaks, self._shown = -1, -math.inf
        self._asked, self._waiting = -math.inf, False

    def looking(self, now: float) -> bool:
        """Say whether the page has lately asked for a frame."""
        return now - self._asked < _ABSENT

    def receive(self, text: str | bytes, now: float) -> None:
        """Act on a message. One that no page of ours would send raises ValueError."""
        try:
            message = json.loads(text, parse_int=float)
        except RecursionError:
            message = None
        match message:
            case {"keys": [float(speed), float(turn)], "heard": float(heard), "next": bool(more)}:
                if not (abs(speed) <= 1 and abs(turn) <= 1 and heard <= now):  # also NaN
                    raise ValueError("the keys or their time are out of range")
                self._source.drive(self, speed, turn, heard)
                if more:
                    self._asked, self._waiting = now, True
            case {"action": str(action), "arguments": dict(arguments), "heard": float(heard)}:
                self._request(action, arguments, now - heard)
            case _:
                raise ValueError("the message is neither keys nor an action")

    def close(self, now: float) -> None:
        """Let go of the keys."""
        self._source.drive(self, 0.0, 0.0, now)

    def send_frame(self, now: float) -> None:
        """If the page is waiting, send the samples and the panels that are new to it."""
        if not self._waiting:
            return
        self._waiting = False
        (breaks, samples), panels = self._source.samples(), self._source.panels()
        frame = {key: value for key, value in panels.items() if value != self._panels.get(key, ())}
        if breaks != self._breaks:
            self._shown = -math.inf
            frame["restart"] = {"columns": Sample._fields, "window": WINDOW}
        fresh = samples[bisect_right(samples, self._shown, key=attrgetter("time")) :]
        self._panels, self._breaks = panels, breaks
        self._shown = fresh[-1].time if fresh else self._shown
        rows = [[round(x, 5) if math.isfinite(x) else None for x in sample] for sample in fresh]
        self._send(json.dumps({**frame, "clock": now, "samples": rows}, separators=(",", ":")))

    def _request(self, action: str, arguments: dict[str, Any], age: float) -> None:
        def answer(success: bool, message: str) -> None:
            self._send(json.dumps({"answer": action, "success": success, "message": message}))

        try:
            if action not in _NEVER_STALE and not age < _STALE:
                raise RefusalError("the request was held up on its way; try again")
            self._source.request(action, arguments, answer)
        except SigiError as error:
            answer(False, str(error))
