"""The bus of a simulator that runs in another process, over a Unix socket.

A request is one packet: operation, sequence number, chip address, length to read, then the bytes
to write. Its reply is the sequence number, an errno (0 for success), then the bytes read.
"""

import errno
import os
import socket
import struct
import threading
import time
from contextlib import AbstractContextManager

from sigi_driver.lock import BusLock

WRITE, READ, WRITE_READ, CALL = range(4)
LONGEST_PACKET = 4096
_HEAD = struct.Struct("4B")
_HUNG_AFTER = 1  # s, as in the Pi's kernel driver


class SocketBus:
    """A connection to a simulator process."""

    def __init__(self, path: str) -> None:
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        try:
            # A time-out in the kernel saves the poll that Python's own adds to every call.
            for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
                self._socket.setsockopt(
                    socket.SOL_SOCKET, option, struct.pack("ll", _HUNG_AFTER, 0)
                )
            self._socket.connect(path)
            self._lock = BusLock(os.path.dirname(os.path.abspath(path)))
        except OSError:
            self._socket.close()
            raise
        self.lock: AbstractContextManager[object] = self._lock
        self._in_flight = threading.Lock()
        self._file, self._sequence = self._socket.fileno(), 0

    def write(self, address: int, data: bytes) -> None:
        """Write, then STOP."""
        self.request(WRITE, address, 0, data)

    def read(self, address: int, length: int) -> bytes:
        """Read, then STOP."""
        return self.request(READ, address, length, b"")

    def write_read(self, address: int, register: int, length: int) -> bytes:
        """Write a register's address and read from it after a repeated start."""
        return self.request(WRITE_READ, address, length, bytes((register,)))

    def pause(self, seconds: float) -> None:
        """Sleep."""
        time.sleep(seconds)

    def close(self) -> None:
        """Disconnect."""
        self._file = -1
        self._socket.close()
        self._lock.close()

    def request(self, operation: int, address: int, length: int, data: bytes) -> bytes:
        """Send one packet and return the data of its reply."""
        room = LONGEST_PACKET if operation == CALL else 2 + length
        with self._in_flight:
            self._sequence = sequence = (self._sequence + 1) & 0xFF
            try:
                os.write(self._file, _HEAD.pack(operation, sequence, address, length) + data)
                reply = os.read(self._file, room)
                while reply and reply[0] != sequence:  # answers a request that was interrupted
                    reply = os.read(self._file, room)
            except BlockingIOError:
                raise OSError(errno.ETIMEDOUT, os.strerror(errno.ETIMEDOUT)) from None
        if not reply:
            raise OSError(errno.EPIPE, "the simulator has gone")
        if reply[1]:
            raise OSError(reply[1], os.strerror(reply[1]))
        return reply[2:]
