"""What the page shows, whether it comes from a stack or from a bag."""

import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol
from xml.etree import ElementTree

from sigi_control.command import Command
from sigi_control.reference import Reference
from sigi_estimator.estimator import Estimate

WINDOW = 10.0
"""The seconds that a strip chart spans."""

Report = dict[str, str]
"""A node's diagnostics: ``level``, ``message`` and its own keys."""

Answer = Callable[[bool, str], None]
"""Takes whether a request succeeded, and the message. Any thread may call it."""


class Sample(NamedTuple):
    """One tick in SI units, with NaN for what it lacks. x and y are the place on the floor."""

    time: float
    x: float
    y: float
    yaw: float
    position: float
    velocity: float
    pitch: float
    pitch_rate: float
    reference_yaw: float
    reference_position: float
    reference_velocity: float
    reference_pitch: float
    reference_pitch_rate: float
    left: float
    right: float

    @property
    def error(self) -> tuple[float, ...] | None:
        """The state minus the reference, which is what a certificate is about."""
        error = (
            self.position - self.reference_position,
            self.velocity - self.reference_velocity,
            self.pitch - self.reference_pitch,
            self.pitch_rate - self.reference_pitch_rate,
        )
        return error if math.isfinite(sum(error)) else None


def next_sample(
    last: Sample | None,
    time: float,
    estimate: Estimate,
    reference: Reference | None,
    command: Command | None,
) -> Sample:
    """Return a tick's sample, placed on the floor along the chord from the last one."""
    x, y = (last.x, last.y) if last else (0.0, 0.0)
    if last and math.isfinite(last.position + last.yaw + estimate.position + estimate.yaw):
        distance, heading = estimate.position - last.position, (estimate.yaw + last.yaw) / 2
        x, y = x + distance * math.cos(heading), y + distance * math.sin(heading)
    wanted = (reference.yaw, *reference.state) if reference else (math.nan,) * 5
    volts = (command.left, command.right) if command else (math.nan,) * 2
    return Sample(time, x, y, estimate.yaw, *estimate.state, *wanted, *volts)


def body_sizes(description: str) -> dict[str, Any] | None:
    """Return what the picture needs from the stack's URDF, in m and rad; None for another URDF."""

    def numbers(path: str, attribute: str) -> list[float]:
        return [float(word) for word in root.findall(path)[0].attrib[attribute].split()]

    base = "link[@name='base_link']"
    try:
        root = ElementTree.fromstring(description)
        forward, _, up = numbers(f"{base}/inertial/origin", "xyz")
        return {
            "box": numbers(f"{base}/visual/geometry/box", "size"),
            "centre": numbers(f"{base}/visual/origin", "xyz")[2],
            "radius": numbers("link/visual/geometry/cylinder", "radius")[0],
            "tyre": numbers("link/visual/geometry/cylinder", "length")[0],
            "track": 2 * numbers("joint[@name='left_wheel']/origin", "xyz")[1],
            "lean": math.atan2(-forward, up),  # of the body, at the balance point
        }
    except (ElementTree.ParseError, LookupError, ValueError):
        return None


class Source(Protocol):
    """A stack or a bag. The server calls it from one thread, and no call may wait."""

    def advance(self, watched: bool) -> None:
        """Catch up with the present. ``watched`` tells whether any page is looking."""

    def samples(self) -> tuple[int, list[Sample]]:
        """Return a number that changes at each break in time, and the last ``WINDOW`` since."""

    def panels(self) -> dict[str, Any]:
        """Return the rest of what the page shows. A value is replaced, never changed in place."""

    def request(self, action: str, arguments: dict[str, Any], answer: Answer) -> None:
        """Begin what a button asks for. A SigiError refuses it at once."""

    def drive(self, page: Hashable, speed: float, turn: float, heard: float) -> None:
        """Take a page's keys, as in ``DeadMansSwitch.hold``."""
