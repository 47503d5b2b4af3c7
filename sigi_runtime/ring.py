"""A ring of messages in shared memory, whose writer never waits for its reader."""

import mmap
import struct
import zlib
from collections.abc import Iterator

_HEAD = struct.Struct("<Q")  # bytes written so far
_ENTRY = struct.Struct("<QII")  # an entry's place in that count, its length, and its checksum


class Ring:
    """One process puts, and another takes. Make it before the fork that parts them.

    There is no lock, so neither can hold the other up. An entry is taken only if its place and its
    checksum are right, which holds whatever the order in which the processor makes writes visible.
    A reader that falls a whole ring behind loses what it has not taken, and ``overruns`` counts it.
    """

    def __init__(self, size: int) -> None:
        """Hold ``size`` bytes, of which each entry needs 16 beside its own."""
        self.overruns = 0
        self._size = size
        self._memory = mmap.mmap(-1, size + _HEAD.size)
        self._memory.write(bytes(size))  # so that no page has to be found during a tick
        self._written = self._taken = size  # not 0, which unwritten memory would match

    def put(self, data: bytes) -> None:
        """Append a message, in place of the oldest if there is no room."""
        entry = _ENTRY.pack(self._written, len(data), zlib.crc32(data)) + data
        start = self._written % self._size
        room = self._size - start
        if len(entry) <= room:
            self._memory[start : start + len(entry)] = entry
        else:
            self._memory[start : self._size] = entry[:room]
            self._memory[: len(entry) - room] = entry[room:]
        self._written += len(entry)
        _HEAD.pack_into(self._memory, self._size, self._written)

    def take(self) -> Iterator[bytes]:
        """Yield the messages that have been put since the last call, oldest first."""
        head = self.head()
        while self._taken < head:
            place, length, checksum = _ENTRY.unpack(self._read(self._taken, _ENTRY.size))
            if place == self._taken and length < self._size:
                data = self._read(place + _ENTRY.size, length)
                if zlib.crc32(data) == checksum:
                    self._taken += _ENTRY.size + length
                    yield data
                    continue
            if (head := self.head()) - self._taken > self._size:
                self._taken = head
                self.overruns += 1
            return

    def head(self) -> int:
        """Return a count that grows with every message that is put."""
        while (head := self._memory[self._size :]) != self._memory[self._size :]:
            pass  # it was read in the middle of a write
        return int(_HEAD.unpack(head)[0])

    def _read(self, place: int, length: int) -> bytes:
        start = place % self._size
        data = self._memory[start : min(start + length, self._size)]
        return data + self._memory[: length - len(data)]
