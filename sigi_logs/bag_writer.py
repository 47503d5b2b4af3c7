"""Writing a standard rosbag2 MCAP recording that survives a kill or a full disk."""

import json
import os
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import yaml
from mcap.writer import Writer

from sigi_common.errors import InputError
from sigi_common.files import is_empty_folder, unwritable, write_file
from sigi_logs import message_types as types
from sigi_model.robot.config import robot_text
from sigi_model.robot.settings import Robot

FLUSH_PERIOD = 0.5  # s
MAX_WAITING = 200_000  # messages; minutes of a stalled disk
_DRAIN_PERIOD = 0.05  # s; short batches hold the interpreter only briefly
_METADATA_PERIOD = 10.0  # s
_FOREVER = {"sec": 9223372036, "nsec": 854775807}


@dataclass
class _Topic:
    type: str
    qos: str
    definition: str
    digest: str
    channel: int | None = None
    count: int = 0


class BagWriter:
    """A bag's folder, with the configuration inside.

    A ``live`` writer never blocks or raises in ``write``: a thread does the writing, and a disk's
    failure ends the recording and is told in ``error``. Otherwise a failure raises on leaving.
    ``about`` is stored beside the configuration.
    """

    def __init__(
        self,
        folder: str | Path,
        robot: Robot,
        about: dict[str, Any] | None = None,
        live: bool = True,
    ) -> None:
        self.folder = Path(folder)
        self.error: str | None = None
        self._custom = {"sigi_version": str(types.FORMAT_VERSION)}
        self._configuration: str | None = json.dumps(
            {"version": types.FORMAT_VERSION, **(about or {}), "robot": robot_text(robot)}
        )
        self._topics: dict[str, _Topic] = {}
        self._schemas: dict[str, int] = {}
        self._waiting: deque[tuple[str, int, bytes]] = deque()
        self._first, self._last = 2**63, 0
        self._file = self.folder / f"{self.folder.resolve().name}_0.mcap"
        try:
            if self.folder.exists() and not is_empty_folder(self.folder):
                raise InputError(folder, "", "exists already", "record to a new path")
            self.folder.mkdir(parents=True, exist_ok=True)
            self._stream = self._file.open("xb")
        except OSError as error:
            raise unwritable(folder, error) from None
        self._mcap = Writer(self._stream)
        self._mcap.start(profile="ros2")
        self.add_topic(types.CONFIGURATION_TOPIC, types.STRING, latched=True)
        self.add_topic(types.CONTROLLER_TOPIC, types.STRING, latched=True)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="bag", daemon=True) if live else None
        if self._thread:
            self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.close()
        if self.error and not self._thread and kind is None:
            raise InputError(self.folder, "", "cannot be written to the end", "make room")

    def add_topic(self, name: str, type: str, latched: bool = False) -> None:
        """Declare a topic of a standard type; a latched one is replayed to late subscribers."""
        if name not in self._topics:
            definition, _ = types.typestore().generate_msgdef(type, ros_version=2)
            digest = types.typestore().hash_rihs01(type)
            self._topics[name] = _Topic(type, _qos(latched), definition, digest)

    def write(self, topic: str, time_ns: int, data: bytes) -> None:
        """Record one serialised message of a declared topic."""
        if self.error:
            return
        if len(self._waiting) >= MAX_WAITING:
            self._fail("the disk is too slow")
        self._waiting.append((topic, time_ns, data))
        if not self._thread and len(self._waiting) >= 1000:
            self._drain()

    def note_controller(self, name: str, digest: str, time_ns: int) -> None:
        """Record which controller is in charge from now on."""
        self._custom = {**self._custom, "controller": name, "controller_digest": digest}
        note = json.dumps({"name": name, "digest": digest})
        self.write(types.CONTROLLER_TOPIC, time_ns, types.encode_string(note))

    def close(self) -> None:
        """Write what is waiting, the index and the metadata."""
        if self._closing.is_set():
            return
        self._closing.set()
        if self._thread:
            self._thread.join()
        self._drain()
        try:
            if not self.error:
                self._store_configuration(time.time_ns())
                self._mcap.finish()
                self._sync()
        except OSError as error:
            self._fail(error.strerror)
        with suppress(OSError):
            self._stream.close()
        self._write_metadata()

    def _fail(self, reason: str | None) -> None:
        problem = f"the recording stopped early ({reason}); what came before is readable"
        self.error = self.error or f"{self.folder}: {problem}"

    def _run(self) -> None:
        flushed, described = time.monotonic(), -_METADATA_PERIOD
        while not self._closing.wait(_DRAIN_PERIOD) and not self.error:
            self._drain()
            if (now := time.monotonic()) - flushed >= FLUSH_PERIOD and not self.error:
                flushed = now
                try:
                    self._mcap.flush()
                    self._sync()
                except OSError as error:
                    self._fail(error.strerror)
                if now - described >= _METADATA_PERIOD and self._configuration is None:
                    described = now
                    self._write_metadata()

    def _sync(self) -> None:
        self._stream.flush()
        os.fsync(self._stream.fileno())

    def _drain(self) -> None:
        try:
            for _ in range(0 if self.error else len(self._waiting)):
                topic, time_ns, data = self._waiting.popleft()
                self._store_configuration(time_ns)
                self._store(topic, time_ns, data)
        except OSError as error:
            self._fail(error.strerror)

    def _store_configuration(self, time_ns: int) -> None:
        """Put the configuration first, at the first message's time, whichever clock that uses."""
        if self._configuration is not None:
            text, self._configuration = self._configuration, None
            self._store(types.CONFIGURATION_TOPIC, time_ns, types.encode_string(text))

    def _store(self, name: str, time_ns: int, data: bytes) -> None:
        topic = self._topics[name]
        if topic.channel is None:
            if topic.type not in self._schemas:
                definition = topic.definition.encode()
                self._schemas[topic.type] = self._mcap.register_schema(
                    topic.type, "ros2msg", definition
                )
            details = {"offered_qos_profiles": topic.qos, "topic_type_hash": topic.digest}
            schema = self._schemas[topic.type]
            topic.channel = self._mcap.register_channel(name, "cdr", schema, details)
        self._mcap.add_message(topic.channel, time_ns, data, time_ns)
        topic.count += 1
        self._first, self._last = min(self._first, time_ns), max(self._last, time_ns)

    def _write_metadata(self) -> None:
        start = min(self._first, self._last)
        topics = {name: topic for name, topic in self._topics.copy().items() if topic.count}
        span = {
            "starting_time": {"nanoseconds_since_epoch": start},
            "duration": {"nanoseconds": self._last - start},
            "message_count": sum(topic.count for topic in topics.values()),
        }
        information = {
            "version": 8,
            "storage_identifier": "mcap",
            **span,
            "topics_with_message_count": [_listing(*item) for item in topics.items()],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._file.name],
            "files": [{"path": self._file.name, **span}],
            "custom_data": self._custom,
            "ros_distro": os.environ.get("ROS_DISTRO", ""),
        }
        # A bag is readable without its metadata, so a full disk may keep the previous one.
        with suppress(InputError):
            text = _dump({"rosbag2_bagfile_information": information})
            write_file(self.folder / "metadata.yaml", text)


