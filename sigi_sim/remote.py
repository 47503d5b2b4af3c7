"""Handles a simulator that runs in another process."""

import json
from typing import Any

from sigi_common.errors import SigiError
from sigi_driver.bus import explain
from sigi_driver.socket_bus import CALL, SocketBus


class Remote:
    """A connection to a ``BusServer``."""

    def __init__(self, path: str) -> None:
        try:
            self._bus = SocketBus(path)
        except OSError as error:
            raise SigiError(f"{path}: no simulator listens here ({explain(error)})") from None

    def call(self, action: str, *arguments: object) -> dict[str, Any]:
        """Call a method of ``Simulator``, such as ``push``; return the status after it."""
        try:
            reply = self._bus.request(CALL, 0, 0, json.dumps([action, *arguments]).encode())
        except OSError as error:
            raise SigiError(f"the simulator does not answer: {explain(error)}") from None
        answer: dict[str, Any] = json.loads(reply)
        if "error" in answer:
            raise SigiError(answer["error"])
        return answer

    def status(self) -> dict[str, Any]:
        """Return ``time``, ``state``, ``yaw``, ``fallen``, the board's ``commands``, and more.

        ``stopped_at`` is the ``time.monotonic`` at which the commands last became zero.
        """
        return self.call("status")

    def close(self) -> None:
        """Disconnect."""
        self._bus.close()
