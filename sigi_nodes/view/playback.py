"""A bag, played at any speed. It needs no ROS, and publishes nothing."""

import math
import time
from array import array
from bisect import bisect_right
from collections.abc import Hashable
from operator import itemgetter
from typing import Any

import numpy as np

from sigi_analysis.networks import CLASSICAL
from sigi_common.errors import InputError, RefusalError
from sigi_logs.bag_reader import Bag
from sigi_logs.message_types import DIAGNOSTICS
from sigi_logs.ticks import read_ticks, topic_of
from sigi_model.robot.config import load_robot
from sigi_nodes.bringup.table import LEVELS, NODES
from sigi_nodes.nodes.description import urdf
from sigi_nodes.view.regions import Claim, Painter
from sigi_nodes.view.source import WINDOW, Answer, Report, Sample, body_sizes, next_sample

_FASTEST = 16.0  # times real time


class Playback:
    """The ``Source`` for a recording. All its pages share one place in it."""

    def __init__(self, bag: Bag) -> None:
        """Read the bag, at 120 bytes a tick. One without ``state`` raises InputError."""
        self._bag, self._robot = bag, bag.robot or load_robot()
        self._body = body_sizes(urdf(self._robot))
        self._controllers: list[tuple[int, tuple[str, str] | None]] = []
        self._table = self._read_samples()
        self._times = np.ascontiguousarray(self._table[:, 0])
        self._reports = _read_reports(bag)
        self._painter = Painter()
        self._time, self._rate, self._playing, self._breaks = 0.0, 1.0, True, 0
        self._advanced: float | None = None

    def advance(self, watched: bool) -> None:
        """Play on, while a page looks."""
        now, end = time.monotonic(), float(self._times[-1])
        if self._playing and watched and self._advanced is not None:
            self._time = min(end, self._time + self._rate * (now - self._advanced))
            self._playing = self._time < end
        self._advanced = now if watched else None

    def samples(self) -> tuple[int, list[Sample]]:
        """Return the number of jumps, and the samples that lead up to the present."""
        end = self._index() + 1
        start = min(end - 1, int(np.searchsorted(self._times, self._time - WINDOW)))
        return self._breaks, list(map(Sample._make, self._table[start:end].tolist()))

    def panels(self) -> dict[str, Any]:
        """Return the diagnostics and the controller as they were recorded."""
        index, claim = self._index(), None
        reports = {name: _at(index, told) for name, told in self._reports.items()}
        reports = {name: report for name, report in reports.items() if report}
        if controller := _at(index, self._controllers):
            name, digest = controller
            control = reports["control"] = reports.get("control", {}) | {"controller": name}
            # A simulation without ROS demands no certificate, and so records none.
            model = control.get("certificate", "" if name in CLASSICAL else "linear")
            claim = Claim(name, digest, model, self._bag.path, self._robot)
        simulated = self._bag.configuration.get("source") == "simulation"
        return {
            "title": f"{self._bag.path.resolve().name}, a {'simulated ' * simulated}recording",
            "notice": "; ".join(self._bag.damage),
            "body": self._body,
            "reports": reports,
            "region": self._painter.picture(claim, Sample(*self._table[index].tolist()).error),
            "playback": {
                "time": self._time,
                "duration": float(self._times[-1]),
                "playing": self._playing,
                "rate": self._rate,
            },
        }

    def request(self, action: str, arguments: dict[str, Any], answer: Answer) -> None:
        """Play, pause, seek to a ``time``, or change the ``rate``."""
        match action, arguments:
            case "pause", _:
                self._playing = False
            case "play", _:
                self._playing = True
                if self._time >= self._times[-1]:
                    self._time, self._breaks = 0.0, self._breaks + 1
            case "seek", {"time": float(place)} if math.isfinite(place):
                self._time = min(max(place, 0.0), float(self._times[-1]))
                self._breaks += 1
            case "rate", {"rate": float(rate)} if 0 < rate <= _FASTEST:
                self._rate = rate
            case _:
                raise RefusalError("a recording can only be played, paused and sought in")

    def drive(self, page: Hashable, speed: float, turn: float, heard: float) -> None:
        """Ignore the keys, as a recording cannot be driven."""

    def _index(self) -> int:
        return int(np.searchsorted(self._times, self._time, side="right")) - 1

    def _read_samples(self) -> Any:
        numbers, last, first = array("d"), None, 0
        ticks = read_ticks(self._bag, ["estimate"], ["reference", "command"])
        for index, tick in enumerate(tick for tick in ticks if tick.estimate):
            assert tick.estimate
            first = first if last else tick.stamp
            now = max((tick.stamp - first) / 1e9, last.time if last else 0.0)
            last = next_sample(last, now, tick.estimate, tick.reference, tick.command)
            numbers.extend(last)
            if tick.controller != _at(index, self._controllers):
                self._controllers.append((index, tick.controller))
        if last is None:
            raise InputError(self._bag.path, "state", "has no readable message", "record it again")
        return np.frombuffer(numbers).reshape(-1, len(last))


def _at(index: int, changes: list[tuple[int, Any]]) -> Any:
    """Return the value that held at a tick; None before the first."""
    place = bisect_right(changes, index, key=itemgetter(0))
    return changes[place - 1][1] if place else None


def _read_reports(bag: Bag) -> dict[str, list[tuple[int, Report]]]:
    """Return each node's diagnostics, with the number of the last tick recorded before each.

    Their own stamps are the wall clock's, which a stalled simulation falls behind.
    """
    states, topic = topic_of(bag, "estimate") or "", bag.lookup("diagnostics", type=DIAGNOSTICS)
    reports: dict[str, list[tuple[int, Report]]] = {name: [] for name in NODES}
    space, index = states.rpartition("/")[0], -1
    for message in bag.messages([states, topic]) if topic else ():
        if message.topic == states:
            index += 1
            continue
        for status in bag.decode(message).status:
            if (name := status.name.removeprefix(f"{space}/")) in reports:
                values = {pair.key: pair.value for pair in status.values}
                level = LEVELS[min(status.level % 256, len(LEVELS) - 1)]
                reports[name].append((index, {"level": level, "message": status.message, **values}))
    return reports
