"""Whether a recorded run stayed inside the set of the strongest certificate that applies to it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sigi_analysis.networks import CLASSICAL, find_network, short_name
from sigi_control.command import Command, tracking_error
from sigi_control.laws import strongest_region
from sigi_estimator.observer import StateObserver
from sigi_logs.bag_reader import Bag
from sigi_logs.ticks import RecordedTick, read_ticks
from sigi_model.controller_folder import Controller
from sigi_model.robot.settings import Robot
from sigi_runtime.control import LoopState, inside_set, loop_state
from sigi_verification.region import Region

_BLOCK = 2000  # samples that are tested at once
Regions = dict[tuple[str, Robot], Region | None]
"""The strongest region, by a network's digest and the robot."""


@dataclass
class _Stay:
    """The samples at which one controller balanced the robot. Without a region, a ``reason``."""

    controller: str
    region: Region | None
    reason: str = ""
    samples: int = 0
    outside: int = 0
    first_outside: float | None = None  # s, from the first tick
    waiting: list[tuple[float, LoopState]] = field(default_factory=list)

    def add(self, time: float, state: LoopState) -> None:
        self.samples += 1
        self.waiting.append((time, state))
        if len(self.waiting) >= _BLOCK:
            self.test()

    def test(self) -> None:
        waiting, self.waiting = self.waiting, []
        if self.region is None or not waiting:
            return
        inside = inside_set(self.region, [state for _, state in waiting])
        self.outside += int((~inside).sum())
        if self.first_outside is None and self.outside:
            self.first_outside = waiting[int(inside.argmin())][0]

    def figures(self) -> dict[str, Any]:
        return {
            "controller": self.controller,
            "certificate": str(self.region.model) if self.region else None,
            "samples": self.samples,
            "outside": self.outside if self.region else None,
            "first_outside": self.first_outside,
        }

    def sentence(self) -> str:
        name = short_name(self.controller)
        if self.region is None:
            return f"No certificate applies to the run under {name}: {self.reason}."
        rank = "the strongest that applies"
        rank += "" if self.region.model == "robust" else " (no robust one covers all of this robot)"
        where = f"the set of its {self.region.model} certificate, {rank},"
        if not self.outside:
            return f"Under {name}, the run stayed inside {where} at all {self.samples} samples."
        return (
            f"Under {name}, the run was outside {where} at {self.outside} of {self.samples} "
            f"samples, first at {self.first_outside:.2f} s."
        )


class Containment:
    """Tests a bag's recorded ticks as the control node does, with the observer's states.

    ``robot`` serves for a bag without a configuration, and ``offered`` for networks that have
    moved. Bags that share ``regions`` have each certificate read only once.
    """

    def __init__(
        self,
        bag: Bag,
        robot: Robot,
        offered: Sequence[Controller] = (),
        regions: Regions | None = None,
    ) -> None:
        self._path, self._robot, self._offered = bag.path, bag.robot or robot, offered
        self._regions: Regions = {} if regions is None else regions
        self._observer = StateObserver(self._robot)
        self._earlier = Command(0, 0.0, 0.0)
        self._start: int | None = None
        self._stays: dict[tuple[str, str], _Stay] = {}

    def add(self, tick: RecordedTick) -> None:
        """Take the next tick. Only those at which the robot balanced count."""
        self._start = tick.stamp if self._start is None else self._start
        estimate, reference, command = tick.estimate, tick.reference, tick.command
        if not (estimate and reference and command and math.isfinite(sum(estimate.state))):
            self._earlier = Command(tick.stamp, 0.0, 0.0)
            return
        observer, key = self._observer, tick.controller or ("an unnamed controller", "")
        error = tracking_error(observer.step(estimate), reference)
        state = loop_state(self._robot, error, self._earlier, observer)
        observer.apply(command.left, command.right)
        # A bag holds only the terminal volts, from which the law's part follows.
        feedback = observer.voltage - reference.voltage
        self._earlier = command._replace(reference=reference, feedback=feedback)
        if key not in self._stays:
            self._stays[key] = self._begin(*key)
        self._stays[key].add((tick.stamp - self._start) / 1e9, state)

    def figures(self) -> dict[str, Any]:
        """Return ``certified_sets``, one for each controller, and ``stayed_inside``.

        That is False if any sample was outside, and else None unless each had a certificate.
        """
        stays = self._tested()
        covered = True if stays and all(stay.region for stay in stays) else None
        return {
            "stayed_inside": False if any(stay.outside for stay in stays) else covered,
            "certified_sets": [stay.figures() for stay in stays],
        }

    def sentences(self) -> list[str]:
        """Say the same in one sentence for each controller."""
        return [stay.sentence() for stay in self._tested()]

    def _tested(self) -> list[_Stay]:
        for stay in self._stays.values():
            stay.test()
        return list(self._stays.values())

    def _begin(self, name: str, digest: str) -> _Stay:
        if name in CLASSICAL:
            return _Stay(name, None, "only networks have one")
        if (digest, self._robot) not in self._regions:
            network = find_network(name, digest, self._path, self._offered) if digest else None
            if network is None:
                return _Stay(name, None, "its network is not at hand")
            self._regions[digest, self._robot] = strongest_region(network, self._robot)
        region = self._regions[digest, self._robot]
        return _Stay(name, region, "" if region else "it has none that holds for this robot")


def containment_sentences(
    paths: Sequence[Path], fallback: Robot, offered: Sequence[Controller] = ()
) -> Iterator[str]:
    """Yield the sentences of ``Containment`` for each bag, after its name."""
    regions: Regions = {}
    for path in paths:
        bag = Bag(path)
        if bag.controllers and all(note[1] in CLASSICAL for note in bag.controllers):
            yield f"{path.name}: No certificate applies, as only networks have one."
            continue
        containment = Containment(bag, fallback, offered, regions)
        for tick in read_ticks(bag, ["estimate", "reference", "command"], []):
            containment.add(tick)
        yield from (f"{path.name}: {sentence}" for sentence in containment.sentences())
