"""What the live view costs the loop, and how soon driving ends when a page is lost.

    python benchmarks/view.py [--rounds 6] [--seconds 5]

A WebSocket client stands in for the page. It is open in every other period, so that both
cases meet the same load.
"""

import argparse
import asyncio
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from typing import Any

import psutil
from geometry_msgs.msg import TwistStamped
from tornado.websocket import websocket_connect

from sigi_nodes.transport.client import Stack, connect
from sigi_nodes.transport.inbox import Inbox

SIGI = (sys.executable, "-m", "sigi_cli")


async def watch(socket: Any, seconds: float, speed: float = 0.0) -> None:
    """Answer every frame for so long, as the page does."""
    end, heard = time.monotonic() + seconds, 0.0
    while time.monotonic() < end:
        await socket.write_message(json.dumps({"keys": [speed, 0], "heard": heard, "next": True}))
        heard = json.loads(await socket.read_message())["clock"]


async def until_drawn(url: str) -> None:
    """Wait until the view has checked the certificate, which it does only once."""
    socket, frame = await websocket_connect(url), {}
    while "grids" not in (frame.get("region") or {}):
        await socket.write_message(json.dumps({"keys": [0, 0], "heard": 0, "next": True}))
        frame = json.loads(await socket.read_message())
    socket.close()


async def costs(url: str, processes: dict[str, psutil.Process], rounds: int, span: float) -> None:
    """Print each process's share of a core, without a page and with one."""
    used: Counter[tuple[str, bool]] = Counter()
    for watched in [False, True] * rounds:
        socket = await websocket_connect(url) if watched else None
        for sign, seconds in ((-1, 1.0), (1, span)):  # the first second is for settling
            await (watch(socket, seconds) if socket else asyncio.sleep(seconds))
            for name, process in processes.items():
                used[name, watched] += sign * sum(process.cpu_times()[:2]) / (rounds * span)
        if socket:
            socket.close()
    for name in processes:
        print(f"{name:<8}{used[name, False]:.1%} of a core; with a page {used[name, True]:.1%}")


async def stops(url: str, stack: Stack, rounds: int) -> None:
    """Print the time from the loss of a driving page to the first command of zero."""
    inbox = Inbox(stack.node, TwistStamped, "cmd_vel")
    for loss in ("silent", "closed"):
        times = []
        for _ in range(rounds):
            socket = await websocket_connect(url)
            await watch(socket, 1.0, speed=0.2)
            driving = any(message.twist.linear.x for message in inbox)
            lost = time.monotonic()
            if loss == "closed":
                socket.close()
                await asyncio.sleep(0)
            while (message := inbox.wait(2.0)) and message.twist.linear.x:
                pass
            assert driving, "the page never drove"
            assert message, "no zero was commanded"
            times.append(time.monotonic() - lost)
            socket.close()
        print(f"{loss:<8}zero after {min(times):.2f} to {max(times):.2f} s")


def main() -> None:
    """Start a simulated stack and its view, and measure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=6)
    parser.add_argument("--seconds", type=float, default=5.0)
    options = parser.parse_args()
    os.environ.setdefault("ROS_DOMAIN_ID", "98")
    with ExitStack() as held:
        os.environ["ROS_LOG_DIR"] = held.enter_context(tempfile.TemporaryDirectory())

        def start(*arguments: str) -> Any:
            process = subprocess.Popen([*SIGI, *arguments], stdout=subprocess.PIPE, text=True)
            held.enter_context(process)
            held.callback(process.terminate)
            return process

        stack, up = held.enter_context(connect(timeout=300)), start("up", "sim")
        stack.wait_for_mode("balancing")
        view = start("view", "--port=0")
        url = view.stdout.readline().split()[-1].replace("http", "ws") + "socket"
        loop = psutil.Process(up.pid)
        nodes = max(loop.children(), key=psutil.Process.num_threads)
        processes = {"loop": loop, "nodes": nodes, "view": psutil.Process(view.pid)}
        asyncio.run(until_drawn(url))
        asyncio.run(costs(url, processes, options.rounds, options.seconds))
        asyncio.run(stops(url, stack, options.rounds))
        print(f"load {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
