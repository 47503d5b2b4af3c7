"""Reading rosbag2 recordings in every form that they are kept, in bounded memory."""

import json
import re
import struct
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml
from rosbags.serde import SerdeError

from sigi_common.errors import InputError
from sigi_common.files import MEGABYTE, read_text, require_version
from sigi_logs import message_types as types
from sigi_logs.clock import Clocks
from sigi_logs.storage import Findings, Message, is_storage, read_storage
from sigi_model.robot.config import parse_robot
from sigi_model.robot.settings import Robot

_STORAGE_NAME = re.compile(r"[^.].*\.(mcap|db3|sqlite3)(\.zstd?)?", re.IGNORECASE)
_STAMPED = (types.IMU, types.JOINT_STATE)
_STAMP = struct.Struct("<4xiI")  # after the header of little-endian CDR


class Bag:
    """A recording. Opening reads it once, so counts are of messages that are really there."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        self._found = Findings()
        self.files = _storage_files(self.path, self._found)
        self._notes: list[Message] = []
        counts: Counter[str] = Counter()
        self.clocks = clocks = Clocks()
        first, last, kinds = 2**64, 0, self.topics
        for message in self.messages():
            topic, time_ns, data = message
            counts[topic] += 1
            if kinds[topic] in _STAMPED:
                readable = len(data) >= _STAMP.size and data[1]
                seconds, rest = _STAMP.unpack_from(data) if readable else (0, 0)
                if clocks[topic].add(seconds * 10**9 + rest, time_ns):
                    clocks.share_step(topic)
            if time_ns < first:
                first = time_ns
            if time_ns > last:
                last = time_ns
            if topic in (types.CONFIGURATION_TOPIC, types.CONTROLLER_TOPIC):
                self._notes.append(message)
        if self.damage and not self.topics:
            raise InputError(path, "", f"holds no topics ({self.damage[0]})", "record it again")
        self.counts = {topic: counts[topic] for topic in self.topics}
        self.start_ns = min(first, last)
        self.duration = (last - self.start_ns) / 1e9
        for topic, clock in clocks.items():
            if steps := clock.steps:
                more = f" (and {len(steps) - 1} more times)" if len(steps) > 1 else ""
                self.warn(
                    f"the stamps of {topic} step {steps[0]} at message {steps[0].index + 1}{more}; "
                    "the messages keep their order of arrival, and the time carries on"
                )

    @property
    def topics(self) -> dict[str, str]:
        """Each topic's type."""
        return self._found.topics

    @property
    def damage(self) -> list[str]:
        """What could not be read, or had to be mended, in plain words."""
        return self._found.damage

    def warn(self, problem: str) -> None:
        """Add to ``damage``, once."""
        if problem not in self.damage:
            self.damage.append(problem)

    @cached_property
    def configuration(self) -> dict[str, Any]:
        """What Sigi stored about the recording; empty in another recorder's bag."""
        for message in self._notes:
            if message.topic == types.CONFIGURATION_TOPIC:
                document = self.decode_json(message)
                require_version(self.path, document.get("version"), types.FORMAT_VERSION)
                return document
        return {}

    @cached_property
    def robot(self) -> Robot | None:
        """The robot.yaml that the recording was made with."""
        text = self.configuration.get("robot")
        return None if text is None else parse_robot(str(text), f"{self.path}: configuration")

    @cached_property
    def controllers(self) -> list[tuple[int, str, str]]:
        """When each controller took over, with its name and digest."""
        notes = [m for m in self._notes if m.topic == types.CONTROLLER_TOPIC]
        return [
            (message.time_ns, str(note.get("name")), str(note.get("digest")))
            for message, note in zip(notes, map(self.decode_json, notes), strict=True)
        ]

    def messages(self, topics: Iterable[str] | None = None) -> Iterator[Message]:
        """Stream the messages of these topics (or of all) in the order of their recording."""
        wanted = None if topics is None else frozenset(topics)
        for file in self.files:
            yield from read_storage(file, wanted, self._found)

    def lookup(self, *names: str, type: str) -> str | None:
        """Return the topic, in any namespace, with the first of these names that has messages.

        An empty name stands for the only topic of that type.
        """
        for name in names:
            matches = [
                topic
                for topic, kind in self.topics.items()
                if kind == type and self.counts[topic] and f"/{topic}".endswith(name and f"/{name}")
            ]
            # Within one robot's namespace, ``state`` is not ``sim/state``.
            spaces = [f"/{topic}".removesuffix(name) for topic in matches]
            if matches and all(space.startswith(min(spaces, key=len)) for space in spaces):
                return min(matches, key=len)
            if matches:
                problem = f"has more than one {name or type} ({', '.join(matches)})"
                remedy = "copy it with rosbags-convert --src BAG --dst NEW --exclude-topic OTHER"
                raise InputError(self.path, "", problem, remedy)
        return None

    def find(self, *names: str, type: str) -> str:
        """Like ``lookup``, but a bag without the topic is refused, with a list of what it has."""
        if topic := self.lookup(*names, type=type):
            return topic
        held = (
            ", ".join(f"{topic} ({count})" for topic, count in self.counts.items()) or "no topics"
        )
        problem = f"has no {type} messages on {names[0]}, but has {held}"
        raise InputError(self.path, "", problem, "record it, as sigi up robot --record BAG does")

    def decode(self, message: Message) -> Any:
        """Deserialise a message of a standard type."""
        try:
            return types.typestore().deserialize_cdr(message.data, self.topics[message.topic])
        except (SerdeError, AssertionError, KeyError, ValueError, IndexError, struct.error):
            raise self.damaged(message) from None

    def decode_json(self, message: Message) -> dict[str, Any]:
        """Deserialise a string message that holds a JSON object."""
        try:
            document = json.loads(self.decode(message).data)
        except (ValueError, TypeError, AttributeError, RecursionError):
            document = None
        if not isinstance(document, dict):
            raise self.damaged(message)
        return document

    def damaged(self, message: Message) -> InputError:
        """Return the error for a message that does not hold what its topic should."""
        problem = f"has a message that cannot be decoded, at {message.time_ns / 1e9:.3f} s"
        return InputError(self.path, message.topic, problem, "copy or record the bag again")


