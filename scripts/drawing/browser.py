"""Runs the page in `page/` in Chromium. The page uses only its own files and `askInflux`."""

import asyncio
import atexit
import functools
import json
import shutil
import threading
import urllib.error
import urllib.parse
import urllib.request
from dataclasses import dataclass, field
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from playwright.async_api import Error, async_playwright

from scripts.drawing.bundle import bundled

RULES = ("12.4", "later")
"""The ways in which Grafana escapes variables, as in page/escaping.js."""
WIDTH = 1600
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class PageError(Exception):
    """A task failed in the page."""


@dataclass(frozen=True)
class Opening:
    """How a dashboard is opened."""

    board: dict
    url: str
    database: str = "historian"
    rule: str = RULES[0]
    now_ms: int | None = None
    """If given, this time replaces the clocks of both the browser and InfluxDB."""
    since: str | None = None
    """Replaces the dashboard's time range, as in "6h"."""
    chosen: dict = field(default_factory=dict)
    """Replaces the saved values of variables."""
    width: int = WIDTH


class _QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


class Browser:
    """Chromium with the page. It has its own thread, so other tests can use Playwright too."""

    def __init__(self):
        handler = functools.partial(_QuietHandler, directory=bundled())
        self._files = ThreadingHTTPServer(("127.0.0.1", 0), handler)
        threading.Thread(target=self._files.serve_forever, name="page", daemon=True).start()
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="browser", daemon=True).start()
        self._wait(self._start())

    def run(self, task, *parameters):
        """Run one of the tasks of page/main.js."""
        running = self._page.evaluate("text => run(text)", json.dumps([task, *parameters]))
        try:
            return json.loads(self._wait(running))
        except Error as error:
            raise PageError(error.message) from None

    def open(self, opening):
        """Open a dashboard. Return its `number` for other tasks, range, variables and `errors`."""
        server = {"url": opening.url, "database": opening.database}
        return self.run("open", vars(opening) | {"server": server, "nowMs": opening.now_ms})

    def draw(self, opening, unfold=True, picture=None):
        """Return the problems as (place, cause). `picture` is the path of a PNG to write."""
        self._wait(self._page.set_viewport_size({"width": opening.width, "height": 900}))
        view = self.open(opening)
        problems = view["errors"] + self.run("draw", view["number"], unfold)
        if picture:
            self._wait(self._page.locator(".dashboard").screenshot(path=picture, timeout=120_000))
        return [(each["place"], each["cause"]) for each in problems]

    def close(self):
        self._wait(self._chromium.close())
        self._wait(self._playwright.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._files.shutdown()
        self._files.server_close()

    def _wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _start(self):
        self._playwright = await async_playwright().start()
        self._chromium = await self._playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=_QUIET
        )
        self._page = await self._chromium.new_page(locale="en-GB", timezone_id="UTC")
        errors = []
        self._page.on("pageerror", errors.append)
        await self._page.expose_function("askInflux", functools.partial(asyncio.to_thread, _ask))
        await self._page.goto(f"http://127.0.0.1:{self._files.server_port}/", timeout=120_000)
        if errors:
            raise PageError(errors[0].stack)


@functools.cache
def browser():
    """Return the browser of this process. The first call starts it."""
    started = Browser()
    atexit.register(started.close)
    return started


def _ask(server, query):
    """Return InfluxDB's answer as JSON text. The request is a GET, as in Grafana's data source."""
    form = urllib.parse.urlencode({"q": query, "db": server["database"], "epoch": "ms"})
    try:
        with _DIRECT.open(f"{server['url']}/query?{form}", timeout=60) as response:
            return response.read().decode()
    except urllib.error.HTTPError as error:
        body = error.read().decode(errors="replace")
        return body if body.startswith("{") else json.dumps({"error": f"{error.code} {body[:200]}"})
    except OSError as error:
        return json.dumps({"error": f"{server['url']} does not answer: {error}"})