def _listing(name: str, topic: _Topic) -> dict[str, Any]:
    description = {
        "name": name,
        "type": topic.type,
        "serialization_format": "cdr",
        "offered_qos_profiles": topic.qos,
        "type_description_hash": topic.digest,
    }
    return {"topic_metadata": description, "message_count": topic.count}


def _qos(latched: bool) -> str:
    """Offer reliable delivery, which reliable and best-effort subscribers both accept."""
    profile = {
        "history": 1,  # keep last
        "depth": 1 if latched else 10,
        "reliability": 1,
        "durability": 1 if latched else 2,  # transient local, or volatile
        "deadline": _FOREVER,
        "lifespan": _FOREVER,
        "liveliness": 1,  # automatic
        "liveliness_lease_duration": _FOREVER,
        "avoid_ros_namespace_conventions": False,
    }
    return _dump([profile])


def _dump(document: object) -> str:
    unshared = json.loads(json.dumps(document))  # or YAML would write anchors
    options: dict[str, Any] = {"sort_keys": False, "width": 10_000, "allow_unicode": True}
    with suppress(AttributeError, UnicodeEncodeError):  # no libyaml, or a name that is not UTF-8
        return str(yaml.dump(unshared, Dumper=yaml.CSafeDumper, **options))
    return str(yaml.safe_dump(unshared, **options))
