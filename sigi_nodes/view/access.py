"""Who may use the page, which can move a real robot."""

import ipaddress
import secrets
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit


def is_loopback(name: str) -> bool:
    """Say whether a host name or an address can only mean this machine."""
    try:
        return name == "localhost" or ipaddress.ip_address(name).is_loopback
    except ValueError:
        return False


@dataclass(frozen=True)
class Access:
    """The ``token`` that a page must show, if any, and this machine's ``names`` on the network."""

    token: str = ""
    names: frozenset[str] = frozenset()

    @classmethod
    def for_listening_on(cls, host: str) -> "Access":
        """Return the rules for a server on this address: beyond loopback, with a new token."""
        if is_loopback(host):
            return cls()
        machine = socket.gethostname().lower()
        names = {host.lower(), machine, f"{machine.partition('.')[0]}.local"}
        return cls(secrets.token_urlsafe(24), frozenset(names))

    def objection(self, host: str, origin: str | None, local_address: str) -> str:
        """Say why a request's ``Host`` or ``Origin`` header is refused; empty if neither is.

        Any web site can make a browser connect to loopback, which ``Origin`` reveals. A site can
        also point its own name at this machine (DNS rebinding), which ``Host`` reveals. The port
        is not compared with ours, as an SSH tunnel changes it.
        """
        try:
            parts = urlsplit(f"//{host}")
            name = (parts.hostname or "") if parts.netloc == host and "@" not in host else ""
        except ValueError:
            name = ""
        if not (is_loopback(name) or name == local_address or name in self.names):
            return "this Host is not this machine; open the address that sigi view printed"
        if origin is not None and origin.lower() != f"http://{host}".lower():
            return "this Origin is another site; open the address that sigi view printed"
        return ""

    def admits(self, token: str) -> bool:
        """Say whether the token is the right one, or none is needed."""
        return not self.token or secrets.compare_digest(token.encode(), self.token.encode())
