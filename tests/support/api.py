"""A running plant with three days of history, for tests of the HTTP API."""

import json
from contextlib import contextmanager

from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.model.samples import Poll
from historian.model.times import DAY_MS
from historian.store import Store
from tests.support.cli import historian
from tests.support.store import layout
from tests.support.web import running_plant

LOGGER_POINTS, LOGGER_POLLS = 20, 4000
"""The device `logger` is only in the store. Its samples make an answer of about 12 MB."""

_WATER = """
[devices.water]
adapter = "manual"
points.flow = { unit = "m³/h", high = 5, holds = "12h" }
points.volume_sum = { unit = "m³", counter = true }
points.pump = { states = { 0 = "stopped", 1 = "running" } }
points.unused = { unit = "bar" }
"""
_ENTRIES = {
    "flow": {"-3d": 4.25, "-2d": 6.5, "-1h": 7},
    "volume_sum": {"-3d": 100, "-2d": 130.5, "-1h": 190},
    "pump": {"-1h": 1},
}


def _store_logger(config):
    logger = layout("logger", [f"p{number}" for number in range(LOGGER_POINTS)])
    start_ms = SYSTEM_CLOCK.now_ms() - DAY_MS
    polls = [
        Poll(logger, start_ms + 1000 * second, [second / 7] * LOGGER_POINTS)
        for second in range(LOGGER_POLLS)
    ]
    with Store(config.storage.path) as store:
        store.commit(Changes(polls=polls))


@contextmanager
def plant_with_history(folder, web=""):
    with running_plant(folder, web, _WATER, _store_logger) as plant:
        for point, values in _ENTRIES.items():
            for at, value in values.items():
                assert command(plant, f"enter water {point} {value} --at={at}").code == 0
        plant.collector.recorder.flush()
        yield plant


def command(plant, line):
    return historian(*line.split(), "-c", plant.collector.config.path)


def rows(plant, address):
    reply = plant.get(f"/api/v1/{address}")
    assert (reply.status, reply.headers["Content-Type"]) == (200, "application/json"), reply.body
    return json.loads(reply.body)


def error(plant, address, status=400, **options):
    reply = plant.get(f"/api/v1/{address}", **options)
    assert (reply.status, reply.headers["Content-Type"]) == (status, "application/json")
    return json.loads(reply.body)["error"]
