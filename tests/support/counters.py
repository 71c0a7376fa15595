"""A counter fed through the real pipeline, with or without a store behind it."""

import json
from datetime import datetime

from historian.collector.books import Books
from historian.config.load import load_config
from historian.model.batch import Changes
from historian.model.clock import SYSTEM_CLOCK
from historian.model.findings import Observation
from historian.model.samples import ABSENT, Column, Counting, Layout, Mark, Poll
from historian.model.spans import decimal
from historian.model.times import to_ms
from historian.pipeline.pipeline import Pipeline
from historian.store import Store
from tests.support.configs import parsed, plant

VOLUME = """
[devices.meter.points.volume]
register = 2
type = "uint32"
scale = 0.1
unit = "m3"
counter = true
"""


def at(text):
    """An ISO time in milliseconds; UTC unless it has an offset."""
    moment = datetime.fromisoformat(text)
    return to_ms(moment if moment.tzinfo else datetime.fromisoformat(f"{moment.isoformat()}Z"))


def site(folder, top="", point=""):
    """A configuration file in `folder` whose device `meter` has the counter `volume`."""
    path = folder / "historian.toml"
    path.write_text(plant(top=top, point=VOLUME + point))
    return load_config(path)


class Meter:
    """Reads `meter.volume` every `every` seconds. Restarts go through JSON, as real ones do."""

    def __init__(self, config=None, start="2024-03-01", every=10, states=None, **counting):
        self.config = config or parsed(plant())
        self.time_ms, self.monotonic, self.every = at(start) - every * 1000, 0.0, every
        self.identity = ""
        self.changes = Changes(states=dict(states or {}))
        self.describe(**counting)
        self.restart()

    def describe(self, unit="m³", point="volume", **counting):
        self.counting = Counting(**counting)
        column = Column(point, unit, "", max(30, 3 * self.every), self.counting)
        self.layout = Layout("meter", "modbus", (column,))

    def restart(self):
        states = json.loads(json.dumps(self.changes.states))
        states = {key: each for key, each in states.items() if each is not None}
        self.pipeline, self.monotonic = Pipeline(self.config, states, SYSTEM_CLOCK), 0.0

    def wait(self, seconds):
        self.time_ms += round(seconds * 1000)
        self.monotonic += seconds

    def read(self, *counts, mark=None):
        """None is a failed read."""
        for count in counts:
            self.wait(self.every)
            if count is None:
                value, marks = ABSENT, {0: Mark("bad", "timeout")}
            else:
                value = float(decimal(count) * decimal(self.counting.scale))
                marks = {0: mark} if mark else {}
            poll = Poll(self.layout, self.time_ms, [value], marks)
            observation = Observation(poll, self.monotonic, [count or 0], self.identity)
            self.pipeline.process(observation, self.changes)
        return self

    def commit(self, store):
        store.commit(self.changes)
        self.changes = Changes()

    @property
    def deltas(self):
        return [each.value for each in self.changes.samples() if each.point.endswith("_delta")]

    @property
    def total(self):
        return float(sum(map(decimal, self.deltas)))

    @property
    def booked(self):
        """The total in the ledger."""
        last = self.changes.states.get("span/meter/volume")
        return float(sum(decimal(each.quantity) for each in [*self.changes.spans, last] if each))

    @property
    def events(self):
        return [event for event in self.changes.events if event.kind == "counter"]


def consumption(config, period=None):
    """The `consumption` rows, once a collector's bookkeeping has caught up."""
    with Store(config.storage.path) as store:
        books, more = Books(config.storage.path, store.states(), catch_up=True), True
        while more:
            changes = Changes()
            more = books.step(config, 0, changes) or bool(changes)
            store.commit(changes)
            books.committed(changes)
        with books.reader as reader:
            return list(reader.rows("consumption", {"period": period} if period else None))
