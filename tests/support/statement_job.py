"""The job for statements on a real store, with a clock that the test moves."""

import csv
import json
from dataclasses import replace
from datetime import UTC, time
from functools import partial
from pathlib import Path

from historian.collector.actions.entering import enter
from historian.collector.recorder import Recorder
from historian.collector.statements.job import StatementJob
from historian.config.load import load_config
from historian.model.times import parse_time
from tests.support.importing import run
from tests.support.plant import events
from tests.support.store import HandClock

SITE = """
site = "plant"
{top}
[devices.lab]
adapter = "manual"
points.well = {{ unit = "m3", counter = true }}
[statements.water]
columns = ["lab.well"]
{keys}
"""
DAILY = 'every = "day"\nformats = "csv"\nfolder = "out"'
MONTHLY = DAILY.replace("day", "month")


def ms(text):
    return parse_time(text, UTC, time(0), 0)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def configure(folder, keys=DAILY, top=""):
    (folder / "historian.toml").write_text(SITE.format(keys=keys, top=top))
    return load_config(folder / "historian.toml")


class Site:
    """Has the counter lab.well, which is read by eye, and the statement `water`."""

    def __init__(self, folder):
        self.folder, self.out = folder, folder / "out"
        self.time, self.recorder, self.since_ms = HandClock(), None, {}
        self.is_synchronised = None

    def start(self, at=None, keys=None, top=""):
        self.stop()
        self.config = self.config if keys is None else configure(self.folder, keys, top)
        self.time.now_ms = ms(at) if at else self.time.now_ms
        clock = replace(self.time.clock, is_synchronised=lambda: self.is_synchronised)
        self.recorder = Recorder(self.config, clock, maintenance=False)
        self.recorder.start()
        self.since_ms = {n: self.since_ms.get(n, self.time.now_ms) for n in self.config.statements}
        self.job = StatementJob(self.config, self.since_ms, self.recorder, clock)

    def stop(self):
        if self.recorder:
            self.recorder.stop()
        self.recorder = None

    def read(self, readings):
        for at, value in readings.items():
            self.recorder.call(partial(enter, self.recorder, "anna", "lab", "well", str(value), at))

    def command(self, *words):
        """Run a command while the collector is stopped."""
        self.stop()
        result = run(self.config, *words)
        assert result.code == 0, result.err
        self.start()

    def run(self, until=None, *, jump_to=None):
        """Let time pass or jump, run the job once, and return the names in the folder."""
        if until:
            self.time.advance(ms(until) - self.time.now_ms)
        if jump_to:
            self.time.now_ms = ms(jump_to)
        self.job.run_due()
        self.recorder.flush()
        return names_in(self.out) if self.out.is_dir() else None

    def events(self):
        return sorted(events(self.folder, "statement"), key=lambda each: each.id)

    def announced(self):
        return [Path(path).name for each in self.events() for path in json.loads(each.new)]

    def alarms(self):
        return {each.name: each.message for each in self.recorder.pipeline.active_alarms()}

    def quantities(self, name):
        with (self.out / name).open(encoding="utf-8-sig") as file:
            return [float(row["lab.well"]) for row in csv.DictReader(file) if row["lab.well"]]
