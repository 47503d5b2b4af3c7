"""``sigi view``: a running stack or a bag, in the browser."""

import os
import signal
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sigi_cli.output import notice
from sigi_common.errors import InputError
from sigi_common.extras import require_extras
from sigi_nodes.bringup.table import PARENT
from sigi_nodes.transport.network import absolute

if TYPE_CHECKING:
    from sigi_nodes.view.source import Source

_NICENESS = 5


def command(
    bag: Annotated[
        Path | None, typer.Argument(metavar="[BAG]", help="A recording, in place of a stack.")
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="N", help="0 for any; by default 8642 if free."),
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="To listen on. Beyond loopback, with a token.")
    ] = "127.0.0.1",
    namespace: Annotated[str, typer.Option(help="Of the stack.")] = "",
) -> None:
    """Watch and command a running stack, or play a bag, in the browser. Ctrl-C ends it."""
    if bag and namespace:
        raise InputError("--namespace", "", "is for a running stack", "leave it out for a bag")
    if not host.strip():  # to a socket, that means every interface
        raise InputError("--host", "", "is empty", "give an address, or leave it out")
    namespace, parent = absolute(namespace), os.environ.get(PARENT)
    require_extras("view", *(() if bag else ("ros",)))
    os.nice(_NICENESS)
    import asyncio

    from sigi_nodes.view.access import Access
    from sigi_nodes.view.server import address, listening, serve

    access, signals = Access.for_listening_on(host), []
    with ExitStack() as held:
        sockets = held.enter_context(listening(host, port))
        source = _source(bag, namespace, held)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda number, _: signals.append(number))
        if access.token:
            notice("the page is open to the network, unencrypted; keep its address to yourself")
        print(f"The view is at {address(sockets, access)}", flush=True)

        def stopping() -> bool:
            return bool(signals) or parent not in (None, str(os.getppid()))

        asyncio.run(serve(source, sockets, access, stopping))


def _source(bag: Path | None, namespace: str, held: ExitStack) -> "Source":
    if bag is None:
        from sigi_nodes.view.live import live_stack

        return held.enter_context(live_stack(namespace))
    from sigi_logs.bag_reader import Bag
    from sigi_nodes.view.playback import Playback

    return Playback(Bag(bag))
