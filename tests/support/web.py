"""A small plant whose every text is hostile, and a client for its page."""

import http.client
import json
import re
from contextlib import contextmanager
from dataclasses import dataclass
from html import unescape
from urllib.parse import urlsplit

from historian.collector import Collector
from historian.config.load import load_config
from historian.model.events import Event
from historian.sdk import Register
from historian.service import serving
from historian.testing import RegisterSimulator, SimulatedLine
from tests.support.waiting import wait_until

HOSTILE = "<img src=x onerror=alert(1)>'\"{{7*7}}</title>"
HOSTILE_UNIT = "=1+1<i>'\""
CONFIG = """
site = "plant"
timezone = "Asia/Kolkata"
[web]
listen = 0
{web}
[buses.line1]
port = "{port}"
[devices.meter]
adapter = "modbus"
bus = "line1"
address = 1
label = {label}
interval = "100ms"
offline_after = "100ms"
[devices.meter.points.flow]
register = 0
scale = 0.1
unit = {unit}
description = {label}
invalid = [0xFFFF]
high = 100
[devices.meter.points.volume]
register = 1
type = "uint32"
unit = {unit}
counter = true
{more}
"""


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: str

    @property
    def text(self):
        """The visible text of the page."""
        return " ".join(unescape(re.sub(r"<[^>]*>", " ", self.body)).split())

    @property
    def readings(self):
        return json.loads(re.search(r"data-readings='([^']*)'", self.body)[1])


@dataclass
class Plant:
    collector: Collector
    simulator: RegisterSimulator
    line: SimulatedLine | None = None

    @property
    def url(self):
        return self.collector.addresses["web"]

    def get(self, path, method="GET", **headers):
        connection = http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=60)
        try:
            named = {key.replace("_", "-"): value for key, value in headers.items()}
            connection.request(method, path, headers=named)
            reply = connection.getresponse()
            return Reply(reply.status, reply.headers, reply.read().decode())
        finally:
            connection.close()

    def wait_for(self, path, text):
        return wait_until(lambda: text in (reply := self.get(path)).text and reply, text)

    def set_flow(self, raw):
        self.simulator.put(Register(0), raw)


@contextmanager
def running_plant(folder, web="", more="", prepare=lambda config: None):
    simulator = RegisterSimulator()
    simulator.put(Register(0), 425)
    simulator.put(Register(1, "uint32"), lambda now: now)
    with SimulatedLine([simulator], "tcp") as line:
        texts = {"label": json.dumps(HOSTILE), "unit": json.dumps(HOSTILE_UNIT)}
        path = folder / "historian.toml"
        path.write_text(CONFIG.format(port=line.port, web=web, more=more, **texts))
        config = load_config(path)
        prepare(config)
        with serving(config) as collector:
            message, now_ms = f"{HOSTILE}\u202e\x1b", collector.clock.now_ms()
            event = Event(now_ms, "meter", "setting", HOSTILE, "info", message, actor=HOSTILE)
            collector.recorder.submit(event)
            wait_until(lambda: collector.latest_samples("meter"))
            collector.recorder.flush()
            yield Plant(collector, simulator, line)
