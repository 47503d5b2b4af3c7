"""The web server: a few files, and one WebSocket for each page.

It is built on Tornado. viser was passed over because it checks no ``Origin``, and reports neither a
key's release nor a hidden tab.
"""

import asyncio
import errno
import logging
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import plotly
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.web import Application, Finish, RequestHandler
from tornado.websocket import WebSocketClosedError, WebSocketHandler

from sigi_common.errors import InputError, quoted
from sigi_nodes.view.access import Access
from sigi_nodes.view.session import Session
from sigi_nodes.view.source import Source

PORT = 8642
_PERIOD = 0.04  # s, between frames
_LARGEST_MESSAGE = 16_384  # bytes, from a page
_MOST_PAGES = 16
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    # The browser itself then refuses any other site, as a source and as a frame around the buttons.
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@dataclass
class _Site:
    source: Source
    access: Access
    files: dict[str, Path]
    sessions: set[Session] = field(default_factory=set)


class _Guarded(RequestHandler):
    def initialize(self, site: _Site) -> None:
        self.site = site

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        request, access = self.request, self.site.access
        connection: Any = request.connection
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if objection := access.objection(host, origin, connection.stream.socket.getsockname()[0]):
            self.refuse(403, objection)
        # Scripts and styles are the same for everyone, so the token need not be kept in a cookie.
        public = request.path.endswith((".js", ".css"))
        if not (public or access.admits(self.get_query_argument("token", ""))):
            self.refuse(
                403, "the token is missing or wrong; open the address that sigi view printed"
            )

    def refuse(self, status: int, reason: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        raise Finish(f"Refused: {reason}.\n")


class _File(_Guarded):
    def get(self, name: str) -> None:
        if (name := name or "index.html") not in self.site.files:
            self.refuse(404, "there is no such page")
        path = self.site.files[name]
        self.set_header("Content-Type", f"{_TYPES[path.suffix]}; charset=utf-8")
        self.write(path.read_bytes())


class _Socket(_Guarded, WebSocketHandler):
    def prepare(self) -> None:
        super().prepare()
        if len(self.site.sessions) >= _MOST_PAGES:
            self.refuse(503, f"{_MOST_PAGES} pages are open already; close one")

    def open(self, *_: str, **__: str) -> None:
        loop = asyncio.get_running_loop()

        def send(text: str) -> None:
            with suppress(RuntimeError):  # an answer that comes after the server has stopped
                loop.call_soon_threadsafe(self._write, text)

        self.set_nodelay(True)
        self._session = Session(self.site.source, send)
        self.site.sessions.add(self._session)

    def on_message(self, message: str | bytes) -> None:
        try:
            self._session.receive(message, time.monotonic())
        except ValueError:
            self.on_close()
            self.close(1008, "the message is not understood")

    def on_close(self) -> None:
        if session := getattr(self, "_session", None):
            session.close(time.monotonic())
            self.site.sessions.discard(session)

    def _write(self, text: str) -> None:
        with suppress(WebSocketClosedError):
            sending = self.write_message(text)
            # Asking for the error keeps asyncio from logging a page that has just gone.
            sending.add_done_callback(lambda sent: sent.cancelled() or sent.exception())


@contextmanager
def listening(host: str, port: int | None) -> Iterator[list[socket.socket]]:
    """Bind the address. With no port, take ``PORT`` or else a free one; with 0, a free one."""
    try:
        try:
            sockets = bind_sockets(PORT if port is None else port, host)
        except OSError as error:
            if port is not None or error.errno != errno.EADDRINUSE:
                raise
            sockets = bind_sockets(0, host)
    except (OSError, UnicodeError) as error:
        code, cause = getattr(error, "errno", None), getattr(error, "strerror", "not a name")
        if code in (errno.EADDRINUSE, errno.EACCES):
            remedy = "give another, or 0 for any free one"
            raise InputError("--port", "", f"{port} cannot be used ({cause})", remedy) from None
        remedy = "give an address of this machine, or 0.0.0.0 for all"
        raise InputError("--host", "", f"{quoted(host)} cannot be used ({cause})", remedy) from None
    try:
        yield sockets
    finally:
        for bound in sockets:
            bound.close()


def address(sockets: list[socket.socket], access: Access) -> str:
    """Return the address at which a browser finds the page."""
    host, port = sockets[0].getsockname()[:2]
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    query = f"?token={access.token}" if access.token else ""
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/{query}"


async def serve(
    source: Source, sockets: list[socket.socket], access: Access, stopping: Callable[[], bool]
) -> None:
    """Serve the page until ``stopping`` says so."""
    site = _Site(source, access, _files())
    application = Application(
        [("/socket", _Socket, {"site": site}), ("/(.*)", _File, {"site": site})],
        websocket_max_message_size=_LARGEST_MESSAGE,
        websocket_ping_interval=20,  # s; frees the place of a page that vanished without a word
        log_function=lambda _: None,  # an address may hold the token
    )
    logging.getLogger("tornado.general").setLevel(logging.ERROR)
    server = HTTPServer(application, max_body_size=_LARGEST_MESSAGE)
    server.add_sockets(sockets)
    try:
        while not stopping():
            now = time.monotonic()
            source.advance(any(session.looking(now) for session in site.sessions))
            for session in site.sessions:
                session.send_frame(now)
            await asyncio.sleep(_PERIOD)
    finally:
        server.stop()


def _files() -> dict[str, Path]:
    """Return everything that is served. plotly.js comes from its Python package."""
    own = (path for path in Path(__file__).with_name("page").iterdir() if path.suffix in _TYPES)
    library = Path(plotly.__file__).with_name("package_data") / "plotly.min.js"
    return {path.name: path for path in (*own, library)}
