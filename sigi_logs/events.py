"""What happened during a recording, beside its ticks: cuts, switches, shoves and ``cmd_vel``."""

from typing import Literal, NamedTuple

import numpy as np

from sigi_common.arrays import Array
from sigi_logs.bag_reader import Bag
from sigi_logs.message_types import TWIST, TWIST_STAMPED, VECTOR_STAMPED
from sigi_logs.recording import SHOVE_TOPIC, VELOCITY_TOPIC
from sigi_logs.ticks import read_reports

Kind = Literal["armed", "disarmed", "controller", "manoeuvre", "shove", "fall", "fault"]
_OF_MODE: dict[str, Kind] = {"fallen": "fall", "fault": "fault", "tracking": "manoeuvre"}


class Event(NamedTuple):
    """Something that happened at ``stamp`` (ns); ``text`` gives its cause, name or size."""

    stamp: int
    kind: Kind
    text: str = ""


def read_events(bag: Bag) -> list[Event]:
    """Return the falls, faults, manoeuvres, controllers and shoves, in the order of time."""
    events = [Event(stamp, "controller", name) for stamp, name, _ in bag.controllers]
    events += [
        Event(stamp, _OF_MODE[mode], "" if mode == "tracking" else text)
        for stamp, mode, text in read_reports(bag)
        if mode in _OF_MODE
    ]
    if topic := bag.lookup(SHOVE_TOPIC, type=VECTOR_STAMPED):
        events += [
            Event(message.time_ns, "shove", f"{bag.decode(message).vector.x:g} N s")
            for message in bag.messages([topic])
        ]
    return sorted(events)


def read_velocities(bag: Bag, origin: int) -> Array:
    """Return ``cmd_vel`` as rows of the time after ``origin`` (s), m/s and rad/s."""
    topic = bag.lookup(VELOCITY_TOPIC, type=TWIST_STAMPED) or bag.lookup(VELOCITY_TOPIC, type=TWIST)
    rows = []
    for message in bag.messages([topic]) if topic else ():
        content = bag.decode(message)
        twist = getattr(content, "twist", content)
        rows.append(((message.time_ns - origin) / 1e9, twist.linear.x, twist.angular.z))
    return np.array(rows).reshape(-1, 3)
