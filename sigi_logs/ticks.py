"""A bag's 100 Hz topics, joined again into the ticks that produced them."""

import struct
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from sigi_common.errors import InputError
from sigi_control.command import Command
from sigi_control.reference import Reference
from sigi_driver.samples import ImuSample, WheelSample
from sigi_estimator.estimator import Estimate
from sigi_logs import wire
from sigi_logs.bag_reader import Bag
from sigi_logs.message_types import DIAGNOSTICS, IMU, JOINT_STATE
from sigi_logs.publishers import OnePublisher
from sigi_logs.recording import TRUTH_TOPIC

WINDOW = 1000  # ticks by which one topic may lag behind another in the bag
_PARTS: dict[str, tuple[tuple[str, ...], str, Callable[[Any], Any]]] = {
    "imu": (("imu/data_raw", "imu/data", "imu", ""), IMU, wire.decode_imu),
    "wheels": (("joint_states",), JOINT_STATE, wire.decode_wheels),
    "estimate": (("state",), JOINT_STATE, wire.decode_state),
    "reference": (("reference",), JOINT_STATE, wire.decode_reference),
    "command": (("motor_command",), JOINT_STATE, wire.decode_command),
    "truth": ((TRUTH_TOPIC,), JOINT_STATE, wire.decode_state),
}


@dataclass(slots=True)
class RecordedTick:
    """The messages that share a stamp, and the name and digest of the controller in charge.

    ``stamp`` carries on across a step of the clock; the messages keep their own.
    """

    stamp: int
    imu: ImuSample | None = None
    wheels: WheelSample | None = None
    estimate: Estimate | None = None
    reference: Reference | None = None
    command: Command | None = None
    truth: Estimate | None = None
    controller: tuple[str, str] | None = None


def topic_of(bag: Bag, part: str, required: bool = False) -> str | None:
    """Return the topic that holds a field of ``RecordedTick``."""
    names, kind, _ = _PARTS[part]
    return (bag.find if required else bag.lookup)(*names, type=kind)


def read_ticks(
    bag: Bag, required: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[RecordedTick]:
    """Stream ticks with these fields filled in. A bag that lacks a required one is refused now."""
    topics = {part: topic_of(bag, part, part in required) for part in (*required, *optional)}
    parts = {topic: part for part, topic in topics.items() if topic}
    return _with_controllers(bag, _joined(bag, parts, required))


def read_modes(bag: Bag) -> list[tuple[int, str]]:
    """Return the supervisor's successive modes; balancing along the manoeuvre is ``tracking``.

    Each has the stamp of the last tick recorded before its report. The reports' own clock is the
    wall's, which a stalled simulation falls behind.
    """
    return [(stamp, mode) for stamp, mode, _ in read_reports(bag)]


def read_reports(bag: Bag) -> list[tuple[int, str, str]]:
    """Return ``read_modes``, each with the words that announced it."""
    modes: list[tuple[int, str, str]] = []
    reports, ticks = bag.lookup("diagnostics", type=DIAGNOSTICS), topic_of(bag, "reference")
    latest = None
    for message in bag.messages([reports, ticks]) if reports and ticks else ():
        if message.topic == ticks:
            latest = message
        elif latest and b"control\0" in message.data:  # spares decoding the other nodes' reports
            for status in bag.decode(message).status:
                values = {pair.key: pair.value.lower() for pair in status.values}
                mode = "tracking" if values.get("tracking") == "true" else values.get("mode")
                before = modes[-1][1] if modes else None
                if mode and mode != before and status.name.endswith("control"):
                    modes.append((wire.stamp_of(bag.decode(latest)), mode, status.message))
    return modes


def _joined(bag: Bag, parts: dict[str, str], required: Sequence[str]) -> Iterator[RecordedTick]:
    pending: OrderedDict[int, RecordedTick] = OrderedDict()
    counts: Counter[str] = Counter()
    strangers: list[str] = []
    # Sigi's own wheel angles may really jump to zero, when the simulator is reset.
    sensors = [topic for topic, part in parts.items() if part in ("imu", "wheels")]
    publishers = {topic: OnePublisher(by_value=not bag.configuration) for topic in sensors}
    for message in bag.messages(parts):
        topic, content = message.topic, bag.decode(message)
        part = parts[topic]
        counts[topic] += 1
        try:
            value = _PARTS[part][2](content)
        except (ValueError, struct.error):
            if part == "wheels":  # other joints often have a publisher of their own
                strangers = list(content.name)[:8]
                continue
            problem = f"does not hold what Sigi publishes there (it names {list(content.name)[:8]})"
            raise InputError(bag.path, topic, problem, "see docs/how-to/logs.md") from None
        if topic in publishers and not publishers[topic].accepts(content, value, message.time_ns):
            continue
        if not (stamp := wire.stamp_of(content)):
            stamp = message.time_ns
        elif (clock := bag.clocks[topic]).steps or clock.inherited:
            stamp -= clock.ahead(counts[topic] - 1)
        if stamp not in pending:
            pending[stamp] = RecordedTick(stamp)
            if len(pending) > WINDOW:
                yield pending.popitem(last=False)[1]
        setattr(pending[stamp], part, value)
    for topic, publisher in publishers.items():
        if warning := publisher.warning():
            bag.warn(f"{topic} {warning}")
        if parts[topic] == "wheels" and not publisher.heard:
            problem = f"has no angles of a left and a right wheel (it names {strangers})"
            if "wheels" in required:
                raise InputError(
                    bag.path, topic, problem, "put left and right in the joints' names"
                )
            bag.warn(f"{topic} {problem}, so it is not used")
    yield from pending.values()


def _with_controllers(bag: Bag, ticks: Iterator[RecordedTick]) -> Iterator[RecordedTick]:
    notes, index = bag.controllers, 0
    for tick in ticks:
        while index + 1 < len(notes) and notes[index + 1][0] <= tick.stamp:
            index += 1
        tick.controller = notes[index][1:] if notes else None
        yield tick
