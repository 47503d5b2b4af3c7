"""A real Chromium, driven over its DevTools protocol from ordinary, synchronous code."""

import asyncio
import base64
import json
import threading
from contextlib import contextmanager

import choreographer
from stacks import PATIENCE, until

from sigi_analysis.report.images import browser_options

EVENTS = (
    "Runtime.exceptionThrown",
    "Log.entryAdded",
    "Network.requestWillBeSent",
    "Network.webSocketCreated",
)


class Tab:
    """One tab. ``events`` holds its errors and its requests."""

    def __init__(self, tab, wait):
        self.events, self._tab, self._wait = [], tab, wait

        async def note(event):
            self.events.append(event)

        for event in EVENTS:
            tab.subscribe(event, note)
            self.command(f"{event.partition('.')[0]}.enable")

    def command(self, name, **parameters):
        reply = self._wait(self._tab.send_command(name, parameters))
        assert "error" not in reply, reply
        return reply["result"]

    def visit(self, address):
        self.command("Page.navigate", url=address)
        self.until(f"location.href == {json.dumps(address)} && document.readyState == 'complete'")

    def close(self):
        self._wait(self._tab.close())

    def resize(self, width, height, scale=1):
        metrics = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self.command("Emulation.setDeviceMetricsOverride", **metrics)

    def scroll_to(self, selector):
        self.value(f"$({json.dumps(selector)}).scrollIntoView()")

    def value(self, expression):
        """Evaluate JavaScript, in which ``$`` finds an element by a CSS selector."""
        code = f"{{ const $ = (selector) => document.querySelector(selector); {expression} }}"
        reply = self.command("Runtime.evaluate", expression=code, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def until(self, expression):
        return until(lambda: self.value(expression), pause=0.1)

    def until_text(self, selector, text):
        self.until(f"$({json.dumps(selector)})?.textContent.includes({json.dumps(text)})")

    def click(self, selector):
        """Click an element as soon as it is enabled."""
        self.until(f"const it = $({json.dumps(selector)}); it.matches(':enabled') && !it.click()")

    def key(self, code, down):
        self.command("Input.dispatchKeyEvent", type="keyDown" if down else "keyUp", code=code)

    def screenshot(self, **options):
        return base64.b64decode(self.command("Page.captureScreenshot", **options)["data"])

    @property
    def errors(self):
        """Uncaught exceptions, and what the browser logs as errors, such as a refused request."""
        told = [event["params"] for event in self.events]
        thrown = [p["exceptionDetails"] for p in told if "exceptionDetails" in p]
        return thrown + [p["entry"] for p in told if p.get("entry", {}).get("level") == "error"]

    @property
    def requests(self):
        found = (e["params"] for e in self.events if e["method"].startswith("Network"))
        return [request.get("request", request)["url"] for request in found]


@contextmanager
def chromium():
    """Start the browser, and yield a function that opens a tab in front of the others."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()

    def wait(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(PATIENCE)

    async def start():
        return await choreographer.Browser(**browser_options())

    browser = wait(start())
    try:
        yield lambda: Tab(wait(browser.create_tab("")), wait)
    finally:
        wait(browser.close())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
