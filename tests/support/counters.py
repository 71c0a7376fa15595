"""A counter fed through the real pipeline, with or without a store behind it."""

import json
from datetime import datetime

from historian.collector.background import BackgroundWork
from historian.config.load import load_config
from historian.model.batch import Changes
from historian.model.clock import Clock
from historian.model.samples import ABSENT, Column, Counting, Layout, Mark, Poll
from historian.model.spans import Shift, Span, Withdrawal, decimal, exact_sum
from historian.model.times import to_ms
from historian.pipeline.pipeline import Pipeline
from historian.store import Store
from historian.store.serialisers import span_from_json
from tests.support.configs import parsed, plant
from tests.support.records import observed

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

    def __init__(
        self,
        config=None,
        start="2024-03-01",
        every=10,
        states=None,
        is_synchronised=None,
        **counting,
    ):
        self.config = config or parsed(plant())
        self.time_ms, self.monotonic, self.every = at(start) - every * 1000, 0.0, every
        self.identity, self.clock = "", Clock(is_synchronised=lambda: is_synchronised)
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
        self.pipeline, self.monotonic = Pipeline(self.config, states, self.clock), 0.0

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
            observation = observed(poll, self.monotonic, [count or 0], self.identity)
            self.pipeline.process(observation, self.changes)
        self.pipeline.tick(self.changes)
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
    def spans(self):
        """The ledger, as a store would have it after these changes."""
        spans = {}
        for entry in self.changes.spans:
            if isinstance(entry, Span):
                spans[entry.number] = entry
                continue
            for number in spans.keys() & range(entry.first, entry.last + 1):
                if isinstance(entry, Withdrawal):
                    del spans[number]
                elif isinstance(entry, Shift):
                    spans[number] = entry.apply(spans[number])
        last = self.changes.states.get("span/meter/volume")
        growing = [span_from_json("meter", "volume", last)] if last else []
        return [spans[number] for number in sorted(spans)] + growing

    @property
    def booked(self):
        """The total in the ledger."""
        return exact_sum(*(each.quantity for each in self.spans if each.kind != "excluded"))

    @property
    def doubts(self):
        """The quantity and the reason of each step that `review` would list."""
        return [(each.quantity, each.reason) for each in self.spans if each.reason]

    @property
    def events(self):
        return [event for event in self.changes.events if event.kind == "counter"]


def consumption(config, period=None, now=None):
    """The `consumption` rows, once a collector's bookkeeping has caught up.

    Unless `now` is given, the time is that at which the ledger ends.
    """
    with Store(config.storage.path) as store:
        books = BackgroundWork(config.storage.path, store.states(), lambda *_: None, catch_up=True)
        with books.reader as reader:
            ends_ms = (reader.ledger_extent(*name) or (0, 0) for name in reader.counters())
            now_ms = at(now) if now else max((end_ms for _, end_ms in ends_ms), default=0)
            more = True
            while more:
                changes = Changes()
                more = books.step(config, now_ms, changes) or bool(changes)
                store.commit(changes)
                books.committed(changes)
            return list(reader.rows("consumption", {"period": period} if period else None))
