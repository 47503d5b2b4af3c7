"""A way to disarm the loops of this computer that needs no ROS, and so no living nodes.

Each loop listens on an abstract socket that is named for its ROS domain and namespace. Like ROS on
loopback, it is open to this computer's users. It takes no other request.
"""

import hashlib
import os
import socket
from collections.abc import Callable
from contextlib import suppress

from sigi_common.errors import RefusalError

_SLOTS = 16  # stacks that may share a namespace
_DISARM, _DONE = b"disarm", b"disarmed"
_PATIENCE = 1.0  # s, for a loop's answer


def _addresses(namespace: str) -> list[str]:
    domain = os.environ.get("ROS_DOMAIN_ID", "").lstrip("0")
    name = hashlib.sha256(os.fsencode(f"{domain}:{namespace.strip('/')}")).hexdigest()
    return [f"\0sigi-stop-{name}-{slot}" for slot in range(_SLOTS)]


class StopLine:
    """The loop's end."""

    def __init__(self, namespace: str) -> None:
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        for address in _addresses(namespace):
            with suppress(OSError):
                self._socket.bind(address)
                return
        self._socket.close()
        raise RefusalError(f"{_SLOTS} stacks share this namespace; give each its own --namespace")

    def serve(self, disarm: Callable[[], object]) -> None:
        """Answer requests until ``close``."""
        with self._socket as line:
            while (request := line.recvfrom(len(_DISARM))) != (b"", None):
                if request[0] == _DISARM:
                    disarm()
                    with suppress(OSError, TypeError):  # the sender has gone, or has no address
                        line.sendto(_DONE, socket.MSG_DONTWAIT, request[1])

    def close(self) -> None:
        """End ``serve``."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RD)


def disarm_loops(namespace: str) -> int:
    """Disarm this computer's loops in a namespace, and return how many have confirmed."""
    asked = confirmed = 0
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as line:
        line.bind("")  # an address of the kernel's choice, for the answers
        for address in _addresses(namespace):
            with suppress(OSError):
                line.sendto(_DISARM, socket.MSG_DONTWAIT, address)
                asked += 1
        line.settimeout(_PATIENCE)
        with suppress(TimeoutError):
            while confirmed < asked and line.recv(len(_DONE)) == _DONE:
                confirmed += 1
    return confirmed
