"""A site with calculated points, whose store is filled and followed with an injected clock."""

from dataclasses import replace

from historian.collector.background import BackgroundWork
from historian.config.load import load_config
from historian.history.points import declared_layout
from historian.history.report import report
from historian.model.batch import Changes
from historian.model.clock import Clock
from historian.model.events import Event
from historian.model.revisions import Erasure, Revision
from historian.model.samples import ABSENT, Mark, Poll
from historian.model.times import DAY_MS
from historian.pipeline.pipeline import Pipeline
from historian.store import Store
from tests.support.counters import at
from tests.support.records import observed

METERS = ("inlet", "north", "south")
_METER = """
[devices.{name}]
adapter = "modbus"
bus = "line"
address = {address}
interval = "1m"
points.volume = {{ register = 0, type = "uint16", unit = "m3", counter = true, max_rate = 5000 }}
points.flow = {{ register = 1, type = "uint16", unit = "m3/h" }}
"""
_REST = """
[buses.line]
port = "tcp://127.0.0.1:1"

[devices.lab]
adapter = "manual"
points.heat = { unit = "kWh/m3", holds = "1d" }
points.well = { unit = "m3", counter = true }

[devices.station]
adapter = "calculated"
"""


def write_site(folder, points, top=""):
    """Write a site with three meters and a laboratory. `points` are lines of `devices.station`."""
    meters = "".join(_METER.format(name=name, address=n) for n, name in enumerate(METERS, 1))
    path = folder / "historian.toml"
    path.write_text(f'site = "test"\n{top}\n{meters}{_REST}{points}\n')
    return load_config(path)


class FollowedSite:
    """Does what a collector does, without threads. Time passes only in `wait`."""

    def __init__(self, folder, points, start="2024-03-01", top=""):
        self.folder, self.top, self.now_ms = folder, top, at(start)
        self.config = write_site(folder, points, top)
        self.clock = Clock(
            lambda: self.now_ms / 1000, lambda: self.now_ms / 1000, None, lambda: True
        )
        self.store = Store(self.config.storage.path, clock=self.clock)
        self.restart()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.reader.close()
        self.store.close()

    def restart(self):
        """Forget all that is not committed, as after `kill -9`."""
        if hasattr(self, "reader"):
            self.reader.close()
        states = self.store.states()
        self.pipeline = Pipeline(self.config, states, self.clock)
        self.work = BackgroundWork(self.config.storage.path, states, lambda *_: None, catch_up=True)
        self.reader, self.following = self.work.reader, self.work.following
        self.layouts = {name: declared_layout(self.config.devices[name]) for name in METERS}
        self.configure()

    def configure(self, points=None):
        if points is not None:
            self.config = write_site(self.folder, points, self.top)
        changes = Changes()
        self.following.configure(self.config, self.now_ms, changes)
        self.commit(changes)

    def commit(self, changes):
        self.store.commit(changes)
        self.work.committed(changes)

    def wait(self, seconds):
        self.now_ms += round(seconds * 1000)

    def poll(self, device, volume=0, flow=0, identity="", mark=None):
        """Store a poll at the present time. A `flow` of None is a bad sample."""
        values = [float(volume), ABSENT if flow is None else float(flow)]
        marks = {1: mark or Mark("bad", "no_data")} if flow is None or mark else {}
        poll, changes = Poll(self.layouts[device], self.now_ms, values, marks), Changes()
        self.pipeline.process(observed(poll, self.now_ms / 1000, [volume, 0], identity), changes)
        self.pipeline.totals.save(changes)
        self.commit(changes)

    def log(self, subject):
        """Record that the collector has done `start` or `stop`."""
        self.commit(Changes(events=[Event(self.now_ms, "", "collector", subject, "info", "")]))

    def follow(self, steps=100_000):
        """Do background work until none is left, or until `steps` commits are made."""
        for _ in range(steps):
            changes = Changes()
            has_more = self.work.step(self.config, self.now_ms, changes)
            self.commit(changes)
            if not (has_more or changes):
                return

    def recalculate(self, point, start):
        changes = Changes()
        self.following.recalculate(("station", point), at(start), self.now_ms, "anna", changes)
        self.commit(changes)

    def report(self, name, by="hour", start_ms=None, end_ms=None):
        return list(report(self.reader, self.config, *name.split("."), by, start_ms, end_ms))

    def quantities(self, name, by="hour"):
        return [row.quantity for row in self.report(name, by)]


def enter(site, time, value):
    """Store a calorific value in place of any other at this time."""
    layout, time_ms = declared_layout(site.config.devices["lab"]), at(time)
    poll = Poll(replace(layout, columns=layout.columns[:1]), time_ms, [float(value)])
    revision = Revision("lab", "heat", time_ms, time_ms + DAY_MS, "a manual value", "anna")
    erasure = Erasure("lab", "heat", time_ms, time_ms + 1)
    site.commit(Changes(polls=[poll], erasures=[erasure], revisions=[revision]))
