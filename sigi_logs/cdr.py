"""Serialising a message of fixed shape as CDR, by filling numbers into its bytes."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

_HEADER = b"\0\1\0\0"  # plain CDR, little-endian


@dataclass(frozen=True)
class Slots:
    """Fields that change from one message to the next, as a ``struct`` code and a count."""

    code: str
    count: int


STAMP = Slots("I", 2)


def doubles(count: int) -> Slots:
    """Stand for this many float64 fields."""
    return Slots("d", count)


class Layout:
    """The fields of a message in order: slots, and constants (text, a length, or float64s)."""

    def __init__(self, *fields: Slots | str | int | Sequence[float]) -> None:
        self._buffer = bytearray(_HEADER)
        self._slots: list[tuple[struct.Struct, int]] = []
        for field in fields:
            if isinstance(field, Slots):
                packer = struct.Struct(f"<{field.count}{field.code}")
                self._align(struct.calcsize(field.code) if field.count else 1)
                self._slots.append((packer, len(self._buffer)))
                self._buffer += bytes(packer.size)
            elif isinstance(field, str):
                self._align(4)
                text = field.encode(errors="replace").replace(b"\0", b"?") + b"\0"
                self._buffer += len(text).to_bytes(4, "little") + text
            elif isinstance(field, int):
                self._align(4)
                self._buffer += struct.pack("<I", field)
            else:
                self._align(8)
                self._buffer += struct.pack(f"<{len(field)}d", *field)

    def pack(self, *groups: Sequence[float]) -> bytes:
        """Serialise a message, given one sequence of numbers for each ``Slots``."""
        message = self._buffer.copy()  # so that threads may share a layout
        for (packer, offset), group in zip(self._slots, groups, strict=True):
            packer.pack_into(message, offset, *group)
        return bytes(message)

    def _align(self, size: int) -> None:
        self._buffer += bytes(-(len(self._buffer) - len(_HEADER)) % size)


def header_stamp(data: bytes, offset: int = 0) -> int:
    """Read, in ns, the stamp that lies ``offset`` bytes into a serialised message."""
    order = "<" if data[1] & 1 else ">"
    seconds, nanoseconds = struct.unpack_from(f"{order}iI", data, len(_HEADER) + offset)
    return int(seconds * 10**9 + nanoseconds)