@contextmanager
def open_bag(path: str | Path) -> Iterator[Bag]:
    """Open a bag's folder, its metadata.yaml, or one storage file."""
    yield Bag(path)


def is_bag(path: str | Path) -> bool:
    """Tell a bag from a CSV log, or from a folder of those."""
    path = Path(path)
    if path.is_dir():
        names = [entry.name.lower() for entry in path.glob("*")]
        stored = any(name == "metadata.yaml" or _STORAGE_NAME.fullmatch(name) for name in names)
        return stored or not any(name.endswith(".csv") for name in names)
    if path.name == "metadata.yaml" or _STORAGE_NAME.fullmatch(path.name):
        return True
    return path.suffix == ".bag" or (path.is_file() and is_storage(path))


def bags_in(path: Path) -> list[Path]:
    """Return the bags in a folder of bags, such as an experiment's; any other path as it is."""

    def has_storage(folder: Path) -> bool:
        return any(_STORAGE_NAME.fullmatch(entry.name) for entry in folder.glob("*"))

    if not path.is_dir() or has_storage(path):
        return [path]
    return [folder for folder in sorted(path.glob("*/")) if has_storage(folder)] or [path]


def _storage_files(path: Path, found: Findings) -> list[Path]:
    folder = path.parent if path.name == "metadata.yaml" else path
    try:
        if not folder.is_dir():
            path.stat()
            if path.is_file() and is_storage(path):
                return [path]
            remedy = "give a rosbag2 folder, or a .mcap or .db3 file"
            if path.suffix == ".bag":
                remedy = "convert a ROS 1 bag with rosbags-convert --src BAG --dst NEW"
            raise InputError(path, "", "is not a ROS 2 bag", remedy)
        entries = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(path, "", f"cannot be read ({error.strerror})", "check the path") from None
    # A player leaves the unpacked copy beside a compressed file: read one of the two.
    parts = {_unpacked_name(e.name): e for e in entries if _STORAGE_NAME.fullmatch(e.name)}
    if listed := _listed_files(folder / "metadata.yaml"):
        for name in listed:
            if name not in parts:
                found.note(Path(name), "is listed in metadata.yaml, but missing")
    if not parts:
        inner = [entry.name for entry in entries if (entry / "metadata.yaml").is_file()]
        remedy = f"give one of the bags in it, such as {inner[0]}" if inner else "give a bag"
        raise InputError(path, "", "holds no .mcap or .db3 file", remedy)
    series = {re.sub(r"_\d+$", "", Path(name).stem) for name in parts}
    if len(series) > 1:
        if not parts.keys() & listed:
            problem = f"holds several recordings ({', '.join(sorted(series)[:4])})"
            raise InputError(path, "", problem, "give one file")
        parts = {name: file for name, file in parts.items() if name in listed}
    return [parts[name] for name in sorted(parts, key=lambda name: (len(name), name))]


def _unpacked_name(name: str) -> str:
    # Some file systems and archives store an accent apart from its letter.
    return unicodedata.normalize("NFC", re.sub(r"\.zstd?$", "", name))


def _listed_files(metadata: Path) -> set[str]:
    """Return the storage files that metadata.yaml names, even if it is damaged."""
    names, listing = set(), False
    # Tokens come one by one up to any damage, and neither aliases nor nesting are followed.
    with suppress(InputError, yaml.YAMLError):
        text = read_text(metadata, 16 * MEGABYTE)
        for token in yaml.scan(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            if isinstance(token, yaml.KeyToken) and listing:
                break
            if isinstance(token, yaml.ScalarToken):
                if listing:
                    names.add(token.value.rpartition("/")[2])
                listing = listing or token.value == "relative_file_paths"
    return {_unpacked_name(name) for name in names if _STORAGE_NAME.fullmatch(name)}
