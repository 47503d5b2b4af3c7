"""Serves a simulator's bus, and a few of its methods, on a Unix socket."""

import errno
import json
import selectors
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from sigi_common.errors import SigiError
from sigi_driver.socket_bus import LONGEST_PACKET, READ, WRITE, WRITE_READ
from sigi_sim.simulator import Simulator

ACTIONS = (
    *("push", "hold", "release", "lift", "turn_upside_down", "clamp_wheels", "turn_wheels"),
    *("press", "inject", "mend"),
)


class BusServer:
    """Answers ``SocketBus`` and ``Remote``. The chips run on the wall clock.

    The world moves only when the owner advances it, perhaps from ``before``, which is called ahead
    of each request. Clients lock the socket's folder, so give each server its own.
    """

    def __init__(
        self, simulator: Simulator, path: str, before: Callable[[], None] | None = None
    ) -> None:
        self._simulator = simulator
        self._path = Path(path)
        self._before = before
        self._stopped_at = time.monotonic()
        simulator.bus.clock = time.monotonic
        simulator.bus.on_hang = lambda _: None  # the client waits in vain instead
        simulator.on_drive = self._note
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._listener.bind(path)
        self._listener.listen()
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)

    def serve(self, timeout: float) -> None:
        """Answer requests for ``timeout`` seconds."""
        end = time.monotonic() + timeout
        while True:
            for key, _ in self._selector.select(max(end - time.monotonic(), 0.0)):
                if key.data is None:
                    client = self._listener.accept()[0]
                    client.setblocking(False)  # a frozen client must not stop the world
                    self._selector.register(client, selectors.EVENT_READ, client)
                else:
                    self._attend(key.data)
            if time.monotonic() >= end:
                return

    def close(self) -> None:
        """Disconnect everyone, and remove the socket."""
        for key in list((self._selector.get_map() or {}).values()):
            (key.data or self._listener).close()
        self._selector.close()
        self._path.unlink(missing_ok=True)

    def _note(self, voltages: tuple[float, float]) -> None:
        if not any(voltages):
            self._stopped_at = time.monotonic()

    def _attend(self, client: socket.socket) -> None:
        try:
            packet = client.recv(LONGEST_PACKET)
        except OSError:
            packet = b""
        if len(packet) < 4:
            self._selector.unregister(client)
            client.close()
            return
        if self._before is not None:
            self._before()
        try:
            status, reply = 0, self._transfer(packet[0], packet[2], packet[3], packet[4:])
        except OSError as error:
            status, reply = error.errno or errno.EIO, b""
        if status != errno.ETIMEDOUT:
            with suppress(OSError):
                client.send(bytes((packet[1], status)) + reply)

    def _transfer(self, operation: int, address: int, length: int, data: bytes) -> bytes:
        bus = self._simulator.bus
        if operation == WRITE:
            bus.write(address, data)
            return b""
        if operation == READ:
            return bus.read(address, length)
        if operation == WRITE_READ and data:
            return bus.write_read(address, data[0], length)
        try:
            name, *arguments = json.loads(data)
            if name in ACTIONS:
                getattr(self._simulator, name)(*arguments)
            elif name != "status":
                raise SigiError(f"the simulator cannot {name!r:.40}; use {', '.join(ACTIONS)}")
            answer = self._status()
        except (SigiError, ValueError, TypeError, IndexError) as error:
            answer = {"error": str(error)[:500]}
        return json.dumps(answer).encode()

    def _status(self) -> dict[str, Any]:
        simulator = self._simulator
        return {
            "time": simulator.time,
            "state": simulator.state,
            "yaw": simulator.yaw,
            "fallen": simulator.fallen,
            "commands": simulator.board.commands,
            "stopped_at": self._stopped_at,
        }
