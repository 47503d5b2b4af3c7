"""The few fields that the loop needs of a driver's serialised messages.

At 1000 Hz, building rclpy's message objects would cost more than the rest of a tick.
"""

import struct
from functools import lru_cache

from sigi_driver.samples import Vector

_START = 4  # bytes of CDR's own header, after which alignment is counted


def imu_fields(data: bytes) -> tuple[int, Vector, Vector]:
    """Return the stamp (ns), angular velocity and acceleration of a sensor_msgs/Imu."""
    order, stamp, place = _header(data)
    values = struct.unpack_from(f"{order}104x3d72x3d", data, _aligned(place, 8))
    return stamp, values[:3], values[3:]


def joint_fields(data: bytes) -> tuple[int, tuple[str, ...], tuple[float, ...]]:
    """Return the stamp (ns), names and positions of a sensor_msgs/JointState."""
    order, stamp, place = _header(data)
    count, place = _count(order, data, place)
    names = []
    for _ in range(count):
        length, place = _count(order, data, place)
        names.append(_text(data[place : place + length]))
        place += length
    count, place = _count(order, data, place)
    positions = struct.unpack_from(f"{order}{count}d", data, _aligned(place, 8)) if count else ()
    return stamp, tuple(names), positions


def encode_numbers(left: float, right: float) -> bytes:
    """Serialise a std_msgs/Float64MultiArray of two numbers, with an empty layout."""
    return b"\0\1\0\0" + struct.pack("<III4x2d", 0, 0, 2, left, right)


def _header(data: bytes) -> tuple[str, int, int]:
    order = "<" if data[1] & 1 else ">"
    seconds, nanoseconds, frame = struct.unpack_from(f"{order}iII", data, _START)
    return order, seconds * 10**9 + nanoseconds, _START + 12 + frame


def _count(order: str, data: bytes, place: int) -> tuple[int, int]:
    place = _aligned(place, 4)
    return struct.unpack_from(f"{order}I", data, place)[0], place + 4


def _aligned(place: int, size: int) -> int:
    return place + -(place - _START) % size


@lru_cache(256)
def _text(data: bytes) -> str:
    return data.rstrip(b"\0").decode(errors="replace")
