"""What passes between the loop's process and the nodes', and the nodes' end of it.

The loop puts each tick, and now and then a picture of its stages, into a ring in shared memory.
Requests go the other way over a socket, one at a time, and a thread answers them between ticks.
"""

import mmap
import pickle
import socket
import struct
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from sigi_common.errors import SigiError
from sigi_common.tuples import named
from sigi_control.command import Command
from sigi_control.laws import Law
from sigi_control.reference import Reference
from sigi_driver.samples import BoardSample, ImuSample, WheelSample
from sigi_estimator.estimator import Estimate
from sigi_model.robot.hardware import RosDrivers
from sigi_model.robot.settings import Robot
from sigi_nodes.nodes.mpc_process import MpcClient
from sigi_runtime.control import LoopState
from sigi_runtime.ring import Ring
from sigi_runtime.supervisor import Mode
from sigi_runtime.tick import Record

RING_SIZE = 8_000_000  # bytes: about three minutes at 100 Hz
TICK, PICTURE, END = b"T", b"P", b"E"  # the first byte of an entry
DEADLINE, DURATION = 0, 1
"""The shared times (ns): by when the nodes give their next sign of life, and the run's length."""

_TICK = struct.Struct("<c4q12p q3d? q6d q4d q7d? 8d")
_NO_IMU, _NO_WHEELS = ImuSample(-1, (0, 0, 0), (0, 0, 0)), WheelSample(-1, 0, 0)
_NO_ESTIMATE, _NO_REFERENCE = Estimate(-1, 0, 0, 0, 0, 0, 0), Reference(0, 0, 0, 0, 0, 0)
_NAMES = {mode: mode.encode() for mode in Mode}
_MODES = {name: mode for mode, name in _NAMES.items()}

SHOWN = {
    "tick": ("board",),
    "imu": ("problem", "figures"),
    "wheels": ("problem", "figures"),
    "estimator": ("calibrated", "restarts", "status"),
    "control": ("mode", "reason", "tracking", "loop_state"),
    "motors": ("problem", "errors", "applied", "supply", "warning"),
    "sim": ("figures",),
}
"""The attributes that the nodes can read, of each part of the loop."""
_PLAIN = {"board": BoardSample._make, "loop_state": LoopState._make, "mode": Mode}
"""What restores those that travel as plain tuples or text, since a class is slow to pickle."""


class LoopEndedError(SigiError):
    """The loop's process has gone."""


@dataclass(frozen=True)
class Setup:
    """What the loop needs of the nodes' parameters."""

    robot: Robot
    bus: str
    drivers: RosDrivers | None  # with their topics' full names, in place of the bus
    namespace: str
    priority: int
    steady_delay: float
    auto_arm: bool
    auto_track: bool
    sim: dict[str, Any] | None  # the parameters of the ``sim`` node, if there is one


class Entry(NamedTuple):
    """One tick, with its times in ns, and how many laws have taken charge so far."""

    stamp: int
    written: int  # when the command reached the motors
    age: int  # of the older sample, at ``stamp``
    laws: int
    record: Record


def encode_tick(stamp: int, written: int, age: int, laws: int, record: Record) -> bytes:
    """Serialise an ``Entry``. The stamp of a part that is absent is -1."""
    # A slice of a named tuple is a plain one, which is quicker to unpack.
    imu, wheels, estimate, command, mode = record[:]
    answered, left, right, reference, feedback = command[:]
    sensed, gyro, accel = (imu or _NO_IMU)[:]
    fields: tuple[Any, ...] = (TICK, stamp, written, age, laws, _NAMES[mode])
    fields += (answered, left, right, feedback, reference is not None, sensed, *gyro, *accel)
    fields += (wheels or _NO_WHEELS) + (estimate or _NO_ESTIMATE) + (reference or _NO_REFERENCE)
    return _TICK.pack(*fields)


