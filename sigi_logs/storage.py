"""One storage file of a bag, MCAP or sqlite3, read from front to back.

Neither an index nor metadata is used, so a file whose recorder was killed reads like any other.
"""

import io
import shutil
import sqlite3
import struct
import tempfile
import zlib
from collections.abc import Callable, Container, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, Schema

from sigi_common.errors import InputError
from sigi_common.files import MEGABYTE

MAX_RECORD = 256 * MEGABYTE
_MCAP, _SQLITE, _ZSTD = b"\x89MCAP0\r\n", b"SQLite f", b"\x28\xb5\x2f\xfd"
_FRAME = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<H4xQ8x")  # channel, log time
_BROKEN = (McapError, struct.error, zstandard.ZstdError, RuntimeError, ValueError, OverflowError)


class Message(NamedTuple):
    """A recorded message, still serialised."""

    topic: str
    time_ns: int
    data: bytes


@dataclass
class Findings:
    """What reading has met so far: each topic's type, and damage in plain words."""

    topics: dict[str, str] = field(default_factory=dict)
    damage: list[str] = field(default_factory=list)

    def note(self, path: Path, problem: str) -> None:
        """Record damage, once."""
        if (line := f"{path.name} {problem}") not in self.damage:
            self.damage.append(line)


def is_storage(path: Path) -> bool:
    """Tell by its first bytes whether a file can be a bag's storage."""
    try:
        with path.open("rb") as stream:
            return stream.read(8).startswith((_MCAP, _SQLITE, _ZSTD))
    except OSError:
        return False


def read_storage(path: Path, wanted: Container[str] | None, found: Findings) -> Iterator[Message]:
    """Yield the messages of the wanted topics (or all), in the order of their recording."""
    try:
        with path.open("rb") as raw:
            packed = raw.peek(4)[:4] == _ZSTD
            stream: IO[bytes] = raw
            if packed:
                stream = zstandard.ZstdDecompressor().stream_reader(raw, read_across_frames=True)
            magic = stream.read(8)
            if magic == _MCAP:
                yield from _Mcap(path, wanted, found).messages(stream.read)
            elif magic != _SQLITE:
                found.note(path, "is neither MCAP nor sqlite3")
            elif not packed:
                yield from _sqlite_messages(path, path, wanted, found)
            else:
                with tempfile.NamedTemporaryFile(suffix=".db3") as plain:
                    plain.write(magic)
                    shutil.copyfileobj(stream, plain)
                    plain.flush()
                    yield from _sqlite_messages(path, Path(plain.name), wanted, found)
    except (zstandard.ZstdError, sqlite3.Error) as error:
        found.note(path, f"is damaged ({error})")
    except OSError as error:
        raise InputError(path, "", f"cannot be read ({error.strerror})", "check the file") from None


def _unpacked(data: bytes) -> bytes:
    """Undo rosbag2's compression of single messages; CDR itself starts with a zero."""
    if data[:4] != _ZSTD:
        return data
    return zstandard.ZstdDecompressor().stream_reader(data).read(MAX_RECORD)


def _sqlite_messages(
    source: Path, path: Path, wanted: Container[str] | None, found: Findings
) -> Iterator[Message]:
    # "immutable" leaves no files beside the bag, but would skip a killed recorder's journal.
    mode = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # reads a file shorter than it claims
        names = {}
        for key, name, kind in database.execute("SELECT id, name, type FROM topics"):
            found.topics.setdefault(str(name), str(kind))
            if wanted is None or name in wanted:
                names[key] = str(name)
        rows = database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id")
        for key, time_ns, data in rows:
            if not isinstance(time_ns, int) or not isinstance(data, bytes):
                found.note(source, "has damaged messages")
            elif key in names:
                yield Message(names[key], time_ns, _unpacked(data))


class _Mcap:
    """Walks the records itself: mcap's reader gives up at damage, and builds every message."""

    def __init__(self, path: Path, wanted: Container[str] | None, found: Findings) -> None:
        self.path, self.wanted, self.found = path, wanted, found
        self.types: dict[int, str] = {}
        self.names: dict[int, str] = {}

    def messages(self, read: Callable[[int], bytes]) -> Iterator[Message]:
        while len(frame := read(_FRAME.size)) == _FRAME.size:
            opcode, length = _FRAME.unpack(frame)
            if opcode == Opcode.FOOTER:
                return
            if opcode == 0 or length > MAX_RECORD:
                break
            body = read(length)
            whole = len(body) == length
            try:
                chunk = opcode == Opcode.CHUNK
                yield from self._records(_chunk_records(body, whole) if chunk else frame + body)
            except _BROKEN:
                if whole:
                    self.found.note(self.path, "has damaged parts, which were skipped")
        self.found.note(self.path, "is cut short, as after a kill or a full disk")

    def _records(self, data: bytes) -> Iterator[Message]:
        names, end, size, message = self.names, 0, len(data), int(Opcode.MESSAGE)
        while end + _FRAME.size <= size:
            opcode, length = _FRAME.unpack_from(data, end)
            start = end + _FRAME.size
            if (end := start + length) > size:
                return
            if opcode == message:
                channel, time_ns = _MESSAGE.unpack_from(data, start)
                if channel in names:
                    payload = _unpacked(data[start + _MESSAGE.size : end])
                    yield Message(names[channel], time_ns, payload)
            elif opcode == Opcode.SCHEMA:
                schema = Schema.read(_fields(data[start:end]))
                self.types[schema.id] = schema.name
            elif opcode == Opcode.CHANNEL:
                link = Channel.read(_fields(data[start:end]))
                self.found.topics.setdefault(link.topic, self.types.get(link.schema_id, ""))
                if self.wanted is None or link.topic in self.wanted:
                    names[link.id] = link.topic


def _fields(body: bytes) -> ReadDataStream:
    return ReadDataStream(io.BytesIO(body))


def _chunk_records(body: bytes, whole: bool) -> bytes:
    """Return a chunk's records; of one that is cut short, as many as can be unpacked."""
    chunk = Chunk.read(_fields(body))
    size = min(chunk.uncompressed_size, MAX_RECORD)
    if chunk.compression == "zstd":
        data = zstandard.ZstdDecompressor().stream_reader(chunk.data).read(size)
    elif chunk.compression == "lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(chunk.data, size)
    elif not chunk.compression:
        data = chunk.data
    else:
        raise ValueError(chunk.compression)
    intact = len(data) == chunk.uncompressed_size
    if whole and not (intact and chunk.uncompressed_crc in (0, zlib.crc32(data))):
        raise ValueError("the chunk is not as it was written")
    return data
