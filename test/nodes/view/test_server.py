"""The guards, each tried on a server of the test's own, on loopback."""

import asyncio
import json
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from tornado.websocket import websocket_connect

from sigi_logs.bag_reader import Bag
from sigi_nodes.view.access import Access
from sigi_nodes.view.playback import Playback
from sigi_nodes.view.server import address, listening

UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@pytest.fixture(scope="module")
def playback(bag):
    return Playback(Bag(bag))


def get(page, path, **headers):
    with closing(HTTPConnection("127.0.0.1", urlsplit(page).port)) as connection:
        connection.request("GET", path, headers=headers)
        return connection.getresponse()


def statuses(page, query="", **headers):
    """Return the answers to a request for the page, and to one for its socket."""
    opened = get(page, f"/socket{query}", **UPGRADE, **headers)
    return get(page, f"/{query}", **headers).status, opened.status


def test_only_our_own_host_and_origin_are_served(served, playback):
    page = served(playback)
    port = urlsplit(page).port
    for host in (f"127.0.0.1:{port}", f"localhost:{port}", "localhost:9000", f"[::1]:{port}"):
        assert statuses(page, Host=host, Origin=f"http://{host}") == (200, 101)
    for host in ("example.test", f"localhost.example.test:{port}", f"192.0.2.1:{port}"):
        assert statuses(page, Host=host, Origin=f"http://{host}") == (403, 403)
        assert statuses(page, Host=host) == (403, 403)
    for origin in ("http://example.test", "null", "", "http://127.0.0.1:1", f"{page[:-1]}.test"):
        assert statuses(page, Origin=origin) == (403, 403)


@pytest.mark.parametrize("host", ["", "[", "a@localhost", "localhost/x", "127.0.0.1.example.test"])
def test_a_malformed_host_is_refused(host):
    assert "Host" in Access().objection(host, None, "127.0.0.1")


def test_a_token_guards_the_page_and_its_socket(served, playback):
    page = served(playback, token="right")
    assert page.endswith("/?token=right")
    assert statuses(page, "?token=right") == (200, 101)
    for query in ("", "?token=", "?token=righ", "?token=%C3%A9", "?x=.js"):
        assert statuses(page, query) == (403, 403)
    assert statuses(page, "?token=right", Origin="http://example.test") == (403, 403)
    assert statuses(page, "?token=right", Host="example.test") == (403, 403)


def test_any_address_beyond_loopback_gets_a_new_token():
    for host in ("127.0.0.1", "localhost", "::1"):
        assert Access.for_listening_on(host) == Access()
    opened = [Access.for_listening_on(host) for host in ("0.0.0.0", "::", "192.0.2.1", "Pi.test")]
    assert len({access.token for access in opened if len(access.token) >= 32}) == 4
    assert not opened[0].objection("192.0.2.1:8642", "http://192.0.2.1:8642", "192.0.2.1")
    assert not opened[3].objection("pi.test:8642", None, "192.0.2.1")
    assert opened[0].objection("example.test:8642", None, "192.0.2.1")


def test_only_the_pages_files_are_served_and_no_site_may_frame_them(served, playback):
    page = served(playback)
    assert "frame-ancestors 'none'" in get(page, "/").headers["Content-Security-Policy"]
    assert get(page, "/plotly.min.js").status == 200
    for path in ("/__init__.py", "/../server.py", "/%2e%2e/page/page.js"):
        assert get(page, path).status == 404


@pytest.mark.parametrize(
    "message",
    [
        "",
        "[" * 10_000,
        " " * 20_000,
        '{"keys": [2, 0], "heard": 0, "next": true}',
        '{"keys": [NaN, 0], "heard": 0, "next": true}',
        '{"keys": [1, 0], "heard": 1e300, "next": true}',
        '{"action": [], "arguments": {}, "heard": 0}',
    ],
    ids=lambda message: message[:30],
)
def test_a_bad_message_ends_only_its_own_connection(served, playback, message):
    async def talk(url):
        bad, good = await websocket_connect(url), await websocket_connect(url)
        await bad.write_message(message)
        assert await bad.read_message() is None
        await good.write_message('{"keys": [0, 0], "heard": 0, "next": true}')
        frame = await good.read_message()
        for connection in (bad, good):
            connection.close()
        return json.loads(frame)

    assert asyncio.run(talk(served(playback).replace("http", "ws") + "socket"))["samples"]


def test_a_busy_port_is_named_if_asked_for_and_avoided_otherwise(cli, bag, monkeypatch):
    monkeypatch.setattr("os.nice", lambda _: None)
    with listening("127.0.0.1", 0) as busy:
        port = busy[0].getsockname()[1]
        assert f"--port: {port} cannot be used" in cli("view", bag, "--port", port, status=2).stderr
        monkeypatch.setattr("sigi_nodes.view.server.PORT", port)
        with listening("127.0.0.1", None) as other:
            assert address(other, Access()) != address(busy, Access())


def test_bad_arguments_are_explained(cli, bag, tmp_path, monkeypatch):
    monkeypatch.setattr("os.nice", lambda _: None)
    assert "holds no .mcap" in cli("view", tmp_path, "--port=0", status=2).stderr
    assert "--host: is empty" in cli("view", bag, "--host=", status=2).stderr
    assert "--namespace" in cli("view", bag, "--namespace=lab", status=2).stderr