def decode_tick(data: bytes) -> Entry:
    """Undo ``encode_tick``."""
    fields = _TICK.unpack(data)
    _, stamp, written, age, laws, mode, answered, left, right, feedback, referred = fields[:11]
    imu = named(ImuSample, (fields[11], fields[12:15], fields[15:18])) if fields[11] >= 0 else None
    wheels = named(WheelSample, fields[18:23]) if fields[18] >= 0 else None
    estimate = named(Estimate, fields[23:32]) if fields[23] >= 0 else None
    reference = named(Reference, fields[32:]) if referred else None
    command = named(Command, (answered, left, right, reference, feedback))
    record = named(Record, (imu, wheels, estimate, command, _MODES[mode]))
    return named(Entry, (stamp, written, age, laws, record))


def encode_picture(parts: dict[str, Any]) -> bytes:
    """Serialise what is ``SHOWN`` of these parts."""
    picture: dict[str, list[Any]] = {}
    for part, names in SHOWN.items():
        if part in parts:
            picture[part] = values = []
            for name in names:
                value = getattr(parts[part], name)
                values.append(value[:] if name in _PLAIN and value is not None else value)
    return PICTURE + pickle.dumps(picture)


class StandIn:
    """A part of the loop: its ``SHOWN`` attributes as last seen, and its methods as requests."""

    def __init__(self, link: "Link", part: str) -> None:
        self._link, self._part = link, part

    def __getattr__(self, name: str) -> Any:
        if name in SHOWN[self._part]:
            value = self._link.picture[self._part][SHOWN[self._part].index(name)]
            return _PLAIN[name](value) if name in _PLAIN and value is not None else value
        return partial(self._link.call, self._part, name)


class Link:
    """The loop as the nodes see it. Any thread may make requests, and one reads the ring."""

    def __init__(self, ring: Ring, times: memoryview, connection: Connection) -> None:
        self.ring, self.times = ring, times
        self.picture: dict[str, list[Any]] = {}
        self.ended = False
        self._connection = connection
        self._asking = threading.Lock()

    def part(self, name: str) -> Any:
        """Return a stand-in for one of ``SHOWN``."""
        return StandIn(self, name)

    def call(self, part: str, method: str, *arguments: Any, file: int | None = None) -> Any:
        """Run a method between two ticks, and return its value.

        An open ``file`` is passed too, and its number becomes the last argument.
        """
        try:
            with self._asking:
                self._connection.send((part, method, arguments, file is not None))
                if file is not None:
                    with as_socket(self._connection) as channel:
                        socket.send_fds(channel, [b"."], [file])
                return self._connection.recv()
        except (EOFError, OSError):
            raise LoopEndedError("the loop has ended") from None

    def tell(self, part: str, method: str, *arguments: Any) -> None:
        """Like ``call``, for a request that means nothing once the loop has gone."""
        with suppress(LoopEndedError):
            self.call(part, method, *arguments)

    def leave(self, result: object) -> None:
        """Hand over the outcome, or the error that ends the nodes."""
        with self._asking, suppress(OSError):
            self._connection.send((None, None, result, False))

    def select(self, law: Law) -> None:
        """Put a law in charge. Its region stays here, as the loop has no use for it."""
        solver = law.function.fileno() if isinstance(law.function, MpcClient) else None
        self.call("loop", "select", replace(law, region=None), file=solver)

    def backlog(self) -> tuple[int, Iterator[Entry]]:
        """Return how many ticks wait, and the ticks. ``picture`` keeps in step with them."""
        waiting = list(self.ring.take())
        return sum(data[:1] == TICK for data in waiting), self._entries(waiting)

    def _entries(self, waiting: list[bytes]) -> Iterator[Entry]:
        for data in waiting:
            if data == END:
                self.ended = True
            elif data[:1] == TICK:
                yield decode_tick(data)
            else:
                self.picture = pickle.loads(data[1:])


def shared_times() -> memoryview:
    """Make room for ``DEADLINE`` and ``DURATION``, before the fork."""
    return memoryview(mmap.mmap(-1, 16)).cast("q")


def as_socket(connection: Connection) -> socket.socket:
    """Return a second handle on a connection, over which open files can be sent."""
    return socket.fromfd(connection.fileno(), socket.AF_UNIX, socket.SOCK_STREAM)
